"""One run of one case, as the command and the Python interface share it: resume, solve, save."""

from __future__ import annotations

import math
import os
import re
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from parsob.case import Case, problem_difference, to_toml
from parsob.case.evolve import motion_difference
from parsob.case.modes import modes_suffice
from parsob.dynamics.forecast import disk_bytes
from parsob.errors import InputError, ParsobError
from parsob.monitor import Monitor
from parsob.report.summary import completed
from parsob.runtime.blocks import HeldField, hold
from parsob.runtime.collective import highest, on_root
from parsob.runtime.log import Log
from parsob.runtime.signals import StopSignals
from parsob.solution import Checkpoint, Field, Group, Solution, StoredField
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
    from parsob.storage.frames import FrameFiles, FramesInMemory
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
    # What a Python program can hand to a motion: the solved state, a start, and who gets each row.
    solved: Solution | None = None
    given: StoredField | None = None
    callback: Callable[[dict[str, Any], Field], None] | None = None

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
            save = self._store if self._output else None
            monitor = Monitor(
                self.comm, self.case.solver, self.log, self.signals, save, self._check_room
            )
            try:
                solution = self._parts(monitor, start, checkpoint, files)
            finally:
                self.log.clear()
        if solution.summary["status"] == "interrupted":
            solution.summary["reason"] = monitor.cause
        try:
            return self._store_with_frames(solution), solution.field
        except ParsobError:
            if self.unsaved:
                self.unsaved(completed(solution.summary, self.case, self.comm, 0.0))
            raise

    @property
    def _output(self) -> Destination | None:
        return self.destination if self.save else None

    def _parts(
        self,
        monitor: Monitor,
        start: StoredField | None,
        checkpoint: Checkpoint | None,
        files: ExitStack,
    ) -> Solution:
        """The state, its modes and its motion, as far as the case has them and they get."""
        case, comm = self.case, self.comm
        if case.evolve is None:
            return self._state(monitor, start, checkpoint, files)
        from parsob.dynamics.run import Evolution, before_motion

        solution, given = self.solved, self.given
        moving = checkpoint if checkpoint and "start" in checkpoint.progress else None
        if moving:
            solution = _start_in(moving, comm)
        elif isinstance(case.evolve.start, Path):
            from parsob.storage.start_file import open_start

            given = open_start(case.evolve.start, case, comm, files)
        elif case.evolve.start is None and solution is None:
            solution = self._state(monitor, start, checkpoint, files)
            if solution.summary["status"] != "converged":
                return solution
            monitor.keep(before_motion(solution))
        motion = Evolution(
            case, comm, monitor, solution, given=given, frames=self._frames, callback=self.callback
        )
        return motion.run(moving.progress, moving.groups) if moving else motion.run()

    def _state(
        self,
        monitor: Monitor,
        start: StoredField | None,
        checkpoint: Checkpoint | None,
        files: ExitStack,
    ) -> Solution:
        from parsob import bogoliubov, ground

        case, comm = self.case, self.comm
        if case.modes:
            bogoliubov.prepare(case)
        if case.model.long_range:
            import_module("parsob.grid.lines")  # or a missing pyFFTW would show only in the solve
        start = None if checkpoint else start or self._start(files)
        solution = ground.find_ground_state(case, comm, monitor, start=start, checkpoint=checkpoint)
        if not (case.modes and solution.summary["status"] == "converged"):
            return solution
        searched = {key: value for key, value in solution.summary.items() if key == "search"}
        unfinished = solution.summary | {"status": "interrupted"}
        monitor.keep(replace(solution, summary=unfinished, progress=searched))
        earlier = checkpoint.groups.get("modes") if checkpoint else None
        return bogoliubov.find_modes(case, comm, monitor, solution, earlier)

    @cached_property
    def _frames(self) -> FrameFiles | FramesInMemory | None:
        if not (self.case.evolve and self.case.evolve.frames and self.save):
            return None
        from parsob.storage.frames import FrameFiles, FramesInMemory, tag_of

        if self._output is None:
            return FramesInMemory()
        return FrameFiles(
            self.comm, self._output.absolute, self.comm.bcast(tag_of(self.case.document))
        )

    def _store_with_frames(self, solution: Solution) -> Record:
        """Those of an unfinished motion stay in their own files."""
        frames, count = self._frames, solution.summary.get("evolution", {}).get("frames", 0)
        if frames is None or (self._output and solution.summary["status"] == "interrupted"):
            return self._store(solution)
        from parsob.storage.frames import frames_in

        groups = frames.groups(count)
        if missing := count - len(groups):
            told = f"{missing} of the {count} frames were lost from their folder during the run."
            solution.summary["warnings"].append(told)
        record = self._store(replace(solution, groups={**solution.groups, **groups}))
        frames.discard()
        if self._output is None:
            return record
        return replace(
            record, groups={**solution.groups, **frames_in(self._output.absolute, groups)}
        )

    def _store(self, solution: Solution) -> Record:
        began, mesh, progress = time.perf_counter(), solution.field.mesh, solution.progress
        if "start" in progress and (tag := getattr(self._frames, "tag", None)):
            progress = progress | {"frames": tag}
        record = Record(
            summary=completed(solution.summary, self.case, self.comm, 0.0),
            document=dict(self.case.document),
            mesh=mesh,
            history=solution.history,
            progress=progress,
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
        start = self.case.evolve and self.case.evolve.start
        if (
            isinstance(start, Path)
            and self.resume
            and on_root(self.comm, same_file, start, output.absolute)
        ):
            raise InputError(
                f"Cannot resume {output.path}, which is evolve.start too. Name another."
            )
        output.probe()

    def _check_room(self) -> None:
        """Waits for the first step: of a grid that cannot fit, the solver has more to say."""
        case, output = self.case, self._output
        if output and case.grid.points:
            words = case.model.fields + case.model.components * (not case.self_contained)
            points = math.prod(case.grid.points)
            motion = disk_bytes(case, points)[0] if case.evolve and not self.resume else 0
            output.require_room(8 * words * points + motion)

    def _earlier(self, files: ExitStack) -> Result | None:
        if not (self.resume and self.destination):
            return None
        path = self.destination.path
        if not on_root(self.comm, os.path.exists, path):
            self.log.note(f"there is no {path} to resume from, so the solve starts afresh")
            return None
        earlier = files.enter_context(open_shared(self.destination.absolute, self.comm))
        difference = problem_difference(earlier.document, self.case)
        if "evolution" in earlier.summary:
            difference = difference or motion_difference(earlier.document, self.case.document)
        if difference:
            raise InputError(
                f"Cannot resume from {path}, which holds another problem: {difference}. Name "
                "another result file, or solve afresh with this one as solver.start."
            )
        return earlier

    def _finished(self, earlier: Record) -> bool:
        """A tighter tolerance, or more steps, can take a run further than it went."""
        summary = earlier.summary
        if "evolution" in summary:
            return summary["status"] != "interrupted" and modes_suffice(earlier.document, self.case)
        if summary["status"] == "converged":
            if self.case.evolve or not modes_suffice(earlier.document, self.case):
                return False
            tolerance = self.case.solver.tolerance
            asked = earlier.document["solver"]["tolerance"]
            return bool(tolerance >= min(asked, summary["residual"]))
        return summary["status"] in ("collapsed", "unbound")

    def _checkpoint(self, earlier: Result) -> Checkpoint:
        steps = sum(step.stage != "start" for step in earlier.history)
        motion, progress = earlier.summary.get("evolution"), earlier.progress
        self.log.note(
            f"resuming from {earlier.path}; steps so far: {(motion or {}).get('steps', steps)}"
        )
        if not (self.case.evolve and modes_suffice(earlier.document, self.case)):
            progress = {k: v for k, v in progress.items() if k not in ("start", "effort", "frames")}
        finished = motion and earlier.summary["status"] != "interrupted"
        if self._output and earlier.summary["status"] != "converged" and not finished:
            self._output.adopt()
        field, groups = FileField(self.comm, earlier), stored_groups(self.comm, earlier)
        return Checkpoint(field, earlier.history, progress, groups)

    def _start(self, files: ExitStack) -> StoredField | None:
        path = self.case.solver.start
        if not isinstance(path, Path):
            return None
        try:
            return FileField(self.comm, files.enter_context(open_shared(path, self.comm)))
        except InputError as error:
            raise InputError(f"solver.start: {error}") from error


def _start_in(checkpoint: Checkpoint, comm: MPI.Comm) -> Solution:
    """The finished start of a motion that is not, with its modes if it has them."""
    groups = {}
    if modes := checkpoint.groups.get("modes"):
        held = {name: hold(comm, each) for name, each in modes.fields.items()}
        groups["modes"] = Group(held, modes.leading, modes.tables, modes.notes)
    field, summary = hold(comm, checkpoint.field), checkpoint.progress["start"]
    return Solution(field, summary, checkpoint.history, {}, groups)


def same_file(one: str | os.PathLike[str], other: str | os.PathLike[str]) -> bool:
    return os.path.exists(one) and os.path.exists(other) and os.path.samefile(one, other)
