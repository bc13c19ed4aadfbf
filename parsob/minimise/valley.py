"""Long steps along a curved valley, such as a vortex pattern turning against the grid's pull."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import closing
from itertools import islice

from petsc4py import PETSc

from parsob.grid.owner import Owner
from parsob.grid.traffic import agreed
from parsob.minimise.descent import descend
from parsob.minimise.sobolev import Metric

_WORK = 100  # iterations between attempts, and for each one's relaxation
_SETTLED = 3e-5  # below this residual u lies on the valley's floor


class ValleyJump(Owner):
    """A straight step soon climbs the valley's side. So jump on in the direction that u has been
    drifting, descend from there, and keep the result if it is lower than where the jump began.
    """

    def __init__(self, metric: Metric, poll: Callable[[], None]) -> None:
        self._metric, self._state, self._poll = metric, metric.state, poll
        self._anchor: PETSc.Vec | None = None  # where u was; while `due`, its drift since
        self._work, self._interval, self._angle, self._drifted = 0, _WORK, 0.1, 0.0

    @property
    def due(self) -> bool:
        return self._drifted > 0

    def watch(self, iterations: int) -> None:
        """Follows every step. A jump is due if u has lately drifted, but by less than a jump."""
        u = self._state.u
        self._work += iterations
        if self._anchor is None:
            if self._work >= _WORK // 2:  # most solves end before this, and save the memory
                self._anchor, self._work = self.keep(self._state.grid.vector()), 0
                u.copy(self._anchor)
        elif self._work >= self._interval and self._state.residual < _SETTLED and not self.due:
            self._anchor.aypx(-1.0, u)
            self._drifted = agreed(self._state.grid.comm, self._anchor.norm() / u.norm())
            if not 1e-3 < self._drifted < self._angle:
                self._start_again()

    def attempt(self) -> float:
        """Returns the fall of E/N."""
        before = self._state.measure.energy
        if self._state.try_change(self._jump):
            self._work, self._drifted, self._interval = _WORK // 2, 0.0, _WORK
            self._angle = min(1.5 * self._angle, 0.3)
        else:
            self._interval, self._angle = 2 * self._interval, self._angle / 2
            self._metric.drift = float("inf")
            self._start_again()
        return max(before - self._state.measure.energy, 0.0)

    def _jump(self) -> None:
        u, drift, factor = self._state.u, self._anchor, self._angle / self._drifted
        assert drift is not None
        u.axpy(factor, drift)
        drift.axpby(1.0, -factor, u)  # the anchor again: where the jump began
        self._state.settle()
        self._metric.drift = float("inf")
        with closing(descend(self._metric, 0.15, plain=False, positive=False)) as steps:
            for _ in islice(steps, _WORK):
                self._poll()

    def _start_again(self) -> None:
        self._state.u.copy(self._anchor)
        self._work, self._drifted = 0, 0.0
