"""A few smooth functions on a grid: tensor products of quadratic B-splines."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from parsob.grid.axis import Axis
from parsob.grid.grid import Grid
from parsob.kernels import native


class AxisSplines:
    """On `cells` equal cells of an interval, beyond which they keep their last values.

    On a periodic axis they go all the way round.
    """

    def __init__(self, axis: Axis, x: np.ndarray, ends: tuple[float, float], cells: int) -> None:
        ring = axis.boundary == "periodic"
        low, high = axis.ends if ring else ends
        self.count = cells if ring else cells + 2
        width = (high - low) / cells
        cell = np.clip(np.floor((x - low) / width), 0, cells - 1).astype(int)
        t, inside = np.clip((x - low) / width - cell, 0, 1), (low <= x) & (x <= high)
        self.values, slopes = np.zeros((2, self.count, x.size))
        pieces = [((1 - t) ** 2 / 2, t - 1), (0.5 + t * (1 - t), 1 - 2 * t), (t * t / 2, t)]
        for k, (value, slope) in enumerate(pieces):
            self.values[(cell + k) % self.count, np.arange(x.size)] += value
            slopes[(cell + k) % self.count, np.arange(x.size)] += inside * slope / width
        apart = abs(np.subtract.outer(*[np.arange(self.count)] * 2))
        self.pairs = i, j = np.nonzero((apart <= 2) | (ring & (apart >= self.count - 2)))
        # Of the pairs that overlap: with no derivative, one on the second, and one on each.
        values = self.values
        self.products = (values[i] * values[j], values[i] * slopes[j], slopes[i] * slopes[j])


class Splines:
    """They modulate `shapes`, a single-precision array [shape, field, x, y, z].

    Sums are this rank's part, as [shape, spline] or [shape, pair].
    """

    def __init__(
        self, grid: Grid, ends: Sequence[tuple[float, float]], cells: Sequence[int]
    ) -> None:
        self._grid = grid
        self._axes = [
            AxisSplines(*each)
            for each in zip(grid.axes, grid.coordinates(), ends, cells, strict=True)
        ]
        self._shape = tuple(axis.count for axis in self._axes)
        self.count = math.prod(self._shape)
        # The numbers of the two splines of each pair that overlaps.
        self.pairs = [
            np.ravel_multi_index(np.ix_(*each), self._shape).ravel()
            for each in zip(*(axis.pairs for axis in self._axes), strict=True)
        ]

    def sums(self, shapes: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The inner products of y with each modulated shape."""
        return self._sums([axis.values for axis in self._axes], shapes, y)

    def pair_sums(
        self, shapes: np.ndarray, y: np.ndarray, along: int = 0, derivatives: int = 0
    ) -> np.ndarray:
        """The same for products of two splines, with 0, 1 or 2 `derivatives` along one axis."""
        products = [axis.products[derivatives * (a == along)] for a, axis in enumerate(self._axes)]
        return self._sums(products, shapes, y)

    def add(self, shapes: np.ndarray, amounts: np.ndarray, z: np.ndarray) -> None:
        """z gains the modulated shapes in these amounts."""
        amounts, first = amounts.reshape(-1, *self._shape), self._axes[0].values
        for a in range(len(self._axes) - 1, 0, -1):
            amounts = _along(a, self._axes[a].values.T, amounts)
        native.spline_add(self._sizes(shapes, first), shapes, first, amounts, z)

    def _sums(self, factors: list[np.ndarray], shapes: np.ndarray, y: np.ndarray) -> np.ndarray:
        sums = np.zeros((len(shapes), len(factors[0]), *self._grid.shape[1:]))
        native.spline_sums(self._sizes(shapes, factors[0]), shapes, factors[0], y, sums)
        for a in range(1, len(factors)):
            sums = _along(a, factors[a], sums)
        return sums.reshape(len(shapes), -1)

    def _sizes(self, shapes: np.ndarray, first: np.ndarray) -> np.ndarray:
        planes, *rest = self._grid.shape
        return np.array([*shapes.shape[:2], planes, math.prod(rest), len(first)], np.int64)


def _along(a: int, matrix: np.ndarray, array: np.ndarray) -> np.ndarray:
    """Applies the matrix along a grid's axis; the array has one axis before those."""
    before, after = array.shape[: a + 1], array.shape[a + 2 :]
    if after:
        array = matrix @ array.reshape(math.prod(before), matrix.shape[1], math.prod(after))
    else:
        array = array.reshape(math.prod(before), matrix.shape[1]) @ matrix.T
    return array.reshape(*before, len(matrix), *after)
