"""Watches a solve from outside: reports progress, asks for checkpoints, and decides to stop."""

from __future__ import annotations

import signal
import time
from collections import deque
from collections.abc import Callable
from typing import TYPE_CHECKING

from parsob.case.spec import SolverSpec
from parsob.errors import MachineError
from parsob.report.table import grid_text
from parsob.runtime.collective import highest
from parsob.runtime.log import Log
from parsob.runtime.signals import StopSignals
from parsob.solution import Solution, Step

if TYPE_CHECKING:
    from mpi4py import MPI

# What a rank can ask for, by urgency, so that one reduction settles it. A signal adds its number.
_GO_ON, _CHECKPOINT, _TIME_LIMIT, _SIGNAL = range(4)
_WORTH_KEEPING = 5.0  # seconds of work, which are stored before the next part of a run begins
_RECENT = 64  # legs of a motion, from whose pace the time left is foreseen
_ATTEMPTS = 3  # checkpoints that may fail in a row: a shared disk is often full only for a while


class Monitor:
    """A Watcher. `cause` says why it stopped the solve, if it did."""

    def __init__(
        self,
        comm: MPI.Comm,
        settings: SolverSpec,
        log: Log,
        signals: StopSignals | None = None,
        save: Callable[[Solution], object] | None = None,
        at_first_step: Callable[[], None] | None = None,
    ) -> None:
        self.cause: str | None = None
        self._comm, self._settings, self._log = comm, settings, log
        self._signals, self._save, self._at_first_step = signals, save, at_first_step
        self._began = self._saved = time.monotonic()
        self._steps = self._failures = 0
        self._due = False
        self._paced: deque[tuple[float, float]] = deque(maxlen=_RECENT)

    def step(self, step: Step, snapshot: Callable[[], Solution]) -> None:
        self._log.step(step)
        self._first_step()
        self._steps += step.stage != "start"
        self._log.progress(
            f"{time.monotonic() - self._began:6.1f} s  {grid_text(step.points):>14}  "
            f"{step.stage:<7}  E/N {step.energy_per_particle:<14.10g}  "
            f"residual {step.residual:.1e}",
            topic=(step.stage, step.points),
        )
        self._checkpoint_if_due(snapshot)

    def moved(self, share: float, text: str, snapshot: Callable[[], Solution]) -> None:
        self._first_step()
        self._steps += 1
        now, paced = time.monotonic(), self._paced
        if paced and share <= paced[-1][1]:  # it has begun again
            paced.clear()
        paced.append((now, share))
        then, before = paced[0]
        left = (
            f"{_span((now - then) * (1 - share) / (share - before))} left" if share > before else ""
        )
        self._log.progress(
            f"{now - self._began:6.1f} s  {text}  {share:4.0%}  {left}", ("motion", bool(left))
        )
        self._checkpoint_if_due(snapshot)

    def keep(self, solution: Solution) -> None:
        """Stores a finished part of the run, if that took a while."""
        if self._save and highest(self._comm, time.monotonic() - self._began > _WORTH_KEEPING):
            self._checkpoint(self._save, solution)

    def _first_step(self) -> None:
        if self._at_first_step:
            self._at_first_step()
            self._at_first_step = None

    def _checkpoint_if_due(self, snapshot: Callable[[], Solution]) -> None:
        if self._save and not self.cause and (self._due or self._settings.checkpoint_every == 0):
            self._checkpoint(self._save, snapshot())

    def should_stop(self) -> bool:
        if self.cause is None:
            wish = highest(self._comm, self._wish())
            self._due = wish == _CHECKPOINT
            if wish == _TIME_LIMIT:
                self.cause = "solver.time_limit was reached"
            elif wish > _SIGNAL:
                self.cause = f"the run received {signal.Signals(wish - _SIGNAL).name}"
        return self.cause is not None

    def note(self, text: str) -> None:
        self._log.note(text)

    def _wish(self) -> int:
        now, limit = time.monotonic(), self._settings.time_limit
        if self._signals and self._signals.received:
            return _SIGNAL + self._signals.received
        # Not before a step is done, or a job that requeues itself might never get anywhere.
        if limit is not None and self._steps and now - self._began >= limit:
            return _TIME_LIMIT
        return _CHECKPOINT if now - self._saved >= self._settings.checkpoint_every else _GO_ON

    def _checkpoint(self, save: Callable[[Solution], object], solution: Solution) -> None:
        try:
            save(solution)
            self._failures = 0
        except MachineError as error:
            self._failures += 1
            if self._failures == _ATTEMPTS:
                raise
            self._log.once(f"warning: a checkpoint failed, and the solve goes on. {error}")
        self._saved, self._due = time.monotonic(), False


def _span(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"
