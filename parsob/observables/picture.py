"""Values on a grid, averaged in so few bins that all ranks may share them."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from parsob.grid.grid import Grid
from parsob.solution import Block


def picture(
    grid: Grid, values: Callable[[Block], np.ndarray], strides: Sequence[int]
) -> tuple[list[np.ndarray], np.ndarray]:
    """Collective: the bins' coordinates and means. `values` gives a part of this rank's block."""
    starts = [np.arange(0, n, stride) for n, stride in zip(grid.sizes, strides, strict=True)]
    counts = [np.diff(first, append=n) for first, n in zip(starts, grid.sizes, strict=True)]
    sums = np.zeros([first.size for first in starts])
    for slab, local in grid.slabs():
        part, bins = values(local), []
        for a, (cut, stride) in enumerate(zip(slab, strides, strict=True)):
            own, first = np.unique(np.arange(cut.start, cut.stop) // stride, return_index=True)
            part = np.add.reduceat(part, first, axis=a)
            bins.append(own)
        sums[np.ix_(*bins)] += part
    middles = [
        axis.coordinates(first + (count - 1) / 2)
        for axis, first, count in zip(grid.axes, starts, counts, strict=True)
    ]
    return middles, grid.sum(sums) / math.prod(np.ix_(*counts))


def strides_for(sizes: Sequence[int], roughness: Sequence[float], most: int) -> list[int]:
    """For at most so many bins. An axis along which values change little gives way first."""
    strides = np.ones(len(sizes), int)
    while (bins := -(-np.array(sizes) // strides)).prod() > most:
        a = np.argmin(np.where(bins > 1, (strides + 1) * np.array(roughness), np.inf))
        strides[a] += 1 + strides[a] // 8
    return strides.tolist()
