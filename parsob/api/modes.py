"""The Python interface: `modes`."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from parsob.api.arguments import Progress, log_for
from parsob.api.state import State, holders
from parsob.bogoliubov import prepare
from parsob.case import Case, load_case
from parsob.case.modes import read_modes
from parsob.case.schema import with_defaults
from parsob.errors import InputError
from parsob.inputs.messages import expected
from parsob.monitor import Monitor
from parsob.report.summary import completed
from parsob.runtime.blocks import hold
from parsob.runtime.collective import guarded, together
from parsob.runtime.startup import start_petsc
from parsob.runtime.threads import one_thread_meanwhile
from parsob.solution import Solution
from parsob.storage.stored import potential_to_store


def modes(
    state: State, settings: Mapping[str, Any] | None = None, *, progress: Progress = False
) -> State:
    """A new state with the Bogoliubov modes of a converged one, which its `modes` describes.

    All ranks that hold `state` call it together. On an automatic grid the new state may have a
    wider or a finer one.

    settings: the section [modes], such as {"count": 6}.
    progress: as for `solve`.
    """
    comm = holders(state)
    with guarded(comm) as work:
        with together(work):
            case = _case_of(state, {} if settings is None else settings)
        start_petsc(comm=work)
        from parsob.bogoliubov.find import find_modes, solve_again

        prepare(case)
        log, old = log_for(work, progress), state._record
        monitor = Monitor(work, case.solver, log)
        solution = Solution(state._field, old.summary, old.history, {})
        with one_thread_meanwhile():
            try:
                solution = solve_again(case, work, monitor, solution)
                if solution.summary["status"] == "converged":
                    solution = find_modes(case, work, monitor, solution, old.groups.get("modes"))
            finally:
                log.clear()
        field, summary, document = solution.field, solution.summary, dict(case.document)
        if summary["status"] == "interrupted":
            summary["reason"] = monitor.cause
        if "evolution" in old.summary:
            summary["evolution"] = old.summary["evolution"]
            document["evolve"] = old.document["evolve"]
        others = {name: group for name, group in old.groups.items() if name != "modes"}
        record = replace(
            old,
            summary=completed(summary, case, work, 0.0),
            document=document,
            mesh=field.mesh,
            history=solution.history,
            progress=solution.progress,
            groups={**others, **solution.groups},
        )
        potential = potential_to_store(work, case, field.mesh)
        result = State(comm, record, field, hold(work, potential) if potential else None, case)
    if result.status != "converged" and comm.rank == 0:
        warnings.warn(f"{result.status}: {result.reason}", RuntimeWarning, stacklevel=2)
    return result


def _case_of(state: State, settings: Mapping[str, Any]) -> Case:
    if not isinstance(settings, Mapping):
        raise expected("modes", 'a dict such as {"count": 6}', settings)
    document, record = state.case, state._record
    if "start" in document.pop("evolve", {}):
        raise InputError("modes: this state is an evolve.start, and not a stationary state")
    # Modes that were cut short leave a state that has itself converged, and been checked.
    if record.summary["error_estimate"] is None:
        raise InputError(f"modes: this state is {state.status}; expected a converged one")
    document = with_defaults({**document, "modes": dict(settings)})
    if (case := state._case) is None:
        return load_case(document)
    # The case that made the state still has its functions and arrays.
    spec = read_modes(document, case, None)
    model = replace(case.model, complex_start=True) if case.model.spin else case.model
    return replace(case, model=model, document=document, modes=spec, evolve=None)
