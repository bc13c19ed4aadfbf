"""The planes of mirrors, whose points count half. See `Axis`."""

from __future__ import annotations

import numpy as np

from parsob.grid.grid import Grid


def scale_planes(grid: Grid, values: np.ndarray, power: float) -> None:
    """In [..., x, y, z] on this rank's block: a power of 1 takes u to the unknowns, and -1 back."""
    for a, (axis, part) in enumerate(zip(grid.axes, grid.block, strict=True)):
        if axis.first_scale != 1 and part.start == 0 and values.size:
            np.moveaxis(values, a - len(grid.axes), 0)[:1] *= axis.first_scale**power


def unfolding(grid: Grid) -> np.ndarray | None:
    """The density over the squared unknown, in the kernels' first plane and in any other."""
    if all(axis.first_scale == 1 for axis in grid.axes):
        return None
    factors = np.ones((2, *grid.shape[1:]) if len(grid.axes) == 3 else grid.shape)
    scale_planes(grid, factors, -2)
    return factors
