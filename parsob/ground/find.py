"""The method in outline: choose a grid, approach the minimum, reach it, and check it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from mpi4py import MPI

from parsob.case.spec import Case
from parsob.ground import free, stationary
from parsob.ground.autogrid.first_grid import is_automatic
from parsob.ground.autogrid.refine import Refinement, as_toml
from parsob.ground.checks import accuracy, binding, escape
from parsob.ground.checks.minimum import is_minimum
from parsob.ground.journal import Interrupted
from parsob.ground.nested import carry
from parsob.ground.run import Run
from parsob.ground.starts import choose
from parsob.minimise.iterate import Iterate
from parsob.minimise.schedule import Goal
from parsob.observables.summary import describe
from parsob.solution import Checkpoint, Solution, StoredField, Watcher

_MOST_DESCENTS = 8  # from states that turn out to be no minimum


@dataclass
class Answer:
    state: Iterate
    status: str = "converged"
    reason: str | None = None
    ground_state: str = "no"
    errors: accuracy.Errors | None = None


def find_ground_state(
    case: Case,
    comm: MPI.Comm,
    watcher: Watcher,
    *,
    start: StoredField | None = None,
    checkpoint: Checkpoint | None = None,
) -> Solution:
    """Collective. If the watcher asks to stop, the solution's status is "interrupted"."""
    case = stationary.with_field(case, checkpoint.field if checkpoint else start)
    with Run(case, comm, watcher, checkpoint) as run:
        try:
            resumed = checkpoint.field.mesh if checkpoint and is_automatic(case) else None
            run.aim(resumed or run.site.mesh)
            refinement, run.pinned = Refinement(run), free.would_only_slide(run)
            answer = _refined_and_checked(run, refinement, _solve(run, start, checkpoint))
            with run.journal.checking():
                summary = _summary(run, answer, refinement, start)
            return run.journal.solution(answer.state, summary)
        except Interrupted as stop:
            return stop.solution


def _solve(run: Run, start: StoredField | None, checkpoint: Checkpoint | None) -> Answer:
    if failure := binding.too_fast(run):
        return Answer(choose.unsolved(run), *failure)
    if run.case.solver.stationary:
        return _finish(run, stationary.approach(run, start, checkpoint))
    if checkpoint is not None:
        answer = _finish(run, choose.from_checkpoint(run, checkpoint.field))
    else:
        answer = _finish(run, choose.from_case(run, start))
    own_start = start is None and run.case.solver.own_start
    lost = answer.status in ("collapsed", "unbound") or free.has_spread(run, answer.state)
    if lost and run.model.is_attractive and not own_start and not run.model.past_townes:
        # The user's start may just have missed the basin of a state that exists.
        run.journal.note("From this start the gas finds no bound state; trying parsob's own start.")
        return _finish(run, choose.from_own_start(run))
    return answer


def _finish(run: Run, state: Iterate) -> Answer:
    """Minimises on the result's grid, and estimates the error."""
    case, run.journal.current = run.case, state
    lowest = not case.solver.stationary
    shortfall = run.minimise(state, Goal(case.solver.tolerance))
    with run.journal.checking():
        if failure := binding.collapse(state) or (lowest and free.evaporation(run, state)):
            return Answer(state, *failure)
        if shortfall:
            return Answer(state, "not converged", shortfall)
        return Answer(state, errors=accuracy.glance(run, state))


def _refined_and_checked(run: Run, refinement: Refinement, answer: Answer) -> Answer:
    """The check for a minimum is dear, so it waits for the last grid. It may find a way down."""
    case = run.case
    for _ in range(_MOST_DESCENTS):
        while is_automatic(case) and (better := _on_better_grid(run, refinement, answer)):
            answer = better
        state, errors = answer.state, answer.errors
        if errors is None:
            return answer
        answer.errors = errors = _confirmed(run, state, errors)
        with run.journal.checking():
            if case.solver.stationary:
                return replace(answer, ground_state=stationary.verdict(run, state))
            if _is_flung_out(run, answer):
                return Answer(state, *binding.centrifugal(case))
            minimum = None if free.would_only_slide(run) else is_minimum(run, state)
        if minimum is not False:
            escape.require_held(run, state, errors.faces)
            proved = minimum and case.model.is_convex
            return replace(answer, ground_state="verified" if proved else "lowest found")
        answer = _finish(run, state)
    return Answer(
        answer.state,
        "not converged",
        f"{_MOST_DESCENTS} stationary states in turn were no minimum. Try another solver.start "
        "or solver.seed, or more grid.points.",
    )


def _confirmed(run: Run, state: Iterate, errors: accuracy.Errors) -> accuracy.Errors:
    with run.journal.checking():
        return accuracy.confirmed(run, state, errors)


def _is_flung_out(run: Run, answer: Answer) -> bool:
    faces = answer.errors.faces if answer.errors and run.model.frame_rotation else []
    return binding.is_flung_out(answer.state, faces)


def _on_better_grid(run: Run, refinement: Refinement, last: Answer) -> Answer | None:
    """A finer or wider grid goes on from the last state, unless that state is in doubt."""
    state, errors, lowest = last.state, last.errors, not run.case.solver.stationary
    if lowest and _is_flung_out(run, last):
        return None
    if errors is None:
        coarse = binding.may_be_too_coarse(state)
        fresh = refinement.after_spike(collapsed=last.status == "collapsed") if coarse else None
    else:
        fresh = refinement.with_missed_well(state.chemical_potential) if lowest else None
        if not fresh and not refinement.surely_falls_short(errors):
            last.errors = errors = _confirmed(run, state, errors)
    mesh = fresh or (errors and refinement.next_mesh(errors))
    if not mesh:
        return None
    refinement.announce(mesh)
    run.journal.poll()
    run.aim(mesh)
    if lowest and (fresh or free.starts_afresh(run, state)):
        state = choose.from_own_start(run)
    elif lowest:
        return _finish(run, choose.from_coarser(run, state))
    else:  # a stationary state must not be smoothed or started afresh
        state = run.keep(carry(run, state, run.space.target.grid))
        run.journal.report("start", state)
    last.state.destroy()
    return _finish(run, state)


def _summary(
    run: Run, answer: Answer, refinement: Refinement, start: StoredField | None
) -> dict[str, Any]:
    summary = describe(answer.state, answer.status, mixture=run.case.gas.mixture)
    summary.update(reason=answer.reason, ground_state=answer.ground_state)
    if (errors := answer.errors) is not None:
        summary["error_estimate"] = errors.total
        summary["error_parts"] = errors.parts
        summary["warnings"] = [
            *accuracy.warnings(run, errors),
            *escape.warnings(run, errors.tunnelling, errors.scale),
            *(
                stationary.warnings(run, answer.state, start)
                if run.case.solver.stationary
                else binding.metastability(run) + free.metastability(run, answer.state)
            ),
            *refinement.warnings(errors),
        ]
        summary.update(escape.describe(run, answer.state))
    if "search" in run.journal.progress:
        summary["search"] = run.journal.progress["search"]
    if is_automatic(run.case):
        summary["chosen"] = as_toml(run.space.mesh)
    return summary
