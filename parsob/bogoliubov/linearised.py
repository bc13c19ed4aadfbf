"""Small motions about a stationary state: J dh/dt = K h, with K the Hessian and J a factor of i.

Vectors are the rows of arrays [sector, row, unknown]. A complex state has one sector. A real one
has two, the real and the imaginary part of h: K keeps them apart, and J exchanges them.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from petsc4py import PETSc

from parsob.grid.owner import Owner
from parsob.ground.starts.guesses import fill_random
from parsob.minimise.iterate import Iterate
from parsob.minimise.sobolev import AdaptedMetric
from parsob.runtime.collective import together

_ROUNDING = 1e-13  # of s: no curvature is known better


class Linearised(Owner):
    def __init__(self, state: Iterate) -> None:
        """`state` must be the last field that its energy has evaluated."""
        self.state, self.grid = state, state.grid
        self.sectors = 2 if state.energy.parts == 1 else 1
        self.length = self.grid.vector_sizes[0]
        self.waves = state.energy.model.wave_functions
        # What the state's own residual leaves unknown of K.
        self.noise = max(3 * state.residual, _ROUNDING) * state.scale
        self._in, self._out = self.keep(self.grid.vector()), self.keep(self.grid.vector())
        self._metrics = [self.keep(AdaptedMetric(state, "modes_")) for _ in range(self.sectors)]
        for sector, metric in enumerate(self._metrics):
            metric.refresh(frozen=sector == 1)

    @property
    def rows_per_mode(self) -> int:
        """A mode swings between two real vectors."""
        return 2 // self.sectors

    def rows(self, count: int) -> np.ndarray:
        with together(self.grid.comm):
            return np.zeros((self.sectors, count, self.length))

    def dots(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """[sector, row of left, row of right]"""
        return self.grid.sum(left @ right.swapaxes(-1, -2))

    def project(self, rows: np.ndarray, normals: np.ndarray) -> None:
        """Takes their parts along orthonormal `normals` out of `rows`."""
        for sector, shares in enumerate(self.dots(rows, normals)):
            for row, share in zip(rows[sector], shares, strict=True):
                row -= share @ normals[sector]

    def hessian(self, sector: int, h: PETSc.Vec, out: PETSc.Vec) -> None:
        # An imaginary change of a real field leaves the density as it is.
        self.state.energy.hessian(self.state.u, self.state.mu, h, out, frozen=sector == 1)

    def cycle(self, sector: int, r: PETSc.Vec, out: PETSc.Vec) -> None:
        """One V-cycle: roughly the inverse of K."""
        self._metrics[sector].ksp.solve(r, out)
        mass = self.state.energy.mass
        if np.any(mass != 1):
            self.state.energy.components.update(out, mass, out, 0.0, out)

    def stiffen(self, rows: np.ndarray, out: np.ndarray) -> None:
        """out = K rows"""
        for at in np.ndindex(rows.shape[:2]):
            with _holding(self._in, rows[at]), _holding(self._out, out[at]):
                self.hessian(at[0], self._in, self._out)

    def soften(self, rows: np.ndarray) -> np.ndarray:
        """Applies the V-cycle M in place, and returns each <r, M r>."""
        sizes = np.zeros(rows.shape[:2])
        for at in np.ndindex(sizes.shape):
            with _holding(self._in, rows[at]):
                self.cycle(at[0], self._in, self._out)
            sizes[at] = rows[at] @ self._out.array_r
            rows[at] = self._out.array_r
        return self.grid.sum(sizes)

    def turn(self, rows: np.ndarray, out: np.ndarray) -> None:
        """out = J rows"""
        (real, imaginary), (new_real, new_imaginary) = self.parts(rows), self.parts(out)
        np.negative(imaginary, out=new_real)
        new_imaginary[...] = real

    def parts(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Views [row, wave function, point] of the real and of the imaginary part."""
        count, points = rows.shape[1], self.grid.owned
        if self.sectors == 2:
            real, imaginary = rows.reshape(2, count, self.waves, points)
            return real, imaginary
        both = rows.reshape(count, self.waves, 2, points)
        return both[:, :, 0], both[:, :, 1]

    def field(self) -> np.ndarray:
        """The state as [wave function, point]."""
        values = self.state.u.array_r.reshape(self.grid.fields, self.grid.owned)
        return values if self.sectors == 2 else values[::2] + 1j * values[1::2]

    def fill_random(self, rows: np.ndarray, seed: int) -> None:
        """Smooth noise, the same on any number of ranks, with each row's partner under J."""
        step = self.rows_per_mode
        for k in range(0, rows.shape[1], step):
            fill_random(self.grid, self._out, seed + k)
            rows[:, k] = self._out.array_r - 0.5
            self.soften(rows[:, k : k + 1])
            if step == 2 and k + 1 < rows.shape[1]:
                self.turn(rows[:, k : k + 1], rows[:, k + 1 : k + 2])


@contextmanager
def _holding(vector: PETSc.Vec, row: np.ndarray) -> Iterator[None]:
    vector.placeArray(row)
    try:
        yield
    finally:
        vector.resetArray()
