"""A coarse space for the motions that cost a pattern almost nothing.

Vortices, interfaces and droplets can be moved, and a phase turned, at no cost but for the trap. If
the amount varies slowly in space, the cost is still thousands of times less than the Sobolev metric
assumes. So take each such shape w, multiply it by splines, and invert the Hessian on their span.

For a smooth f, H(f w) = f Hw + ∇f·[H, x]w − Δf w / 2m. The matrix therefore takes a few products
of H for each shape, however many splines there are.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from parsob.grid.owner import Owner
from parsob.grid.splines import Shapes, Splines
from parsob.kernels import native
from parsob.minimise.iterate import Iterate
from parsob.runtime.collective import together

# The most unknowns, in all and for each grid point: a dense matrix of them is cheap to factor.
_MOST, _SHARE = 700, 1 / 60
_CELL = 4  # points, at the least: the formula above needs smooth splines
_RIM = 1e-3  # of the peak of the density's profile along an axis: the splines span the rest
_EMPTY = 1e-6  # a modulated shape with less of the largest one's norm is left out
_THIN = 1e-3  # of the largest stiffness, the least: the cloud's rim changes faster than the matrix
_OVERLAP = 1e-3  # raises the norms' matrix off zero where modulated shapes are not independent
_PENALTY = 100.0  # of s, on leaving the constraints


class SoftMatrix(NamedTuple):
    ends: list[tuple[float, float]]  # of the splines along each axis
    cells: list[int]
    used: np.ndarray  # the modulated shapes that the rows stand for
    hessian: np.ndarray
    norms: np.ndarray  # times s


class SoftModes:
    """Without `flows`, the phases alone, whose matrix is positive even far from a minimum."""

    def __init__(self, state: Iterate, *, flows: bool) -> None:
        self._state, self._grid, self.flows = state, state.grid, flows
        energy, grid = state.energy, state.grid
        size = grid.fields // energy.components.count
        each = [slice(f, f + size) for f in range(0, grid.fields, size)]
        # Each component has vortices of its own, but an interface moves both its sides.
        moved = each if energy.model.frame_rotation else [slice(None)]
        self._phases = each if energy.parts == 2 else []
        self._densities = each if flows and (len(each) > 1 or energy.parts == 1) else []
        self._moved = moved if flows else []
        count = len(self._phases) + len(self._densities) + len(self._moved) * len(grid.axes)
        self._shapes = Shapes(grid, count)
        self._mass = np.repeat(energy.mass, size).reshape(-1, *[1] * len(grid.axes))
        self._lower: np.ndarray | None = None
        self._shift = 0.0

    def follow(self) -> None:
        """Takes the shapes from u as it is now."""
        state, shapes = self._state, iter(self._shapes.values)
        u = self._grid.read(state.u)
        unit = 1 / math.sqrt(state.measure.norm.sum())  # keeps them in single precision's range
        for fields in self._phases:
            shape = next(shapes)[fields]
            np.multiply(u[fields][1::2], -unit, out=shape[::2])
            np.multiply(u[fields][::2], unit, out=shape[1::2])
        for fields in self._densities:
            np.multiply(u[fields], unit, out=next(shapes)[fields])
        if self._moved:
            unit *= np.sqrt(self._mass.max() * state.scale) ** -1
            with _Operators(self._state) as operators:
                operators.apply(u, frozen=True)
                for velocity in operators.velocities(u):
                    for fields in self._moved:
                        factor = unit * self._mass[fields]
                        np.multiply(velocity[fields], factor, out=next(shapes)[fields])
        self._shapes.trim()

    def assemble(self) -> SoftMatrix:
        """On the shapes of the last `follow`."""
        state, grid, count = self._state, self._grid, len(self._shapes)
        ends, cells = self._span()
        self._splines = splines = Splines(grid, ends, cells)
        with together(grid.comm):
            both = np.zeros((2, count, splines.count, count, splines.count))
        both[:, :, splines.pairs[0], :, splines.pairs[1]] = np.moveaxis(self._pair_sums(), -1, 0)
        both = both.reshape(2, count * splines.count, -1)
        stiffness, sizes = both.diagonal(axis1=1, axis2=2).reshape(2, count, -1)
        thin = np.maximum(_THIN * stiffness.max(axis=1, keepdims=True) - abs(stiffness), 0)
        used = np.flatnonzero(sizes > _EMPTY * sizes.max(axis=1, keepdims=True))
        hessian, norms = ((m + m.T) / 2 for m in (each[np.ix_(used, used)] for each in both))
        norms *= 2 * self._mass.max() * state.scale
        norms[np.diag_indices(used.size)] *= 1 + _OVERLAP
        hessian[np.diag_indices(used.size)] += thin.ravel()[used]
        for constraint in state.energy.model.constraints if self.flows else ():
            weights = np.repeat(constraint.weights, state.energy.parts).reshape(self._mass.shape)
            normal = weights * grid.read(state.u)
            (size,) = grid.sum(np.array([np.vdot(normal, normal)]))
            normal = grid.sum(splines.sums(self._shapes, normal)).ravel()[used]
            hessian += _PENALTY * state.scale / (size or 1) * np.outer(normal, normal)
        self._matrix = SoftMatrix(ends, cells, used, hessian, norms)
        return self._matrix

    def adopt(self, matrix: SoftMatrix) -> None:
        """In place of `assemble`: a matrix holds for much the same state on any grid."""
        self._matrix, self._splines = matrix, Splines(self._grid, matrix.ends, matrix.cells)

    def factor(self, least: float) -> None:
        """Shifts the matrix by this share of s, or by twice what makes it positive."""
        hessian, norms = self._matrix.hessian, self._matrix.norms
        shift, self._lower = max(least, self._shift / 64), None
        while self._lower is None and shift < 1:
            try:
                if self.flows:
                    np.linalg.cholesky(hessian + shift / 2 * norms)
                self._lower = np.linalg.cholesky(hessian + shift * norms)
            except np.linalg.LinAlgError:
                shift *= 4
        self._shift = shift

    def add(self, r: PETSc.Vec, z: PETSc.Vec) -> None:
        """z gains the coarse solution for r."""
        splines, used = self._splines, self._matrix.used
        amounts = self._grid.sum(splines.sums(self._shapes, r.array_r)).ravel()
        if self._lower is not None:
            solved = amounts[used]
            native.cholesky_solve(used.size, self._lower, solved)
            amounts[:] = 0
            amounts[used] = solved
            splines.add(self._shapes, amounts, z.array)

    def _pair_sums(self) -> np.ndarray:
        """[Hessian or norm / 2m, shape, shape, pair]; only its symmetric part counts."""
        splines, shapes, grid = self._splines, self._shapes, self._grid
        both = np.zeros((2, len(shapes), len(shapes), splines.pairs[0].size))
        hessian, norms = both
        light = grid.empty(grid.fields)
        for b, shape in enumerate(shapes.values):
            np.multiply(shape, 0.5 / self._mass, out=light)
            norms[:, b] = splines.pair_sums(shapes, light)
            for a in range(len(grid.axes)):
                hessian[:, b] += splines.pair_sums(shapes, light, a, 2)
        del light
        if self.flows:
            with _Operators(self._state) as operators:
                for b, shape in enumerate(shapes.values):
                    hessian[:, b] += splines.pair_sums(shapes, operators.apply(shape))
                    for a, velocity in enumerate(operators.velocities(shape)):
                        current = splines.pair_sums(shapes, velocity, a, 1) / 2
                        hessian[:, b] += current
                        hessian[b, :] -= current
        return grid.sum(both)

    def _span(self) -> tuple[list[tuple[float, float]], list[int]]:
        """The cloud's ends along each axis, and cells as nearly square and as small as may be."""
        grid = self._grid
        u, letters = grid.read(self._state.u), "xyz"[: len(grid.axes)]
        density = np.einsum("f...,f...->...", u, u)
        ends, points = [], []
        for letter, axis, part in zip(letters, grid.axes, grid.block, strict=True):
            profile = np.zeros(axis.size)
            profile[part] = np.einsum(f"{letters}->{letter}", density)
            grid.sum(profile)
            first, last = np.flatnonzero(~(profile < _RIM * profile.max()))[[0, -1]]
            ends.append(tuple(axis.coordinates(np.array([first - 0.5, last + 0.5]))))
            points.append(last - first + 1)
        lengths, cells = np.diff(ends).ravel(), np.ones(len(ends), int)
        most = min(_MOST, _SHARE * grid.points) / len(self._shapes)
        while True:
            more = cells + (np.arange(len(ends)) == np.argmax(lengths / cells))
            if np.prod(more + 2) > most or np.any((more > 1) & (_CELL * more > points)):
                return ends, cells.tolist()
            cells = more


class _Operators(Owner):
    """The Hessian, and its commutators with the coordinates. The next call overwrites a result."""

    def __init__(self, state: Iterate) -> None:
        self._state, self._grid = state, state.grid
        self._in, self._product, self._out = (self.keep(state.grid.vector()) for _ in range(3))
        self._frozen = False

    def apply(self, w: np.ndarray, *, frozen: bool = False) -> np.ndarray:
        self._frozen = frozen
        return self._times(1.0, w, self._product)

    def velocities(self, w: np.ndarray) -> Iterator[np.ndarray]:
        """[H, x]w along each axis, after `apply(w)`. It knows of rotation and spin-orbit terms."""
        grid = self._grid
        if self._state.energy.long_range is not None and not self._frozen:
            self.apply(w, frozen=True)  # a local response drops out, and this one is left out
        for axis, x in zip(grid.axes, np.ix_(*grid.coordinates()), strict=True):
            if axis.boundary == "periodic":  # x itself would jump
                k = 2 * math.pi / axis.length
                first = np.cos(k * x) / k * self._times(np.sin(k * x), w, self._out)
                first -= np.sin(k * x) / k * self._times(np.cos(k * x), w, self._out)
                yield first
            else:
                x = x - sum(axis.ends) / 2
                velocity = self._times(x, w, self._out)
                velocity -= np.multiply(x, grid.read(self._product), out=grid.view(self._in))
                yield velocity

    def _times(self, factor: np.ndarray | float, w: np.ndarray, into: PETSc.Vec) -> np.ndarray:
        state = self._state
        np.multiply(w, factor, out=self._grid.view(self._in), dtype=float)
        state.energy.hessian(state.u, state.mu, self._in, into, frozen=self._frozen, rough=True)
        return self._grid.view(into)
