"""A state on a grid with fewer points, where a check that needs many convolutions is cheap."""

from __future__ import annotations

import math

import numpy as np

from parsob.grid.axis import unknowns
from parsob.ground.nested import carry, narrowed
from parsob.ground.run import Run
from parsob.minimise.iterate import Iterate
from parsob.model.functional import WIDEST
from parsob.observables.moments import moments

_FAITHFUL = 1e-3  # the largest residual at which the copy still stands for the state
_WORTHWHILE = 0.4  # the copy's largest share of the points
_TURN = 2.0  # radians a cell: the widest stencil is right to 0.4% up to this wave number


def thinned(run: Run, state: Iterate) -> Iterate | None:
    """The grid keeps every wave whose kinetic energy the mean field could outweigh."""
    if run.model.long_range is None:
        return None
    peak = moments(state).total_peak
    deepest = max(run.model.softest.deepest_field(n) for n in peak * np.linspace(0.1, 1, 10))
    spacing = _TURN / math.sqrt(2 * max(run.model.mass) * (2 * deepest + state.scale))
    window = narrowed(run, state, state.grid.axes, 1e-5)
    for share in (1.0, 0.7, 0.5):
        axes = tuple(
            axis.divided(min(axis.cells, max(math.ceil(axis.length / (share * spacing)), 8)))
            for axis in window
        )
        if unknowns(axes) > _WORTHWHILE * state.grid.points:
            break
        copy = carry(run, state, run.space.grid(axes), WIDEST)
        # A narrow well that the copy misses would show in V's least value.
        if copy.residual < _FAITHFUL and copy.floor - state.floor < 0.1 * state.scale:
            return copy
        copy.destroy()
    return None
