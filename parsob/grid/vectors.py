"""Vector operations with a coefficient and an inner product for each component."""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc

from parsob.grid.grid import Grid
from parsob.kernels import native


class Components:
    def __init__(self, grid: Grid, count: int) -> None:
        self.count = count
        self._length = grid.vector_sizes[0] // count
        self._ones = np.ones(count)

    def dots(self, *pairs: tuple[PETSc.Vec, PETSc.Vec]) -> np.ndarray:
        """This rank's part, [pair, component]; the caller fuses the reduction."""
        sums = np.zeros((len(pairs), self.count))
        for row, (x, y) in zip(sums, pairs, strict=True):
            native.dots(self.count, self._length, x.array_r, y.array_r, row)
        return sums

    def update(
        self,
        out: PETSc.Vec,
        a: np.ndarray | float,
        x: PETSc.Vec,
        b: np.ndarray | float,
        y: PETSc.Vec,
    ) -> None:
        """out = a x + b y"""
        written = out.array
        first, second = (written if v is out else v.array_r for v in (x, y))
        native.update(
            self.count, self._length, written, a * self._ones, first, b * self._ones, second
        )
