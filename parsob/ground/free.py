"""A gas that holds itself where V is flat: a soliton or a droplet. All that is special about it.

Nothing but the walls tells it where to lie, and nothing but its own energy whether it exists.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from mpi4py import MPI

from parsob.grid.axis import Axis
from parsob.grid.cache import interpolate
from parsob.grid.grid import Grid
from parsob.ground.checks.binding import Failure, is_spike
from parsob.ground.nested import COARSE
from parsob.ground.run import Run
from parsob.ground.starts.guesses import compact
from parsob.minimise.iterate import Iterate
from parsob.minimise.schedule import Goal
from parsob.model.estimates import gaussian_width, least_gaussian
from parsob.model.functional import WIDEST, Energy
from parsob.model.upright import upright
from parsob.observables.moments import density, moments

_BALANCE = 0.01  # of the kinetic pressure: the most that the walls may add to a droplet's
_AS_COMPACT = 0.6  # of a free droplet's kinetic energy: a gas that has spread has far less
_TRIAL = Goal(1e-6, finest=False, most_steps=300, silent=True)


def is_free(run: Run) -> bool:
    """An attractive gas in a flat V. A long-range term's images are no empty space."""
    images = run.model.long_range is not None and "periodic" in run.case.grid.boundary
    return run.space.target.flat and _may_slide(run) and not images


def _may_slide(run: Run) -> bool:
    return run.model.is_uniform and run.model.is_attractive and not run.case.trap.box


def is_one_lump(run: Run) -> bool:
    """Then a Gaussian in the middle is the only start: a search would push it off centre."""
    model = run.model
    if model.frame_rotation or (model.spin is not None and model.common_spinor is None):
        return False
    if is_free(run):
        return True
    if not _may_slide(run) or model.may_separate or model.long_range is not None:
        return False
    target = run.space.target
    guides = (a for a, v in zip(target.grid.axes, target.valleys, strict=True) if not np.ptp(v))
    return not run.space.target.flat and any(axis.walled for axis in guides)


def would_only_slide(run: Run) -> bool:
    """A test for a minimum would just move it: to a natural face, or between the points.

    With contact forces alone, a round lump is the lowest, and so is one in a guide of one well.
    In free space, so is the one needle that a single dipolar gas forms.
    """
    model, case = run.model, run.case
    needle = model.components == 1 and model.dimension == 3 and is_free(run)
    simple = (model.long_range is None or needle) and model.spin is None and not model.may_separate
    own = case.grid.points is None and case.solver.own_start and simple and is_one_lump(run)
    if is_free(run):
        return own or "natural" in case.grid.boundary
    return own and all(_has_one_well(v) for valley in run.space.target.valleys for v in valley)


def _has_one_well(valley: np.ndarray) -> bool:
    rises, bottom = np.diff(valley), valley.argmin()
    return bool(np.all(rises[:bottom] <= 0) and np.all(rises[bottom:] >= 0))


def starts_afresh(run: Run, state: Iterate) -> bool:
    """On the next grid: this one may have pinned it off centre, or let it spread."""
    centred = run.case.solver.own_start and is_one_lump(run)
    return is_free(run) and (not centred or has_spread(run, state))


def has_spread(run: Run, state: Iterate) -> bool:
    """A droplet, and this state of it leans on the box."""
    return run.model.saturates and is_free(run) and not holds_itself(state)


def holds_itself(state: Iterate) -> bool:
    """A free droplet has mu < 0, and no pressure from outside in its virial balance."""
    kinetic, pressure = state.measure.virial(len(state.grid.axes))
    if all(axis.walled for axis in state.grid.axes) and state.measure.energy < 0:
        return True  # walls only raise the energy
    return bool(state.mu.max() < 0 and abs(pressure) < _BALANCE * kinetic)


def evaporation(run: Run, state: Iterate) -> Failure | None:
    """Near the threshold the faintest wall tips the balance, so a grid of its own decides."""
    if not (run.model.saturates and is_free(run)):
        return None
    if state.measure.energy < 0 and holds_itself(state):
        return None
    widths = _own_widths(run, max(axis.width for axis in state.grid.axes))
    turned = upright(run.model)[0]  # whose droplet lies along an axis
    for reach, cells in ((10, 64), (30, 96 if len(widths) == 3 else 256)):
        axes = tuple(Axis("wall", cells, -reach * w, 2 * reach * w, cells) for w in widths)
        with run.space.energy(run.space.grid(axes)) as oblique:
            flat = oblique.potential
        with Iterate(Energy(turned, run.space.grids, flat, WIDEST)) as free:
            compact(free)
            free.settle()
            run.minimise(free, _TRIAL)
            if holds_itself(free) and not is_spike(free):
                as_compact = state.measure.kinetic[0] > _AS_COMPACT * free.measure.kinetic[0]
                if as_compact or run.case.grid.half_width is None:  # which then grows
                    return None
                return "not converged", (
                    "These atoms bind into a droplet, but on this grid they have spread over the "
                    "box. Raise grid.half_width and grid.points, or leave both out. If the box is "
                    "meant to be the trap, set trap.box = true."
                )
            if free.mu[0] > 0 and len(axes) == 3:  # there a droplet ends abruptly, and never wide
                break
    return "unbound", (
        "The atoms are too few to bind into a droplet, and only the box holds them. Raise "
        "gas.particles, or add a trap."
    )


def _own_widths(run: Run, box: float) -> list[float]:
    dimension = run.model.dimension
    if run.model.long_range is not None:
        flat = [(np.zeros(1), np.zeros(1))] * dimension
        if gaussian := least_gaussian(run.model, flat, np.zeros(dimension)):
            return run.comm.bcast(gaussian.widths.tolist())
    return [gaussian_width(run.model, 0.0, 1e-4 * box, 2 * box)] * dimension


def metastability(run: Run, state: Iterate) -> list[str]:
    if not (run.model.saturates and is_free(run) and state.measure.energy > 0):
        return []
    return [
        "The droplet's energy is positive, so it is only metastable: a gas that spreads out "
        "is lower. Raise gas.particles for a stable one."
    ]


def centred(run: Run, state: Iterate) -> Iterate:
    """From a user's start it may form anywhere, and nothing would move it to the middle."""
    if not is_free(run):
        return state
    run.minimise(state, COARSE)
    grid = state.grid
    # On a periodic axis the mean is right only once the peak is off the seam.
    for middle in (_peak, lambda state: moments(state).mean[0]):
        offset = middle(state) - [sum(axis.ends) / 2 for axis in grid.axes]
        moved = tuple(
            replace(a, origin=a.origin + x) for a, x in zip(grid.axes, offset, strict=True)
        )
        with Grid(run.comm, moved, grid.fields, grid.layout) as shifted:
            state.u.copy(state.r)
            interpolate(grid, state.r, shifted, state.u, taps=8)
        state.settle()
    return state


def _peak(state: Iterate) -> np.ndarray:
    grid, highest = state.grid, (-1.0, [0.0])
    for slab, local in grid.slabs():
        rho = density(state, local).sum(axis=0)
        at = np.unravel_index(rho.argmax(), rho.shape)
        highest = max(
            highest, (rho.max(), [x[i] for x, i in zip(grid.coordinates(slab), at, strict=True)])
        )
    return np.array(grid.comm.allreduce(highest, op=MPI.MAX)[1])
