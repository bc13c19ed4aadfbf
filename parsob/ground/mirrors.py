"""Mirror symmetries of V. Each halves the points that the steps towards the minimum need."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from parsob.case.spec import Case
from parsob.grid.axis import Axes, Axis
from parsob.model.sampling import Sampled

_ROUNDING = 1e-12  # relative. What this lets pass shows in the whole grid's residual, if at all
_GOLDEN = (5**0.5 - 1) / 2  # its multiples give weights with no symmetry of their own


def keeps_symmetry(case: Case) -> bool:
    """A convex energy has a minimum with all the symmetries of V.

    The kernels know of a mirror's plane for the contact interaction alone.
    """
    model, solver = case.model, case.solver
    contact = not (model.energy_densities or model.long_range or model.spin)
    return contact and model.is_convex and solver.own_start and solver.method != "paper"


def even_axes(potential: Sampled) -> list[bool]:
    """Along which V is the same at equal distances from the two walls.

    Opposite layers lie on different ranks, so it compares a weighted sum over each.
    """
    grid, dimension = potential.grid, len(potential.grid.axes)
    walled = [axis.walled for axis in grid.axes]
    if not any(walled):
        return walled
    sums = np.zeros((dimension, len(potential.values), max(grid.sizes)))
    weights = [1 + np.arange(n) * _GOLDEN % 1 for n in grid.sizes]
    # Against the box's kinetic energy, so that a high wall cannot drown a dent in the floor.
    level = sum(axis.length**-2 for axis in grid.axes)
    for slab, local in grid.slabs(2**16):
        depth = abs(potential.values[(..., *local)])
        depth += level
        np.reciprocal(depth, out=depth)
        for a, layers in enumerate(_layers(depth, [w[s] for w, s in zip(weights, slab)])):  # noqa: B905
            sums[a, :, slab[a]] += layers
    return [
        wall and np.allclose(each[:, :n], each[:, n - 1 :: -1], rtol=_ROUNDING, atol=0)
        for wall, each, n in zip(walled, grid.sum(sums), grid.sizes, strict=True)
    ]


def _layers(values: np.ndarray, weights: list[np.ndarray]) -> list[np.ndarray]:
    """For each axis of [component, x, y, z], the weighted sum over all the others."""
    if len(weights) == 1:
        return [values]
    last = values
    for weight in weights[:-1]:
        last = weight @ last.reshape(len(values), weight.size, -1)
    return [*_layers(values @ weights[-1], weights[:-1]), last]


def folded(window: Axes, whole: Axes, even: list[bool]) -> Axes:
    """The upper half of a window of `whole`, along each even axis."""
    return tuple(
        _upper_half(part, axis) if mirror else part
        for part, axis, mirror in zip(window, whole, even, strict=True)
    )


def _upper_half(part: Axis, whole: Axis) -> Axis:
    margin = min(part.skip - whole.skip, whole.skip + whole.cells - part.skip - part.cells)
    return replace(whole.window(margin, whole.cells - margin), mirrored=True)
