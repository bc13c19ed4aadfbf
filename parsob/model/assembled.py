"""Operators as assembled PETSc matrices: the paper's W, and sums of tensor products."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce
from itertools import product

import numpy as np
from petsc4py import PETSc

from parsob.grid.grid import Grid
from parsob.grid.owner import Owner

Factor = tuple[np.ndarray, np.ndarray]  # along one axis: columns and weights, [own row, tap]


def tensor_matrix(rows: Grid, columns: Grid, blocks: Sequence[Sequence[Factor]]) -> PETSc.Mat:
    """Stacks one tensor product for each block. It acts on every field alike."""
    taps_in_all = sum(math.prod(i.shape[1] for i, _ in factors) for factors in blocks)
    rows.require_room(6 * taps_in_all)  # indices and weights, here and again in PETSc
    numbers, weights = [], []
    for factors in blocks:
        taps = list(product(*(range(index.shape[1]) for index, _ in factors)))
        chosen = [
            [(i[:, t], w[:, t]) for (i, w), t in zip(factors, tap, strict=True)] for tap in taps
        ]
        numbers.append(np.stack([columns.numbering([i for i, _ in c])[0] for c in chosen], axis=1))
        products = [reduce(np.multiply.outer, [w for _, w in c]).ravel() for c in chosen]
        weights.append(np.tile(np.stack(products, axis=1), (rows.fields, 1)))
    number, weight = np.concatenate(numbers), np.concatenate(weights)
    width = number.shape[1]
    sizes = tuple(len(blocks) * n for n in rows.vector_sizes)
    nonzeros = (max(min(width, columns.vector_sizes[0]), 0), width)
    matrix = PETSc.Mat().createAIJ((sizes, columns.vector_sizes), nnz=nonzeros, comm=rows.comm)
    number[weight == 0] = -1  # which PETSc skips
    starts = np.arange(len(number) + 1, dtype=PETSc.IntType) * width
    matrix.setValuesCSR(starts, number.ravel(), weight.ravel(), addv=True)
    matrix.assemble()
    return matrix


def cell_gradient(grid: Grid) -> PETSc.Mat:
    """The paper's W: at each cell's centre, a difference along one axis and means along the rest.

    A cell has the row of its lowest corner, so the last point of an axis has an empty row.
    """

    def factor(a: int, weights: tuple[float, float]) -> Factor:
        corner = np.arange(grid.block[a].start, grid.block[a].stop)[:, None]
        last = grid.sizes[a] - 1
        return np.minimum(corner + [0, 1], last), (corner < last) * np.array(weights)

    return tensor_matrix(
        grid,
        grid,
        [
            [
                factor(b, (-1 / axis.spacing, 1 / axis.spacing) if b == a else (0.5, 0.5))
                for b in range(len(grid.axes))
            ]
            for a, axis in enumerate(grid.axes)
        ],
    )


class PaperKinetic(Owner):
    """W*W u / 2, as two products: an assembled W*W would lose digits to cancellation."""

    def __init__(self, grid: Grid) -> None:
        self.gradient = self.keep(cell_gradient(grid))
        self._slopes = self.keep(self.gradient.createVecLeft())
        self._product = self.keep(grid.vector())

    def __call__(self, u: PETSc.Vec) -> np.ndarray:
        self.gradient.mult(u, self._slopes)
        self.gradient.multTranspose(self._slopes, self._product)
        self._product.scale(0.5)
        return self._product.array_r
