"""Gases that have no ground state: they collapse, or nothing holds them."""

from __future__ import annotations

import math

import numpy as np

from parsob.case.spec import Case
from parsob.ground.autogrid.wells import outruns_trap
from parsob.ground.checks.walls import Face
from parsob.ground.run import Run
from parsob.minimise.iterate import Iterate
from parsob.model.model import TOWNES
from parsob.observables.moments import moments
from parsob.runtime.collective import on_root

Failure = tuple[str, str]  # a status and its reason
# Σ m h² times the kinetic energy that a second-order stencil misses: (h / width)⁴ / 32 for each
# axis of a Gaussian. Collapsed dipolar gases have 0.3 to 1.1.
_THREAD = 0.12


def is_spike(state: Iterate) -> bool:
    """The cloud is about one cell wide, and its own attraction has made it so."""
    if not state.energy.model.is_attractive:
        return False
    measure = state.measure
    attraction = -measure.mean_field
    shape, spacings = moments(state), np.array([axis.spacing for axis in state.grid.axes])
    in_one_cell = shape.peak / measure.norm > 0.58 ** len(spacings)
    in_one_layer = np.any(shape.variance < (0.55 * spacings) ** 2, axis=1)
    in_threads = np.zeros_like(in_one_cell)
    if state.energy.model.long_range is not None:  # which ends in several, or in oblique ones
        missed = spacings**2 @ state.energy.stencil_errors(state.u, 2)
        in_threads = state.energy.mass * missed > _THREAD
    return bool(np.any((in_one_cell | in_one_layer | in_threads) & (attraction > measure.kinetic)))


def collapse(state: Iterate) -> Failure | None:
    model = state.energy.model
    remedy = "Lower gas.particles, or weaken the attraction."
    if model.past_townes:
        return "collapsed", f"In 2D no ground state exists for g N below {TOWNES}. {remedy}"
    if model.is_unbounded and not state.residual < math.inf:
        return "collapsed", f"The energy has no lower bound, and fell until it overflowed. {remedy}"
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


def metastability(run: Run) -> list[str]:
    case = run.case
    if case.model.is_unbounded:
        return [
            f"In {case.grid.dimension}D this attractive gas is only metastable: the state is a "
            "local minimum, and the energy has no lower bound, as a collapsed cloud is lower. Keep "
            "gas.particles well below the threshold of collapse."
        ]
    return []
