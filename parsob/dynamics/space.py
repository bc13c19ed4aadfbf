"""A grid as a motion uses it. Fields are complex arrays [wave function, this rank's block]."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from parsob.dynamics.frame import Frame
from parsob.grid.axis import Axes, axes_of, unknowns
from parsob.grid.cache import GridCache
from parsob.grid.extension import Extension
from parsob.grid.fourier import Transform
from parsob.grid.grid import Grid
from parsob.grid.owner import Owner
from parsob.grid.pencils import pencil_layout
from parsob.grid.stencils import first_derivative, half_laplacian
from parsob.grid.storage import mesh_block
from parsob.grid.transfer import Transfer
from parsob.kernels import native
from parsob.kernels.motion import shape3, split
from parsob.mesh import Mesh
from parsob.runtime.blocks import shape_of
from parsob.runtime.collective import together
from parsob.solution import Field, StoredField

EXACT = 0  # in place of a stencil's order: the derivatives of the Fourier series
# Points a rank, by dimension, below which a transposition costs more than the rank saves.
LEAST_SHARE = {1: 8192, 2: 4096, 3: 4096}
_TAPS = 48  # a field may use most of its spectrum, where fewer would interpolate it poorly
_CURRENTS = 12  # the order of their stencil: means are far less sensitive than the field is
_UNEVEN = 2.0  # slabs this much larger than the best pencils are still quicker: see band.py


class Space(Owner):
    def __init__(
        self,
        comm: MPI.Comm,
        axes: Axes,
        masses: Sequence[float],
        order: int,
        layout: tuple[int, ...] = (),
    ) -> None:
        """`masses` has one for each wave function."""
        self.comm, self.axes, self.masses, self.order = comm, axes, np.array(masses), order
        self.grids = self.keep(GridCache(comm, 2 * len(masses)))
        self.grid = self.keep(Grid(comm, axes, 2 * len(masses), layout or _layout(axes, comm.size)))
        self.extensions = [Extension(axis) for axis in axes]
        self.coordinates = self.grid.coordinates()
        self._shape = shape3(self.grid.shape)

    @cached_property
    def transform(self) -> Transform:
        return self.keep(Transform(self.grid, len(self.masses)))

    @cached_property
    def work(self) -> np.ndarray:
        """The field while it is stepped."""
        return self.transform.values

    @cached_property
    def vector(self) -> PETSc.Vec:
        """Scratch, for what takes real and imaginary parts as fields of their own."""
        with together(self.comm):
            values = np.zeros(self.grid.vector_sizes[0])
        return self.keep(
            PETSc.Vec().createWithArray(values, self.grid.vector_sizes, comm=self.comm)
        )

    @cached_property
    def energies(self) -> list[np.ndarray]:
        """k²/2 along each axis of the spectrum, as the stencil has it."""
        pairs = zip(self.axes, self.transform.angles, strict=True)
        return [self.half_square(angle) / axis.spacing**2 for axis, angle in pairs]

    @cached_property
    def highest(self) -> np.ndarray:
        """The largest of those."""
        return self.half_square(np.array([np.pi])) / [axis.spacing**2 for axis in self.axes]

    def half_square(self, angle: np.ndarray) -> np.ndarray:
        if self.order == EXACT:
            return angle * angle / 2
        weights = half_laplacian(self.order)[1 : self.order // 2 + 1]
        return -4 * sum(w * np.sin(d * angle / 2) ** 2 for d, w in enumerate(weights, 1))

    def wave_numbers(self, a: int, angle: np.ndarray) -> np.ndarray:
        if self.order != EXACT:
            weights = first_derivative(self.order)[: self.order // 2 + 1]
            angle = 2 * sum(w * np.sin(d * angle) for d, w in enumerate(weights))
        return angle / self.axes[a].spacing

    def empty(self) -> np.ndarray:
        return self.grid.empty(len(self.masses), dtype=complex)

    def planar(self, u: np.ndarray) -> PETSc.Vec:
        """u in `vector`."""
        parts = self.grid.view(self.vector)
        parts[::2], parts[1::2] = u.real, u.imag
        return self.vector

    def from_planar(self, vector: PETSc.Vec, u: np.ndarray) -> np.ndarray:
        parts = self.grid.read(vector)
        u.real, u.imag = parts[::2], parts[1::2]
        return u

    def norms(self, u: np.ndarray) -> np.ndarray:
        """∫|u|² of each wave function."""
        return self.grid.sum(np.array([np.vdot(w, w).real for w in u])) * self.grid.cell_volume

    def normalise(self, u: np.ndarray, particles: Sequence[float]) -> None:
        """To these numbers of atoms in each component, whose spin states share them."""
        norms = self.norms(u).reshape(len(particles), -1).sum(axis=1)
        with np.errstate(all="ignore"):
            factors = np.sqrt(particles / norms).repeat(len(u) // len(particles))
            for wave, factor in zip(u, factors, strict=True):
                np.multiply(wave.view(float), factor, out=wave.view(float))

    def marginals(self, u: np.ndarray) -> tuple[list[np.ndarray], float]:
        """This rank's sums of |u|² over all axes but one, and its largest total density."""
        shape, peak = shape3(u.shape[1:]), np.zeros(1)
        sums = np.zeros((len(u), shape.sum()))
        native.marginals(shape, len(u), u, sums, peak)
        return split(sums, u.shape[1:]), float(peak[0])

    def currents(self, u: np.ndarray, along: Sequence[int]) -> dict[int, list[np.ndarray]]:
        """Likewise of Im(conj(u) du/dξ), for each of these axes. It leaves u in `vector`."""
        order, absent = min(self.order or _CURRENTS, _CURRENTS), 3 - len(self.axes)
        halo = self.grids.halo(self.grid, order // 2)
        halo.update(vector := self.planar(u))
        found = {}
        for a in along:
            first = first_derivative(order) / self.axes[a].spacing
            sums = np.zeros((len(u), self._shape.sum()))
            for w, row in enumerate(sums):
                native.currents(halo.block, first, a + absent, 2 * w, vector.array_r, row)
            found[a] = split(sums, self.grid.shape)
        return found

    def turn(self, u: np.ndarray, phases: Sequence[np.ndarray], sign: float = 1.0) -> None:
        """Multiplies by exp(i sign mass phase), where the phase has a part for each axis."""
        for wave, mass in zip(u, self.masses, strict=True):
            factors = np.ix_(*(np.exp(1j * sign * mass * part) for part in phases))
            wave *= factors[-1]
            if len(factors) > 1:
                wave *= math.prod(factors[:-1])

    def read(self, stored: StoredField) -> np.ndarray:
        """A field that lies on this grid's points."""
        values, u = stored.read(mesh_block(self.grid, with_walls=False)), self.empty()
        u[...] = values
        return u

    def field(self, u: np.ndarray, boundary: Sequence[str], frame: Frame | None = None) -> Field:
        """A copy as users see it: in the laboratory, if `frame` is u's, and with its walls."""
        block = mesh_block(self.grid, with_walls=True)
        shape = shape_of(block)
        with together(self.comm):
            values = np.zeros((len(u), *shape), complex)
        inner = values[(..., *(slice(n - m, n) for n, m in zip(shape, u.shape[1:], strict=True)))]
        inner[...] = u
        mesh = mesh_of(self.axes, boundary)
        if frame is not None and not frame.is_still:
            self.turn(inner, frame.phases(self.coordinates))
            inner /= math.sqrt(frame.volume)
            center = frame.center + frame.stretch * mesh.center
            half_width = frame.stretch * mesh.half_width
            mesh = replace(
                mesh, center=tuple(center.tolist()), half_width=tuple(half_width.tolist())
            )
        return Field(mesh, block, values)


def mesh_of(axes: Axes, boundary: Sequence[str]) -> Mesh:
    return Mesh(
        tuple(axis.cells for axis in axes),
        tuple(axis.width / 2 for axis in axes),
        tuple(axis.origin + axis.width / 2 for axis in axes),
        tuple(boundary),
    )


def _layout(axes: Axes, size: int) -> tuple[int, ...]:
    sizes, dimension = [axis.size for axis in axes], len(axes)
    ranks = max(1, min(size, unknowns(axes) // LEAST_SHARE[dimension]))
    slabs = pencil_layout(sizes, ranks, range(1, dimension))
    pencils = pencil_layout(sizes, ranks, [dimension - 1] if dimension > 1 else [])

    def largest(layout: tuple[int, ...]) -> int:
        return math.prod(-(-n // parts) for n, parts in zip(sizes, layout, strict=True))

    return slabs if largest(slabs) <= _UNEVEN * largest(pencils) else pencils


class Bridge(Owner):
    """Interpolates from one space to another. Beyond the first one's box the field is zero."""

    def __init__(self, source: Space, target: Space, taps: int = _TAPS) -> None:
        self._source, self._target = source, target
        self._transfer = self.keep(Transfer(source.grid, target.grid, taps))
        self._beyond = []
        for a, (old, new) in enumerate(zip(source.axes, target.axes, strict=True)):
            if not math.isclose(old.width, new.width):
                x, (low, high) = target.coordinates[a], old.ends
                outside = (x < low - old.spacing / 4) | (x > high - old.spacing / 4)
                self._beyond.append((slice(None),) * (a + 1) + (outside,))

    def __call__(self, u: np.ndarray) -> np.ndarray:
        target = self._target
        self._transfer.interpolate(self._source.planar(u), target.vector)
        carried = target.from_planar(target.vector, target.empty())
        for outside in self._beyond:
            carried[outside] = 0
        return carried


def carried(source: Space, u: np.ndarray, target: Space) -> np.ndarray:
    with Bridge(source, target) as bridge:
        return bridge(u)


def interpolated(stored: StoredField, target: Space) -> np.ndarray:
    axes = axes_of(stored.mesh)
    with Space(target.comm, axes, target.masses.tolist(), target.order) as source:
        return carried(source, source.read(stored), target)
