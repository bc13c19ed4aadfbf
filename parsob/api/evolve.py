"""The Python interface: `evolve`."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from parsob.api.arguments import Draft, Progress, log_for
from parsob.api.start import held_start
from parsob.api.state import State, holders
from parsob.case import Case, load_case, unit_warnings, with_overrides
from parsob.case.evolve import GivenField, read_evolve
from parsob.case.schema import with_defaults
from parsob.errors import InputError
from parsob.inputs.messages import expected
from parsob.inputs.notes import collected_notes
from parsob.job import Job
from parsob.runtime.blocks import fetch, hold, nothing, whole
from parsob.runtime.collective import guarded, together
from parsob.runtime.startup import start_petsc
from parsob.runtime.threads import one_thread_meanwhile
from parsob.solution import Field, Solution, StoredField
from parsob.storage.frames import PREFIX
from parsob.storage.start_file import require_resolved
from parsob.storage.stored import potential_to_store

if TYPE_CHECKING:
    from mpi4py import MPI


class Moment:
    """What a callback is given: each observable of one row as an attribute, and the field."""

    def __init__(self, comm: MPI.Comm, row: dict[str, Any], field: Field, stacked: bool) -> None:
        self._comm, self._field, self._stacked = comm, field, stacked
        self.__dict__.update(row)
        self.summary, self.axes = row, field.mesh.axes

    def gather(self) -> np.ndarray | None:
        """Collective, and only within the callback: as `State.gather`."""
        points, root = self._field.mesh.points, self._comm.rank == 0
        values = fetch(self._comm, self._field, whole(points) if root else nothing(points))
        return (values if self._stacked else values[0]) if root else None


def evolve(
    state: State,
    settings: Mapping[str, Any],
    callback: Callable[[Moment], object] | None = None,
    *,
    output: str | os.PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: Progress = False,
) -> State:
    """A new state with the motion from this one, which its `evolution` describes.

    All ranks that hold `state` call it together. A motion that `state` has is replaced; to go on
    from its end, give {"start": state}.

    settings: the section [evolve], such as {"duration": 10, "trap": {"frequencies": 0}}.
        A potential may be a function of the coordinates and t, and any number a function of t.
    callback: called on every rank at each row of observables, once, with a `Moment`.
    output, resume, overwrite, progress: as for `solve`.
    """
    comm = holders(state)
    with guarded(comm) as work:
        with together(work):
            if resume and output is None:
                raise InputError("resume: needs `output`, the file to resume from")
            if callback is not None and not callable(callback):
                raise expected("callback", "a function", callback)
            case = _case_of(state, settings)
        mesh = state._field.mesh  # on which an array lies
        grid = replace(
            case.grid, points=mesh.points, half_width=mesh.half_width, center=mesh.center
        )
        given = given_start(work, replace(case, grid=grid))
        start_petsc(comm=work)
        log = log_for(work, progress)
        job = Job(case, work, log, resume=resume, given=given)
        if output is not None:
            from parsob.storage.destination import Destination

            job.destination = Destination(output, work, log, overwrite=overwrite)
        if callback is not None:

            def told(row: dict[str, Any], field: Field) -> None:
                with together(work):
                    callback(Moment(work, dict(row), field, case.stacked))

            job.callback = told
        assert case.evolve is not None
        job.solved = None if case.evolve.start else _solution_of(state, case)
        with one_thread_meanwhile():
            record, field = job.solve()
        potential = state._potential
        if job.solved is None:
            sampled = potential_to_store(work, case, field.mesh)
            potential = hold(work, sampled) if sampled else None
        result = State(comm, record, field, potential, case)
    if result.status != "converged" and comm.rank == 0:
        warnings.warn(f"{result.status}: {result.reason}", RuntimeWarning, stacklevel=2)
    return result


def take_given(draft: Draft) -> None:
    """Wraps an evolve.start that is in memory, which a case could not hold."""
    section = draft.document.get("evolve")
    start = section.get("start") if isinstance(section, Mapping) else None
    parts = start if isinstance(start, list | tuple) else [start]
    if isinstance(start, State) or (parts and all(isinstance(p, np.ndarray) for p in parts)):
        draft.set("evolve.start", GivenField(start))


def given_start(comm: MPI.Comm, case: Case) -> StoredField | None:
    """Collective: the field of an evolve.start that `take_given` has wrapped."""
    if case.evolve is None or not isinstance(case.evolve.start, GivenField):
        return None
    source = case.evolve.start.source
    try:
        if isinstance(source, State) and (last := source._record.groups.get("evolution")):
            require_resolved(last)
            source = State(source._comm, source._record, last.fields["psi"], None)
        return held_start(comm, case, source)
    except InputError as error:
        raise InputError(f"evolve.start: {str(error).removeprefix('start: ')}") from None


def _case_of(state: State, settings: Mapping[str, Any]) -> Case:
    """The state's own case keeps its Python functions, which its document cannot."""
    if not isinstance(settings, Mapping):
        raise expected("evolve", 'a dict such as {"duration": 10}', settings)
    document, record = state.case, state._record
    was_given = "start" in document.pop("evolve", {})
    case = state._case or load_case(document)
    draft = Draft(document | {"evolve": dict(settings)})
    if settings.get("start") is None and was_given:
        draft.set(
            "evolve.start", State(state._comm, replace(record, groups={}), state._field, None)
        )
    elif settings.get("start") is None and record.summary["error_estimate"] is None:
        raise InputError(
            f"evolve: this state is {state.status}; expected a converged one. To set it moving "
            'all the same, give {"start": state}'
        )
    if draft.document["evolve"].get("start") is not None or "modes" not in record.summary:
        draft.document.pop("modes", None)
        case = replace(case, modes=None)
    take_given(draft)
    document = with_defaults(with_overrides(draft.document, ()))
    with collected_notes() as notes:
        spec = read_evolve(document, case, None)
    return replace(case, evolve=spec, document=document, notes=(*case.notes, *notes))


def _solution_of(state: State, case: Case) -> Solution:
    """Without an earlier motion, and without the warnings that storing it will add again."""
    record, summary = state._record, state.summary
    summary.update(status="converged", reason=None)
    earlier = summary.pop("evolution", {})
    dropped = [*earlier.get("warnings", []), *unit_warnings(case, summary)]
    summary["warnings"] = [text for text in summary["warnings"] if text not in dropped]
    groups = {k: g for k, g in record.groups.items() if not k.startswith(("evolution", PREFIX))}
    return Solution(state._field, summary, record.history, {}, groups)
