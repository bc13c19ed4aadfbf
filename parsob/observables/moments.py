"""Where the density lies, how wide it is, and its peak."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from parsob.grid.planes import scale_planes
from parsob.minimise.iterate import Iterate
from parsob.solution import Block


@dataclass(frozen=True)
class Moments:
    """Of each component's density."""

    mean: np.ndarray  # [component, axis]
    variance: np.ndarray  # [component, axis]: about that mean
    peak: np.ndarray
    total_peak: float

    @property
    def square(self) -> np.ndarray:
        """<x^2>, about the origin."""
        return self.variance + self.mean**2


def density(state: Iterate, local: Block) -> np.ndarray:
    """[component, ...] on a part of this rank's block."""
    square, count = np.square(state.grid.read(state.u)[(..., *local)]), len(state.mu)
    if len(square) == count:
        return square
    return square.reshape(count, len(square) // count, *square.shape[1:]).sum(axis=1)


def moments(state: Iterate) -> Moments:
    grid, count = state.grid, state.energy.components.count
    dimension = len(grid.axes)
    middle = np.array([sum(axis.ends) / 2 for axis in grid.axes])  # a far cloud keeps its digits
    sums, peaks = np.zeros((2, count, dimension)), np.zeros(count + 1)
    for slab, local in grid.slabs(2**16):
        rho = density(state, local)
        highest = rho.reshape(count, -1).max(axis=1)
        peaks = np.maximum(peaks, [*highest, rho.sum(axis=0).max() if count > 1 else highest[0]])
        for a, x in enumerate(grid.coordinates(slab)):
            marginal = np.einsum(rho, range(dimension + 1), [0, a + 1])
            sums[:, :, a] += marginal @ (x - middle[a]), marginal @ (x - middle[a]) ** 2
    mean, square = grid.sum(sums) / state.measure.norm[:, None]
    if any(mirrored := [axis.mirrored for axis in grid.axes]):  # a solve that was interrupted
        mean[:, mirrored], rho = 0, density(state, ())
        scale_planes(grid, rho, -2)
        peaks = np.array([each.max(initial=0) for each in (*rho, rho.sum(axis=0))])
    grid.max(peaks)
    return Moments(middle + mean, np.maximum(square - mean**2, 0), peaks[:-1], float(peaks[-1]))
