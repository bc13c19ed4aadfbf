"""One run of one case, as the command and the Python interface share it: resume, solve, save."""

from __future__ import annotations

import math
import os
import re
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from parsob.case import Case, problem_difference, to_toml
from parsob.errors import InputError, ParsobError
from parsob.monitor import Monitor
from parsob.report.summary import completed
from parsob.runtime.blocks import HeldField, hold
from parsob.runtime.collective import highest, on_root
from parsob.runtime.log import Log
from parsob.runtime.signals import StopSignals
from parsob.solution import Checkpoint, Field, Solution, StoredField
from parsob.storage.record import Record
from parsob.storage.stored import (
    FileField,
    held_record,
    open_shared,
    potential_to_store,
    stored_groups,
)

if TYPE_CHECKING:
    from mpi4py import MPI

    from parsob.storage.destination import Destination
    from parsob.storage.result import Result


@dataclass
class Job:
    """Make and use it on all ranks, inside `guarded` and after `start_petsc`."""

    case: Case
    comm: MPI.Comm
    log: Log
    signals: StopSignals | None = None
    destination: Destination | None = None
    save: bool = True  # if not, the destination serves only to resume from
    resume: bool = False
    # Gets the summary of a solve whose result could not be written, before the error is raised.
    unsaved: Callable[[dict[str, Any]], None] | None = None

    def solve(self, start: StoredField | None = None) -> tuple[Record, Field]:
        """`start` takes the place of solver.start; HeldField makes one of an earlier Field."""
        self._require_same_case()
        with ExitStack() as files:
            earlier = self._earlier(files)
            if earlier and self._finished(earlier):
                self.log.note(f"{earlier.path} is finished, so there is nothing to resume")
                field = hold(self.comm, FileField(self.comm, earlier))
                return held_record(self.comm, earlier), field
            if self._output:
                self._try_output(self._output)
            checkpoint = self._checkpoint(earlier) if earlier else None
            start = None if checkpoint else start or self._start(files)
            solution = self._find(start, checkpoint)
        try:
            return self._store(solution), solution.field
        except ParsobError:
            if self.unsaved:
                self.unsaved(completed(solution.summary, self.case, self.comm, 0.0))
            raise

    @property
    def _output(self) -> Destination | None:
        return self.destination if self.save else None

    def _find(self, start: StoredField | None, checkpoint: Checkpoint | None) -> Solution:
        from parsob.ground import find_ground_state

        save = self._store if self._output else None
        monitor = Monitor(
            self.comm, self.case.solver, self.log, self.signals, save, self._check_room
        )
        try:
            solution = find_ground_state(
                self.case, self.comm, monitor, start=start, checkpoint=checkpoint
            )
        finally:
            self.log.clear()
        if solution.summary["status"] == "interrupted":
            solution.summary["reason"] = monitor.cause
        return solution

    def _store(self, solution: Solution) -> Record:
        began, mesh = time.perf_counter(), solution.field.mesh
        record = Record(
            summary=completed(solution.summary, self.case, self.comm, 0.0),
            document=dict(self.case.document),
            mesh=mesh,
            history=solution.history,
            progress=solution.progress,
            units=self.case.units,
            mixture=self.case.stacked,
            groups=solution.groups,
        )

        def final_summary() -> dict[str, Any]:
            nonlocal record
            summary = completed(solution.summary, self.case, self.comm, time.perf_counter() - began)
            record = replace(record, summary=summary)
            return summary

        if self._output:
            arrays: dict[str, StoredField] = {"psi": HeldField(self.comm, solution.field)}
            if potential := potential_to_store(self.comm, self.case, mesh):
                arrays["potential"] = potential
            self._output.write(record, arrays, final_summary)
        return record

    def _require_same_case(self) -> None:
        # Nodes may reach one file by different paths, and round a function's values differently.
        text = re.sub(r"(?m)^file = .*|<python function[^>]*>", "", to_toml(self.case.document))
        if highest(self.comm, self.comm.bcast(text) != text):
            raise InputError(
                "The ranks were given different cases. All ranks of a solve need the same one; "
                "to solve several at once, split the communicator."
            )

    def _try_output(self, output: Destination) -> None:
        trap_file = self.case.document["trap"].get("file")
        if trap_file and on_root(self.comm, same_file, trap_file, output.absolute):
            raise InputError(f"The result {output.path} would replace trap.file. Name another.")
        output.probe()

    def _check_room(self) -> None:
        """Waits for the first step: of a grid that cannot fit, the solver has more to say."""
        case, output = self.case, self._output
        if output and case.grid.points:
            words = case.model.fields + case.model.components * (not case.self_contained)
            output.require_room(8 * words * math.prod(case.grid.points))

    def _earlier(self, files: ExitStack) -> Result | None:
        if not (self.resume and self.destination):
            return None
        path = self.destination.path
        if not on_root(self.comm, os.path.exists, path):
            self.log.note(f"there is no {path} to resume from, so the solve starts afresh")
            return None
        earlier = files.enter_context(open_shared(self.destination.absolute, self.comm))
        if difference := problem_difference(earlier.document, self.case):
            raise InputError(
                f"Cannot resume from {path}, which holds another problem: {difference}. Name "
                "another result file, or solve afresh with this one as solver.start."
            )
        return earlier

    def _finished(self, earlier: Record) -> bool:
        """A tighter tolerance, or more steps, can take a run further than it went."""
        summary = earlier.summary
        if summary["status"] == "converged":
            tolerance = self.case.solver.tolerance
            asked = earlier.document["solver"]["tolerance"]
            return bool(tolerance >= min(asked, summary["residual"]))
        return summary["status"] in ("collapsed", "unbound")

    def _checkpoint(self, earlier: Result) -> Checkpoint:
        steps = sum(step.stage != "start" for step in earlier.history)
        self.log.note(f"resuming from {earlier.path}; steps so far: {steps}")
        if self._output and earlier.summary["status"] != "converged":
            self._output.adopt()
        field, groups = FileField(self.comm, earlier), stored_groups(self.comm, earlier)
        return Checkpoint(field, earlier.history, earlier.progress, groups)

    def _start(self, files: ExitStack) -> StoredField | None:
        path = self.case.solver.start
        if not isinstance(path, Path):
            return None
        try:
            return FileField(self.comm, files.enter_context(open_shared(path, self.comm)))
        except InputError as error:
            raise InputError(f"solver.start: {error}") from error


def same_file(one: str | os.PathLike[str], other: str | os.PathLike[str]) -> bool:
    return os.path.exists(one) and os.path.exists(other) and os.path.samefile(one, other)
