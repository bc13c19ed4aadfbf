"""Leggett's upper bound on the superfluid fraction."""

from __future__ import annotations

import numpy as np

from parsob.minimise.iterate import Iterate
from parsob.observables.moments import density


def leggett_bounds(state: Iterate) -> list[float | None]:
    """Collective: 1 / (<n> <1/n>) along each periodic axis, for n summed over the other axes.

    Each component of a mixture has its own phase, so their bounds are averaged by mass.
    """
    grid, energy = state.grid, state.energy
    count, dimension = energy.components.count, len(grid.axes)
    bounds: list[float | None] = [None] * dimension
    for a, axis in enumerate(grid.axes):
        if axis.boundary != "periodic":
            continue
        # In 1D the line is the field, of which each rank keeps its own part.
        line = np.zeros((count, axis.size if dimension > 1 else grid.owned))
        for slab, local in grid.slabs():
            part = np.einsum(density(state, local), range(dimension + 1), [0, a + 1])
            line[:, (slab if dimension > 1 else local)[a]] += part
        if dimension > 1:
            grid.sum(line)
        sums = np.array([line, 1 / np.maximum(line, 1e-290)]).sum(axis=2) / axis.size
        mean, inverse = sums if dimension > 1 else grid.sum(sums)
        each = np.minimum(1 / mean / inverse, 1)
        bounds[a] = float(np.average(each, weights=energy.mass * energy.norm))
    return bounds
