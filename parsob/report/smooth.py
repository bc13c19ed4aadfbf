"""A result between its grid's points. A solve of high order needs far fewer than a picture does."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from parsob.inputs.tables.interpolate import interpolate
from parsob.mesh import Mesh
from parsob.report.view import Index, View
from parsob.solution import Block
from parsob.storage.result import Result

_LEAST_POINTS = 400  # along an axis: about the pixels of a panel
_TAPS = np.arange(-5, 7)  # as wide as the solver's default stencil


def finer(mesh: Mesh) -> Mesh:
    """Each count of points times 1 or an even number, so that the box's centre is a point."""
    counts = (
        n if n >= _LEAST_POINTS else 2 * n * -(-_LEAST_POINTS // (2 * n)) for n in mesh.points
    )
    return replace(mesh, points=tuple(counts))


def on_finer(values: np.ndarray, mesh: Mesh, axes: tuple[int, ...] | None = None) -> np.ndarray:
    """A wave function, whose last indices run over these `axes` of `mesh`, on `finer(mesh)`."""
    axes = tuple(range(len(mesh.points))) if axes is None else axes
    for position, axis in enumerate(axes, values.ndim - len(axes)):
        index, weights = _stencil(mesh, axis, slice(None))
        values = _applied(values, position, index, weights)
    return values


def _stencil(mesh: Mesh, axis: int, part: slice) -> tuple[np.ndarray, np.ndarray]:
    """Lagrange's points and weights, [tap, point], for a part of an axis of the finer mesh."""
    count, fine = mesh.points[axis], finer(mesh).points[axis]
    cell, rest = np.divmod(np.arange(fine)[part], fine // count)
    if not rest.any():
        return cell[None], np.ones((1, len(cell)))
    offsets = rest * count / fine - _TAPS[:, None]
    weights = np.array(
        [np.prod((offsets / (t - _TAPS + (t == _TAPS))[:, None])[t != _TAPS], 0) for t in _TAPS]
    )
    index = (cell + _TAPS[:, None]) % (2 * count)
    beyond = index >= count
    if mesh.boundary[axis] == "wall":  # odd about each wall
        return (
            np.where(beyond, 2 * count - index, index) % count,
            weights * np.sign(count - index),
        )
    mirrored = index - count if mesh.boundary[axis] == "periodic" else 2 * count - 1 - index
    return np.where(beyond, mirrored, index), weights


def _applied(values: np.ndarray, axis: int, index: np.ndarray, weights: np.ndarray) -> np.ndarray:
    last = np.moveaxis(values, axis, -1)
    total = sum(last[..., i] * weight for i, weight in zip(index, weights, strict=True))
    return np.moveaxis(total, -1, axis)


class SmoothView(View):
    """Its mesh and its blocks are those of `finer`; `coarse` has the stored ones."""

    def __init__(self, result: Result) -> None:
        super().__init__(result)
        self.coarse = View(result)
        self.mesh = finer(result.mesh)
        self.axes = self.mesh.axes

    def psi(self, block: Block) -> np.ndarray:
        stencils = [_stencil(self.coarse.mesh, a, part) for a, part in enumerate(block)]
        around = tuple(_span(index) for index, _ in stencils)
        values = self.coarse.psi(around)
        # Thin axes first, which keeps the arrays small.
        for a in sorted(range(self.dimension), key=lambda a: stencils[a][0].shape[1]):
            index, weights = stencils[a]
            values = _applied(values, a + 1, (index - around[a].start) // around[a].step, weights)
        return values

    def potential(self, block: Block) -> np.ndarray:
        if self.result.potential is None:
            return super().potential(block)
        around = tuple(
            _span(_stencil(self.coarse.mesh, a, part)[0]) for a, part in enumerate(block)
        )
        nodes, at = self.coarse.coordinates(around), self.coordinates(block)
        between = [a for a, x in enumerate(nodes) if len(x) > 1]
        shape = [len(x) for x in at]
        with np.errstate(all="ignore"):  # this interpolation does not ring at a step in V
            values = [
                interpolate([nodes[a] for a in between], v.squeeze(), [at[a] for a in between])
                for v in self.coarse.potential(around)
            ]
        return np.reshape(values, (-1, *shape))

    def column_densities(self) -> list[np.ndarray]:
        """Their roots vary as slowly as the wave function does, and keep them positive."""
        return [
            on_finer(np.sqrt(column), self.coarse.mesh, tuple({0, 1, 2} - {along})) ** 2
            for along, column in enumerate(self.coarse.column_densities())
        ]

    def peak(self) -> Index:
        return self.nearest(
            [x[n] for x, n in zip(self.coarse.axes, self.coarse.peak(), strict=True)]
        )


def _span(index: np.ndarray) -> slice:
    """The stored points that a stencil needs."""
    step = int(index[0, 1] - index[0, 0]) if len(index) == 1 and index.size > 1 else 1
    return slice(int(index.min()), int(index.max()) + 1, step)
