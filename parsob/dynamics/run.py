"""A motion in outline: set out, go on leg by leg, and begin again if the error grows too large."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from dataclasses import asdict, replace
from typing import Any, Protocol

import numpy as np
from mpi4py import MPI

from parsob.case.spec import Case
from parsob.dynamics import keeping
from parsob.dynamics.budget import Effort
from parsob.dynamics.frame import Frame
from parsob.dynamics.grids import GridChoice, Regridder
from parsob.dynamics.keeping import WITNESS, Rows
from parsob.dynamics.motion import Course, Motion
from parsob.dynamics.observe import Row
from parsob.dynamics.setting_out import first_planes, first_space, first_twins, walls_that_hold
from parsob.dynamics.start import SolvedStart, Start, Stopped
from parsob.dynamics.steering import free_axes
from parsob.dynamics.stepper import Equation
from parsob.dynamics.timetable import Timetable
from parsob.dynamics.verdicts import Ended, time_text
from parsob.errors import InputError
from parsob.grid.traffic import reduced
from parsob.runtime.blocks import HeldField
from parsob.solution import Field, Group, Solution, StoredField, Watcher

_COARSER = 0.9  # of the motion's points: a witness with fewer has room to be refined
Callback = Callable[[Row, Field], None]


class MotionWatcher(Watcher, Protocol):
    def moved(self, share: float, text: str, snapshot: Callable[[], Solution]) -> None:
        """Follows every leg. `share` of the duration is done; `snapshot` is collective."""


class FrameStore(Protocol):
    def put(self, index: int, frame: Group[Field]) -> None:
        """Collective. It replaces an earlier one of that number."""


def before_motion(start: Solution, effort: Effort | None = None) -> Solution:
    """A checkpoint, from which the start need not be found again."""
    progress = {"start": start.summary, "effort": asdict(effort or Effort())}
    return replace(start, summary=start.summary | {"status": "interrupted"}, progress=progress)


class Evolution:
    """All methods are collective.

    `start` is the solved state, or the top level of a checkpoint; with evolve.start it may be None,
    and `given` is then the user's field unless that is a formula.
    """

    def __init__(
        self,
        case: Case,
        comm: MPI.Comm,
        watcher: MotionWatcher,
        start: Solution | None,
        *,
        given: StoredField | None = None,
        frames: FrameStore | None = None,
        callback: Callback | None = None,
    ) -> None:
        assert case.evolve is not None
        self._case, self._spec, self._comm, self._watcher = case, case.evolve, comm, watcher
        self._top, self._given, self._frames, self._callback = start, given, frames, callback
        self._timetable = Timetable(self._spec, stops_at_rows=callback is not None)
        self._effort, self._rows = Effort(), Rows(self._spec.rows)
        self._motion: Motion | None = None

    def run(
        self,
        progress: Mapping[str, Any] | None = None,
        groups: Mapping[str, Group[StoredField]] | None = None,
    ) -> Solution:
        """Goes on from a checkpoint's `progress` and `groups`, if it is given them."""
        if progress:
            self._effort = Effort(**progress["effort"])
        try:
            with np.errstate(all="ignore"):  # a leg that overflows is noticed, and taken back
                if groups and WITNESS in groups:
                    self._motion = self._make(*keeping.restored(self._case, self._comm, groups))
                    self._rows = Rows(self._spec.rows, groups["evolution"].tables)
                return self._finish()
        finally:
            self._drop()

    def _finish(self) -> Solution:
        try:
            while not self._pass(self._motion or self._set_out()):
                self._drop()
        except Stopped:
            return self._snapshot()
        except Ended as end:
            return self._solution(end.status, end.reason)
        return self._solution("converged", None)

    def _drop(self) -> None:
        if self._motion:
            self._motion.destroy()
        self._motion = None

    def _poll(self) -> None:
        # A start of the user's is described first, or there would be nothing to store.
        if self._top is not None and self._watcher.should_stop():
            raise Stopped

    def _make(self, twins: Any, course: Course, frame: Frame, choice: GridChoice) -> Motion:
        return Motion(
            self._case, twins, course, frame, choice, self._effort, self._timetable, self._poll
        )

    def _first_start(self) -> Start:
        case, comm, source, top = self._case, self._comm, self._spec.start, self._top
        if isinstance(source, tuple):
            return Start(case, comm, source)
        if source is None:
            assert top is not None
            return SolvedStart(case, comm, top, self._watcher)
        stored = HeldField(comm, top.field) if self._given is None and top else self._given
        assert stored is not None
        return Start(case, comm, stored)

    def _set_out(self) -> Motion:
        case, spec, effort = self._case, self._spec, self._effort
        # Afresh for each pass, so that one after a resumption is like any other.
        start, model = self._first_start(), spec.protocol.samples[0].model
        on_grid = any(v.on_grid for v in (*model.potentials, *case.model.potentials))
        choice, accuracy = GridChoice.of(case, on_grid), spec.accuracy * effort.grid
        regridder = Regridder(case, self._comm, choice)
        space, seen = first_space(start, regridder, accuracy, effort.finer)
        with space:
            axes, self._top = space.axes, self._top or start.described(space, self._watcher)
        summary = getattr(start, "summary", self._top.summary)
        mu = np.atleast_1d(summary["chemical_potential"]).tolist()
        equation = Equation(spec.protocol, spec.duration, case.grid.boundary, tuple(mu))
        held = walls_that_hold(model, axes, seen, summary)
        choice.is_trap = [
            each and not grows for each, grows in zip(held, choice.may_grow, strict=True)
        ]
        released = free_axes(equation, start.case.model, summary, choice.may_grow)
        course = Course(start.order, mu, *released)
        course.errors.start = start.error
        least = min(accuracy, spec.accuracy * effort.steps)
        twins = first_twins(start, equation, regridder, axes, seen, least)
        self._motion = motion = self._make(twins, course, Frame.still(len(axes)), choice)
        course.planes = first_planes(start, equation, twins.main)
        self._rows = Rows(spec.rows)
        self._record(motion, [motion.begin()], bool(spec.frames))
        return motion

    def _pass(self, motion: Motion) -> bool:
        """Whether it has reached the end, and need not be repeated."""
        spec, course, effort = self._spec, motion.course, self._effort
        while course.time < spec.duration:
            began = time.perf_counter()
            try:
                leg, rows = motion.advance()
            except InputError as error:  # a value that was fine at the times tried beforehand
                if course.time == 0:
                    raise
                after = f"After {time_text(self._case, course.time)}"
                raise Ended("not converged", f"{after}: {error}. All before is kept.") from None
            finally:
                effort.seconds += time.perf_counter() - began
            if not (spec.step or course.collapsing) and self._needs_another_pass(motion):
                return False
            self._record(motion, rows, leg.pieces[-1].frame)
            motion.require_no_collapse()
            if course.time < spec.duration:
                text = f"{time_text(self._case, course.time):<15} error {motion.estimate:.1e}"
                points = "×".join(str(axis.cells) for axis in motion.twins.main.space.axes)
                self._watcher.moved(
                    course.time / spec.duration, f"{points:>14}  {text}", self._snapshot
                )
        if course.collapsing and not spec.step and motion.estimate > spec.accuracy:
            effort.survives = True
            self._watcher.note(
                "The gas has not collapsed after all, so it is followed more closely."
            )
            return False
        return True

    def _needs_another_pass(self, motion: Motion) -> bool:
        spec, course, choice = self._spec, motion.course, motion.choice
        # On a given grid the difference may still be that of a witness which was too coarse.
        main, witness = (track.space.grid.points for track in motion.twins.tracks)
        refinable = any(choice.may_refine) or witness < _COARSER * main
        may_refine = refinable and not any(choice.tolerated)
        again = self._effort.needs_another_pass(
            course.errors, course.time, spec.duration, spec.accuracy, may_refine
        )
        if again:
            remedy = "shorter steps" if self._effort.failures[-1][2] == "steps" else "a finer grid"
            self._watcher.note(
                f"The error is {motion.estimate:.1e} at {time_text(self._case, course.time)}, "
                f"so the motion begins again with {remedy}."
            )
        return again

    def _record(self, motion: Motion, rows: list[Row], frame: bool) -> None:
        for row in rows:
            self._rows.add(row)
            # Rows of an earlier pass were within the accuracy when the callback had them.
            if self._callback and row["time"] > self._effort.reported:
                self._effort.reported = row["time"]
                self._callback(row, keeping.laboratory_field(motion))
        if frame and self._frames:
            self._frames.put(motion.course.frames, keeping.as_frame(motion))
            motion.course.frames += 1

    def _snapshot(self) -> Solution:
        return self._solution("interrupted", None)

    def _solution(self, status: str, reason: str | None) -> Solution:
        top, motion, effort = self._top, self._motion, self._effort
        assert top is not None
        effort.seconds = float(reduced(self._comm, np.array([effort.seconds]), MPI.MAX)[0])
        if motion is None:
            return before_motion(top, effort)
        resumable = status == "interrupted"
        groups = keeping.as_groups(motion, self._rows, resumable=resumable)
        evolution = keeping.summary_of(motion, groups["evolution"].fields["psi"])
        told = keeping.warnings_of(motion) if status in ("converged", "interrupted") else []
        evolution["warnings"] = told
        summary = top.summary | {"status": status, "reason": reason, "evolution": evolution}
        summary["warnings"] = [*top.summary["warnings"], *told]
        progress = before_motion(top, effort).progress if resumable else {}
        return replace(top, summary=summary, progress=progress, groups={**top.groups, **groups})
