"""A near inverse of I + W*W for the paper's W, whose checkerboard modes defeat multigrid.

Cosines that peak at both ends of an axis diagonalise its differences and its means, if the two end
points count half. That leaves a tridiagonal system along x for each mode. The result is exact but
for I's weights on some faces, so conjugate gradients need the same few iterations on any grid.
"""

from __future__ import annotations

import math
from functools import partial, reduce

import numpy as np
from petsc4py import PETSc

from parsob.grid.grid import Grid
from parsob.grid.owner import Owner
from parsob.grid.pencils import Redistribution, block_of, pencil_layout
from parsob.runtime.blocks import shape_of
from parsob.runtime.collective import together
from parsob.solution import Block

_DENSE = 512  # points: up to here a matrix product beats a fast transform of awkward length


class CosineInverse(Owner):
    """A PETSc preconditioner, so single precision is enough."""

    def __init__(self, grid: Grid) -> None:
        self._grid, comm, layout, block = grid, grid.comm, grid.layout, grid.block
        self._stages: list[tuple[int, Redistribution | None]] = []
        blocks = [block]
        for a in reversed(range(len(grid.axes))):
            move = None
            if layout[a] > 1:
                layout = pencil_layout(grid.sizes, comm.size, [a])
                source, block = block, block_of(grid.sizes, layout, comm.rank)
                move = self.keep(Redistribution(comm, source, block, [grid.fields], np.float32))
            self._stages.append((a, move))
            blocks.append(block)
        self._shapes = [(grid.fields, *shape_of(each)) for each in blocks]
        with together(comm):
            self._buffers = list(np.empty((2, max(map(math.prod, self._shapes))), np.float32))
            self._pivots, self._beside = _factorised(grid, block)
            self._cosines = [_cosines(n) if n <= _DENSE else None for n in grid.sizes]

    def apply(self, pc: PETSc.PC, r: PETSc.Vec, z: PETSc.Vec) -> None:
        size = r.norm(PETSc.NormType.INFINITY) or 1.0  # keeps single precision's range
        values = self._spare(self._shapes[0])
        np.multiply(self._grid.read(r), 1 / size, out=values, casting="same_kind")
        for (a, move), shape in zip(self._stages, self._shapes[1:], strict=True):
            if move is not None:
                move.forward(values, values := self._spare(shape))
            values = self._transformed(values, a)
        self._solve_along_x(values)
        for (a, move), shape in zip(self._stages[::-1], self._shapes[-2::-1], strict=True):
            values = self._transformed(values, a)
            if move is not None:
                move.backward(values, values := self._spare(shape))
        np.multiply(values, size, out=self._grid.view(z), dtype=float)

    def _solve_along_x(self, values: np.ndarray) -> None:
        for planes in values if values.size else ():
            for i in range(1, len(planes)):
                planes[i] -= self._beside[i - 1] * planes[i - 1]
            planes *= self._pivots
            for i in reversed(range(len(planes) - 1)):
                planes[i] -= self._beside[i] * planes[i + 1]

    def _spare(self, shape: tuple[int, ...]) -> np.ndarray:
        self._buffers.reverse()
        return self._buffers[0][: math.prod(shape)].reshape(shape)

    def _transformed(self, values: np.ndarray, a: int) -> np.ndarray:
        """The sums of cos(pi j k / (n - 1)) times the values along an axis: a symmetric map."""
        if a == 0:
            return values
        out, cosines, n = self._spare(values.shape), self._cosines[a], values.shape[a + 1]
        if not values.size:
            return out
        lines = values.reshape(math.prod(values.shape[: a + 1]), n, -1)
        if cosines is None:
            from scipy.fft import dct

            lines[:, 1:-1] /= 2
            out.reshape(lines.shape)[...] = dct(lines, type=1, axis=1)
        elif lines.shape[2] == 1:
            np.matmul(lines[..., 0], cosines, out=out.reshape(-1, n))
        else:
            np.matmul(cosines, lines, out=out.reshape(lines.shape))
        return out


def _cosines(n: int) -> np.ndarray:
    return np.cos(np.pi / (n - 1) * np.outer(np.arange(n), np.arange(n))).astype(np.float32)


def _factorised(grid: Grid, block: Block) -> tuple[np.ndarray, np.ndarray]:
    """L D L* of (I + W*W) / 2 along x: 1 / D, over each mode's squared norm; and L's entries."""
    slopes, means, norms = [], [], []
    for axis, part in zip(grid.axes[1:], block[1:], strict=True):
        mode, cells = np.arange(part.start, part.stop), axis.size - 1
        slopes.append((2 * np.sin(np.pi * mode / (2 * cells)) / axis.spacing) ** 2)
        means.append(np.cos(np.pi * mode / (2 * cells)) ** 2)
        norms.append(np.where(mode % cells, cells / 2, cells))
    outer = partial(reduce, np.multiply.outer)
    along = outer(means) / grid.axes[0].spacing ** 2
    across = sum(outer([*means[:a], slope, *means[a + 1 :]]) for a, slope in enumerate(slopes)) / 4
    pivots, beside = np.empty((2, *shape_of(block)), np.float32)
    factor, norm = 0.0, outer(norms)
    for i in range(len(pivots)):
        neighbours = 1 + (0 < i < len(pivots) - 1)
        pivot = 1 + neighbours * (along + across) - factor * (across - along)
        factor = (across - along) / pivot
        pivots[i], beside[i] = 2 / (pivot * norm), factor
    return pivots, beside
