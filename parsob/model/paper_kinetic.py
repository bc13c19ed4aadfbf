"""The paper's W: at each cell's centre, a difference along one axis and means along the rest."""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc

from parsob.grid.exchange import Exchange
from parsob.grid.grid import Grid
from parsob.grid.owner import Owner
from parsob.kernels import native
from parsob.runtime.collective import together


class PaperKinetic(Owner):
    """W*W u / 2, cell by cell: a stencil for W*W itself would lose digits to cancellation."""

    def __init__(self, grid: Grid) -> None:
        self._grid, absent = grid, 3 - len(grid.axes)
        self._coupling = np.array([0] * absent + [0.5 / axis.spacing**2 for axis in grid.axes])
        # A cell reaches across edges and corners, which a halo lacks.
        box = [
            np.arange(max(part.start - 1, 0), min(part.stop + 1, n) * bool(grid.owned))
            for part, n in zip(grid.block, grid.sizes, strict=True)
        ]
        self._sizes = np.array([grid.fields] + [1] * absent + [index.size for index in box])
        self._product = grid.empty(grid.fields)
        self._exchange = self.keep(Exchange(grid, [box])) if grid.ranks > 1 else None
        if self._exchange is not None:
            with together(grid.comm):
                self._padded = np.empty_like(self._exchange.buffers[0])
            firsts = [int(part.start > 0) for part in grid.block]
            self._own = (..., *(slice(k, k + n) for k, n in zip(firsts, grid.shape, strict=True)))

    def __call__(self, u: PETSc.Vec) -> np.ndarray:
        if self._exchange is not None:
            self._exchange.gather(u)
            native.cell_kinetic(
                self._sizes, self._coupling, self._exchange.buffers[0], self._padded
            )
            self._product[...] = self._padded[self._own]
        elif self._grid.owned:
            native.cell_kinetic(self._sizes, self._coupling, u.array_r, self._product)
        return self._product

    def mult(self, matrix: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """As a PETSc matrix it is (I + W*W) / 2, half of the paper's inner product."""
        native.update(1, y.local_size, y.array, _ONE, self(x), _ONE / 2, x.array_r)


_ONE = np.ones(1)
