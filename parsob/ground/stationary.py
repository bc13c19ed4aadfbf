"""solver.goal = "stationary": the solution of Hu = mu u that the start leads to, lowest or not."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from parsob.case.spec import Case
from parsob.errors import InputError
from parsob.grid.owner import Owner
from parsob.ground.autogrid.first_grid import mesh_around
from parsob.ground.checks.minimum import is_minimum
from parsob.ground.checks.topology import differences
from parsob.ground.run import Run
from parsob.ground.starts import guesses
from parsob.ground.starts.envelope import relax_envelope
from parsob.mesh import Mesh
from parsob.minimise.iterate import Iterate
from parsob.minimise.schedule import Goal
from parsob.runtime.blocks import nothing
from parsob.solution import Checkpoint, StoredField

_CLOSE = 1e-2  # a residual from which Newton needs no help
# In healing lengths at the mean density, by dimension. A point is pinned more easily than a line.
_CORE_SPACING = {1: 0.4, 2: 0.5, 3: 0.6}
_LEFT_BRANCH = "Newton's method has left the start's branch"
_TRIAL = Goal(1e-5, finest=False, most_steps=60, silent=True)


def with_field(case: Case, field: StoredField | None) -> Case:
    """The case with a complex model, if the stationary state is to start from a complex field."""
    if field is None or not case.solver.stationary or case.model.is_complex:
        return case
    if not np.iscomplexobj(field.read(nothing(field.mesh.points))):
        return case
    return replace(case, model=replace(case.model, complex_start=True))


def approach(run: Run, start: StoredField | None, checkpoint: Checkpoint | None) -> Iterate:
    """A field from which Newton can go on, with the start's nodes and phase."""
    if run.case.grid.scheme == "paper":
        raise InputError(
            'solver.goal: "stationary" does not go with grid.scheme = "paper", whose checkerboard '
            'states Newton could end on; expected "standard"'
        )
    field = checkpoint.field if checkpoint else start
    state = _shaped(run, field)
    if checkpoint is None and (mesh := _fine_enough(run, state)):
        state.destroy()
        run.aim(mesh)
        state = _shaped(run, field)
    return state


def _fine_enough(run: Run, state: Iterate) -> Mesh | None:
    """An automatic grid is first chosen for a smooth cloud, and would pin a node or a core."""
    if run.case.grid.points is not None or not differences(state, None):
        return None
    mesh, stiffness = run.space.mesh, max(state.energy.mass * state.measure.mean_field_size)
    spacing = np.minimum(
        mesh.spacing, _CORE_SPACING[len(mesh.points)] / np.sqrt(max(stiffness, 1e-300))
    )
    if np.allclose(spacing, mesh.spacing, rtol=0.1, atol=0):
        return None
    finer = mesh_around(run.case, mesh.box, spacing)
    return None if run.too_large(finer) else finer


def _shaped(run: Run, field: StoredField | None) -> Iterate:
    state = _as_given(run, field)
    run.journal.report("start", state)
    if state.residual < _CLOSE:
        return state
    # A repulsive gas has one best density for a given phase. Any other may be wanted on a saddle
    # of the density too, so there Newton has the first try.
    if not run.model.is_repulsive:
        with Owner() as work:
            trial = work.keep(run.iterate(state.grid))
            state.u.copy(trial.u)
            trial.settle()
            if run.minimise(trial, _TRIAL) is None and not differences(state, trial):
                trial.u.copy(state.u)
                state.settle()
                return state
    relax_envelope(state, run.journal)
    return state


def _as_given(run: Run, field: StoredField | None) -> Iterate:
    solver = run.case.solver
    if field is None and not isinstance(solver.start, tuple):
        raise InputError(
            'solver.start: solver.goal = "stationary" needs a start near the state that is wanted; '
            'expected a formula such as "tanh(x) * exp(-x^2 / 8)", or the path of a result'
        )
    state = run.keep(run.iterate(run.space.target.grid))
    if field is not None:
        guesses.stored(state, field)
    elif isinstance(solver.start, tuple):
        guesses.formula(state, solver.start)
    state.settle()
    return state


def verdict(run: Run, state: Iterate) -> str:
    """Only where the energy is convex can it be told, with no search, that a state is lowest."""
    if not run.model.is_convex or differences(state, None):
        return "no"
    with run.iterate(state.grid) as copy:  # which the check is free to change
        state.u.copy(copy.u)
        copy.settle()
        lowest = is_minimum(run, copy)
        run.journal.current = state
    return "verified" if lowest else "no"


def warnings(run: Run, state: Iterate, start: StoredField | None) -> list[str]:
    """Whether the start's nodes and winding are still there."""
    solver = run.case.solver
    # Along a sweep each start is the last point's result, and the formula says what was meant.
    by_formula = solver.pattern and (start is None or isinstance(solver.start, Path))
    with run.iterate(state.grid) as meant:
        if by_formula and solver.pattern:
            guesses.formula(meant, solver.pattern)
        elif start is not None:
            guesses.stored(meant, start)
        else:
            return []
        changes = differences(meant, state)
    if not changes:
        return []
    return [
        f"{_LEFT_BRANCH}: {'; '.join(changes)}. No such stationary state may exist here; else try "
        "a closer solver.start, or more grid.points."
    ]


def lost_branch(summary: Mapping[str, Any]) -> list[str]:
    """Those of its warnings that still hold when the state is solved again from itself."""
    return [text for text in summary["warnings"] if text.startswith(_LEFT_BRANCH)]
