"""A few smooth functions on a grid: tensor products of quadratic B-splines."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from parsob.grid.axis import Axis
from parsob.grid.grid import Grid
from parsob.kernels import native

_LONGEST_RUN = 1024  # as in kernels/splines.h
_SHORTEST_RUN = 128  # shorter rows are joined, as a span of each would cost more than it saves
_NEGLIGIBLE = 1e-4  # of a shape's largest value: the step at this cut costs less than a soft mode


class Shapes:
    """Fields for splines to modulate: `values` is [shape, field, x, y, z], in single precision."""

    def __init__(self, grid: Grid, count: int) -> None:
        self._grid = grid
        self.values = grid.empty(count, grid.fields, dtype=np.float32)
        self.values[...] = 0
        planes, points = grid.shape[0], math.prod(grid.shape[1:])
        row = max(grid.shape[-1], 1)
        run = min(row * -(-_SHORTEST_RUN // row), _LONGEST_RUN)
        self._sizes = [count, grid.fields, planes, points, run]
        self.spans = np.zeros((-(-points // run), planes, count, grid.fields, 2), np.int32)

    def __len__(self) -> int:
        return len(self.values)

    def trim(self) -> None:
        """After a change of the values. Most of them lie outside the cloud, and are skipped."""
        flat = self.values.reshape(len(self), self._grid.vector_sizes[0])
        largest = np.maximum(flat.max(axis=1, initial=0), -flat.min(axis=1, initial=0))
        floors = _NEGLIGIBLE * self._grid.max(largest.astype(float))
        native.spline_spans(self.sizes(0), self.values, floors, self.spans)

    def sizes(self, splines: int) -> np.ndarray:
        return np.array([*self._sizes, splines], np.int64)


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
    """Sums are this rank's part, as [shape, spline] or [shape, pair]."""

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

    def sums(self, shapes: Shapes, y: np.ndarray) -> np.ndarray:
        """The inner products of y with each modulated shape."""
        return self._sums([axis.values for axis in self._axes], shapes, y)

    def pair_sums(
        self, shapes: Shapes, y: np.ndarray, along: int = 0, derivatives: int = 0
    ) -> np.ndarray:
        """The same for products of two splines, with 0, 1 or 2 `derivatives` along one axis."""
        products = [axis.products[derivatives * (a == along)] for a, axis in enumerate(self._axes)]
        return self._sums(products, shapes, y)

    def add(self, shapes: Shapes, amounts: np.ndarray, z: np.ndarray) -> None:
        """z gains the modulated shapes in these amounts."""
        amounts, first = amounts.reshape(-1, *self._shape), self._axes[0].values
        for a in range(len(self._axes) - 1, 0, -1):
            amounts = _along(a, self._axes[a].values.T, amounts)
        native.spline_add(shapes.sizes(len(first)), shapes.values, shapes.spans, first, amounts, z)

    def _sums(self, factors: list[np.ndarray], shapes: Shapes, y: np.ndarray) -> np.ndarray:
        sums = np.zeros((len(shapes), len(factors[0]), *self._grid.shape[1:]))
        sizes = shapes.sizes(len(factors[0]))
        native.spline_sums(sizes, shapes.values, shapes.spans, factors[0], y, sums)
        for a in range(1, len(factors)):
            sums = _along(a, factors[a], sums)
        return sums.reshape(len(shapes), -1)


def _along(a: int, matrix: np.ndarray, array: np.ndarray) -> np.ndarray:
    """Applies the matrix along a grid's axis; the array has one axis before those."""
    before, after = array.shape[: a + 1], array.shape[a + 2 :]
    if after:
        array = matrix @ array.reshape(math.prod(before), matrix.shape[1], math.prod(after))
    else:
        array = array.reshape(math.prod(before), matrix.shape[1]) @ matrix.T
    return array.reshape(*before, len(matrix), *after)
