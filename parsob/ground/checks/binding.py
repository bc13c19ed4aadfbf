"""Gases that have no ground state: they collapse, or nothing holds them."""

from __future__ import annotations

import numpy as np

from parsob.case.spec import Case
from parsob.grid.axis import Axis
from parsob.ground.autogrid.wells import outruns_trap
from parsob.ground.checks.walls import Face
from parsob.ground.run import Run
from parsob.ground.starts.guesses import compact
from parsob.minimise.iterate import Iterate
from parsob.minimise.schedule import Goal
from parsob.model.estimates import gaussian_width
from parsob.model.functional import WIDEST
from parsob.model.model import TOWNES
from parsob.observables.moments import moments
from parsob.runtime.collective import on_root

Failure = tuple[str, str]  # a status and its reason


def is_spike(state: Iterate) -> bool:
    """The cloud is about one cell wide, and its own attraction has made it so."""
    if not state.energy.model.is_attractive:
        return False
    measure = state.measure
    attraction = -measure.mean_field
    shape, spacings = moments(state), np.array([axis.spacing for axis in state.grid.axes])
    in_one_cell = shape.peak / measure.norm > 0.58 ** len(spacings)
    in_one_layer = np.any(shape.variance < (0.55 * spacings) ** 2, axis=1)
    return bool(np.any((in_one_cell | in_one_layer) & (attraction > measure.kinetic)))


def collapse(state: Iterate) -> Failure | None:
    model = state.energy.model
    remedy = "Lower gas.particles, or weaken the attraction."
    if model.past_townes:
        return "collapsed", f"In 2D no ground state exists for g N below {TOWNES}. {remedy}"
    if not is_spike(state):
        return None
    if model.can_collapse and not (model.is_scale_free and model.components == 1):
        return "collapsed", (
            "The energy has no lower bound, and the attraction shrank the cloud to one grid cell. "
            f"{remedy} Close to the threshold, more grid.points tell a narrow cloud from a "
            "collapse."
        )
    return "not converged", (
        "The cloud shrank to one grid cell, though this gas cannot collapse: the grid is too "
        "coarse for it. Raise grid.points, or lower grid.half_width."
    )


def may_be_too_coarse(state: Iterate) -> bool:
    return not state.energy.model.past_townes and is_spike(state)


def too_fast(run: Run) -> Failure | None:
    return (
        centrifugal(run.case) if on_root(run.comm, outruns_trap, run.case, run.space.mesh) else None
    )


def is_flung_out(state: Iterate, faces: list[Face]) -> bool:
    """The cloud presses on a face that is not the trap, and beyond which V cannot stop it."""
    return any(face.role == "flung" and face.error > 1e-3 * state.scale for face in faces)


def centrifugal(case: Case) -> Failure:
    speed = case.model.frame_rotation
    return "unbound", (
        f"At trap.rotation = {speed:g} the trap does not outweigh the centrifugal "
        "force, so no ground state exists. Rotate below the trap's frequency, or add a quartic "
        "term to trap.potential."
    )


def is_free(run: Run) -> bool:
    """An attractive gas in a flat V, which can only hold itself."""
    return (
        run.space.target.flat
        and run.model.is_uniform
        and run.model.is_attractive
        and not run.case.trap.box
    )


def is_droplet(run: Run) -> bool:
    return run.model.saturates and is_free(run)


def holds_itself(state: Iterate) -> bool:
    """A free droplet has mu < 0, and no pressure from outside in its virial balance."""
    kinetic, pressure = state.measure.virial(len(state.grid.axes))
    if all(axis.walled for axis in state.grid.axes) and state.measure.energy < 0:
        return True  # walls only raise the energy
    return bool(state.mu.max() < 0 and abs(pressure) < 0.01 * kinetic)


def evaporation(run: Run, state: Iterate) -> Failure | None:
    """Near the threshold the faintest wall tips the balance, so a grid of its own decides."""
    if not is_droplet(run) or (state.measure.energy < 0 and holds_itself(state)):
        return None
    dimension = len(state.grid.axes)
    box = max(axis.width for axis in state.grid.axes)
    width = gaussian_width(run.model, 0.0, 1e-4 * box, 2 * box)
    for widths, cells in ((10, 64), (30, 96 if dimension == 3 else 256)):
        axis = Axis("wall", cells, -widths * width, 2 * widths * width, cells)
        with run.iterate(run.space.grid((axis,) * dimension), WIDEST) as free:
            compact(free)
            free.settle()
            run.minimise(free, Goal(1e-6, finest=False, most_steps=300, silent=True))
            if holds_itself(free) and not is_spike(free):
                if state.measure.kinetic[0] > 0.6 * free.measure.kinetic[0]:
                    return None
                return "not converged", (
                    "These atoms bind into a droplet, but on this grid they have spread over the "
                    "box. Raise grid.half_width and grid.points, or leave both out. If the box is "
                    "meant to be the trap, set trap.box = true."
                )
            if free.mu[0] > 0 and dimension == 3:  # there a droplet ends abruptly, and never wide
                break
    return "unbound", (
        "The atoms are too few to bind into a droplet, and only the box holds them. Raise "
        "gas.particles, or add a trap."
    )


def metastability(run: Run, state: Iterate) -> list[str]:
    case = run.case
    if case.model.is_unbounded:
        return [
            f"In {case.grid.dimension}D this attractive gas is only metastable: the state is a "
            "local minimum, and the energy has no lower bound, as a collapsed cloud is lower. Keep "
            "gas.particles well below the threshold of collapse."
        ]
    if is_droplet(run) and state.measure.energy > 0:
        return [
            "The droplet's energy is positive, so it is only metastable: a gas that spreads out "
            "is lower. Raise gas.particles for a stable one."
        ]
    return []
