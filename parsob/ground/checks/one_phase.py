"""The proof that a spinor state is the lowest, where no phases compete."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from parsob.grid.cache import GridCache
from parsob.grid.grid import Grid
from parsob.minimise.iterate import Iterate
from parsob.model.functional import Energy
from parsob.model.sampling import Sampled
from parsob.observables.moments import density

_GAP = 1e-10  # of s: by how much E/N may exceed its bound, besides the residual's square


def scalar_bound(state: Iterate, grids: GridCache) -> Iterate | None:
    """The scalar gas of the same density and the least coupling, if its energy is as high.

    No spinor gas is below that gas's ground state, so if this is it, `state` is the lowest too.
    """
    energy, model = state.energy, state.energy.model.without_spin()
    grid = grids.keep(Grid(grids.comm, state.grid.axes, 1, state.grid.layout))
    potential: Sampled = replace(energy.potential, grid=grid)
    scalar = Iterate(Energy(model, grids, potential, energy.order))
    for _, local in grid.slabs():
        grid.view(scalar.u)[(..., *local)] = np.sqrt(density(state, local))
    scalar.mu = state.mu
    scalar.settle()
    constant = energy.model.level_shift
    gap = state.measure.energy - constant - scalar.measure.energy
    allowed = (_GAP + 10 * state.residual**2) * state.scale + 1e-14 * abs(constant)
    if gap <= allowed and scalar.residual <= max(10 * state.residual, 1e-7):
        return scalar
    scalar.destroy()
    return None
