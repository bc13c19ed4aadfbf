"""One minimisation on one grid: descent, then Newton, and back where Newton cannot go."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from typing import Protocol

from petsc4py import PETSc

from parsob.grid.owner import Owner
from parsob.minimise.descent import descend
from parsob.minimise.iterate import Iterate
from parsob.minimise.line import Move
from parsob.minimise.newton import Newton
from parsob.minimise.pattern_metric import PatternMetric
from parsob.minimise.sobolev import AdaptedMetric, PaperMetric
from parsob.minimise.valley import ValleyJump
from parsob.model.discretisation import event

# Steps that lower neither the residual nor the energy: near rounding, and elsewhere, where
# conjugate descent can take long to beat its own record.
_PATIENCE, _LONG_PATIENCE = 30, 1000


# The residuals at which Newton takes over. Where the energy is not convex it must start closer;
# and vortices creep along curved valleys, where conjugate descent outruns it.
_HANDOVER_CONVEX, _HANDOVER, _HANDOVER_VORTICES = 1e-2, 1e-4, 3e-7
_ROUGH = 5e-5  # a looser tolerance is met before a pattern's softest motions matter
# The widest turn of u in a step. A long one could cross the barrier that keeps a gas from collapse.
_WIDEST, _CAUTIOUS = 3.0, 0.15


@dataclass(frozen=True)
class Goal:
    tolerance: float
    finest: bool = True  # counts towards the observer's iterations, and takes PETSc's options
    most_steps: int = sys.maxsize
    silent: bool = False  # a check's own solve, which is no step towards the result
    as_the_paper: bool = False  # steepest descent in the paper's own metric
    pinned: bool = False  # a lone droplet, which a pattern's soft motions would slide off centre
    enough: Callable[[Iterate], bool] | None = None  # asked after each step; may end it early


class Observer(Protocol):
    """Hears of each step, and may end the minimisation by raising."""

    iterations: dict[str, int]

    def report(self, stage: str, state: Iterate) -> None: ...

    def poll(self) -> None: ...

    def should_stop(self) -> bool: ...


def minimise(state: Iterate, goal: Goal, observer: Observer) -> str | None:
    """Returns why it fell short of the goal, or None."""
    with Schedule(state, goal, observer) as schedule:
        return schedule.finish()


class Schedule(Owner):
    def __init__(self, state: Iterate, goal: Goal, observer: Observer) -> None:
        self.state, self.goal, self.observer = state, goal, observer
        model = state.energy.model
        self._paper, self._convex = goal.as_the_paper, model.is_convex
        self._prefix = "" if goal.finest else "coarse_"
        self._widest = _CAUTIOUS if model.can_collapse else _WIDEST
        counts = observer.iterations
        self._counts = counts if goal.finest else dict.fromkeys(counts, 0)
        self._metric: AdaptedMetric | None = None
        self._jump: ValleyJump | None = None
        self._record, self._gained, self._idle = state.residual, 0.0, 0
        self._enough = False

    def finish(self) -> str | None:
        rotating = self.state.energy.model.frame_rotation
        handover = (
            _HANDOVER_CONVEX if self._convex else _HANDOVER_VORTICES if rotating else _HANDOVER
        )
        goal = self.goal
        if not goal.finest and (goal.tolerance >= _HANDOVER or goal.most_steps < 10 or goal.enough):
            handover = 0.0  # Newton's set-up would not pay
        least_steps = 1
        while not self.converged():
            if reason := self._obstacle():
                return reason
            if self._jump_is_due():
                self._try_jump()
                continue
            with event("Descent"):
                if self._paper:
                    self._descend_as_the_paper(least_steps)
                else:
                    self._descend(handover, least_steps)
            if not self.converged() and not self._obstacle() and self._newton_may_start(handover):
                with event("Newton"):
                    self._newton()
                least_steps = 300 if rotating else 10
        return None

    def _newton_may_start(self, handover: float) -> bool:
        return self._paper or self.state.residual < handover

    def _jump_is_due(self) -> bool:
        return self._jump is not None and self._jump.due

    def _try_jump(self) -> None:
        assert self._jump is not None
        if gain := self._jump.attempt():
            self._after_step("descent", gain)

    def converged(self) -> bool:
        if not self.state.residual <= self.goal.tolerance:
            return self._enough
        # The paper asks for the tolerance in each component of the equation.
        return not self._paper or self.state.r.norm(PETSc.NormType.INFINITY) <= self.goal.tolerance

    def _obstacle(self) -> str | None:
        residual, most = self.state.residual, self.goal.most_steps
        if not residual < float("inf"):
            return "The energy overflowed. Rescale the problem so that its numbers are nearer 1."
        if self._counts["descent"] + self._counts["newton"] >= most:
            return (
                f"It reached solver.max_steps = {most} at a residual of {residual:.1e}. Raise "
                "solver.max_steps; --resume goes on from this result."
            )
        if self._idle >= (_PATIENCE if residual < 100 * self._rounding() else _LONG_PATIENCE):
            return (
                f"It stalled at a residual of {residual:.1e}: {self._idle} steps lowered neither "
                f"that nor the energy. Rounding alone leaves about {self._rounding():.0e} on this "
                "grid. Raise solver.tolerance."
            )
        return None

    def _rounding(self) -> float:
        stiffest = sum(3 / axis.spacing**2 for axis in self.state.grid.axes)
        return float(
            max(1e-16 * (1 + stiffest / self.state.energy.mass / self.state.measure.scale))
        )

    def _after_step(self, stage: str, gain: float, work: int = 1) -> bool:
        """Whether to go on."""
        self._counts[stage] += 1
        self._gained += gain
        if self._jump is not None:
            self._jump.watch(work)
        if isinstance(self._metric, PatternMetric):
            self._metric.adapt()
        self._idle += 1
        if self.state.residual < 0.8 * self._record or self._gained > 1e-14 * self.state.scale:
            self._record, self._gained, self._idle = min(self._record, self.state.residual), 0.0, 0
        if self.goal.silent:
            self.observer.poll()
        else:
            self.observer.report(stage, self.state)
        self._enough = self.goal.enough is not None and self.goal.enough(self.state)
        return not self.converged() and not self._obstacle()

    def _adapted_metric(self) -> AdaptedMetric:
        if self._metric is None:
            self._metric = self.keep(
                AdaptedMetric(self.state, self._prefix)
                if self._convex or self._paper or self.goal.pinned
                else PatternMetric(self.state, self._prefix, flows=self.goal.tolerance < _ROUGH)
            )
            if self.goal.finest and not self._convex and not self._paper:
                self._jump = self.keep(ValleyJump(self._metric, self.observer.poll))
        return self._metric

    def _descend(self, handover: float, least_steps: int) -> None:
        positive = self.state.energy.model.has_positive_minimum
        steps = descend(self._adapted_metric(), self._widest, plain=False, positive=positive)
        with closing(steps):
            for count, move in enumerate(steps, 1):
                if not self._after_step("descent", move.gain):
                    return
                if count >= least_steps and self.state.residual < handover:
                    return
                if self._jump_is_due():
                    return

    def _descend_as_the_paper(self, least_steps: int) -> None:
        state = self.state
        switch = 1e-3 if len(state.grid.axes) == 2 else 1e-4
        with (
            PaperMetric(state, self._prefix) as metric,
            closing(descend(metric, self._widest, plain=True, positive=False)) as steps,
        ):
            for count, move in enumerate(steps, 1):
                if not self._after_step("descent", move.gain):
                    break
                if count >= least_steps and move.gain < switch * abs(state.measure.energy):
                    break
        if state.energy.model.has_positive_minimum:
            state.try_modulus()
        if self._metric is not None:
            self._metric.drift = float("inf")

    def _newton(self) -> None:
        residuals = [self.state.residual]

        def after_step(move: Move, linear: int) -> bool:
            self._counts["linear"] += linear
            residuals.append(self.state.residual)
            # Steps that are long and gain little are better left to descent.
            slow = linear > 50 and residuals[-1] > 0.5 * min(residuals[:-2], default=math.inf)
            return (
                self._after_step("newton", move.gain, linear)
                and not slow
                and not self._jump_is_due()
            )

        with Newton(
            self._adapted_metric(),
            self._prefix,
            tolerance=max(self.goal.tolerance, self._rounding()),
            widest=self._widest,
            damped=not self._convex,
            converged=self.converged,
            after_step=after_step,
            should_stop=self.observer.should_stop,
        ) as newton:
            newton.solve()
