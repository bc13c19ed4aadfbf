"""Newton's method for Hu = mu u where the energy need not be least, driven by SNES."""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc

from parsob.grid.owner import Owner
from parsob.grid.traffic import agreed
from parsob.minimise.hessian import ProjectedCycle, ProjectedHessian
from parsob.minimise.iterate import Iterate
from parsob.minimise.multigrid import shell
from parsob.minimise.options import default_options
from parsob.minimise.schedule import Goal, Observer
from parsob.minimise.sobolev import AdaptedMetric
from parsob.model.discretisation import event

Reason = PETSc.SNES.ConvergedReason
_MOST_LINEAR = 1000
_SNES_VECTORS = 16  # that SNES and MINRES allocate
# A step changes u nowhere by more than this share of its peak. That moves a node or a core by a
# part of its width, which is as far as the linear model holds.
_REACH = 0.25
_LOOSEST = 0.1  # of the linear solves. Solved loosely, they leave soft directions for later
_PATIENCE, _NEAR_ROUNDING_PATIENCE = 60, 4  # steps without a new least residual


def find_saddle(state: Iterate, goal: Goal, observer: Observer) -> str | None:
    """Returns why it fell short of the goal, or None. It ends at the least residual seen."""
    if state.residual <= goal.tolerance:
        return None
    with event("Newton"), Saddle(state, goal, observer) as saddle:
        return saddle.solve()


class Saddle(Owner):
    """The Hessian is indefinite, so MINRES solves for the step, and no energy can guide it.

    The residual may rise on the way: a vortex that moves leaves a wake, which the next step mends.
    """

    def __init__(self, state: Iterate, goal: Goal, observer: Observer) -> None:
        self._state, self._goal, self._observer = state, goal, observer
        grid, prefix = state.grid, "" if goal.finest else "coarse_"
        counts = observer.iterations
        self._counts = counts if goal.finest else dict.fromkeys(counts, 0)
        self._metric = self.keep(AdaptedMetric(state, prefix))
        self._best = self.keep(grid.vector())
        state.u.copy(self._best)
        self._least, self._idle, self._first_norm = state.residual, 0, 0.0
        self._shortfall: str | None = None
        self._error: BaseException | None = None

        self._snes = snes = self.keep(PETSc.SNES().create(grid.comm))
        snes.setOptionsPrefix(prefix or None)
        snes.setType(PETSc.SNES.Type.NEWTONLS)
        snes.setFunction(lambda _, u, r: state.evaluate(u, r), state.r)
        snes.setJacobian(self._prepare, self.keep(shell(ProjectedHessian(state), grid, grid)))
        snes.setConvergenceTest(self._test)
        snes.setLineSearchPreCheck(self._limit)
        snes.setMaxKSPFailures(2**30)
        snes.setTolerances(max_it=2**30)
        snes.setMaxFunctionEvaluations(2**30)
        self._ksp = ksp = self.keep(snes.getKSP())
        ksp.setType(PETSc.KSP.Type.MINRES)
        ksp.setTolerances(max_it=_MOST_LINEAR + 1)
        ksp.setConvergenceTest(self._linear_test)
        pc = self.keep(ksp.getPC())
        pc.setType(PETSc.PC.Type.PYTHON)
        pc.setPythonContext(ProjectedCycle(self._metric))
        with default_options(prefix, snes_linesearch_type="basic"):
            snes.setFromOptions()

    def solve(self) -> str | None:
        state = self._state
        state.grid.require_room(_SNES_VECTORS)
        try:
            self._snes.solve(None, state.u)
        except PETSc.Error:
            self._snes.incRef()  # destroying it after a failed allocation would crash
            raise
        if self._error is not None:
            raise self._error
        if state.residual <= self._goal.tolerance:
            return None
        self._best.copy(state.u)
        state.settle()
        return self._shortfall or self._stalled()

    def _prepare(self, snes: PETSc.SNES, *unused: object) -> None:
        residual = self._state.residual
        self._metric.refresh()
        enough = max(3 * residual, 0.3 * self._goal.tolerance / residual)
        self._ksp.setTolerances(rtol=min(enough, _LOOSEST))

    def _linear_test(self, ksp: PETSc.KSP, iteration: int, norm: float) -> int:
        norm = agreed(self._state.grid.comm, norm)
        if iteration == 0:
            self._first_norm = norm
        elif norm <= ksp.getTolerances()[0] * self._first_norm:
            return PETSc.KSP.ConvergedReason.CONVERGED_RTOL
        elif iteration >= _MOST_LINEAR or self._observer.should_stop():
            return PETSc.KSP.ConvergedReason.CONVERGED_ITS
        return PETSc.KSP.ConvergedReason.ITERATING

    def _limit(self, u: PETSc.Vec, step: PETSc.Vec) -> bool:
        """SNES goes on to u - step, which this keeps near u and on the constraints."""
        state, blocks = self._state, self._metric.components
        rows = (v.array_r.reshape(blocks.count, v.array_r.size // blocks.count) for v in (u, step))
        peak, change = state.grid.max(np.array([abs(r).max(axis=1, initial=0) for r in rows]))
        excess = float(np.max(change / (_REACH * peak)))
        if not np.isfinite(excess):
            step.zeroEntries()
            return True
        blocks.update(step, 1.0, u, -1 / max(excess, 1), step)
        state.projection.normalise(step)
        blocks.update(step, 1.0, u, -1.0, step)
        return True

    def _test(self, snes: PETSc.SNES, iteration: int, norms: object) -> int:
        try:
            if iteration:
                self._after_step()
        except Exception as error:  # which PETSc's C frames would dress up as their own
            self._error = error
        if self._error is None and self._state.residual <= self._goal.tolerance:
            return Reason.CONVERGED_FNORM_RELATIVE
        return Reason.DIVERGED_LINE_SEARCH if self._error or self._shortfall else Reason.ITERATING

    def _after_step(self) -> None:
        state, goal = self._state, self._goal
        self._counts["newton"] += 1
        self._counts["linear"] += self._ksp.getIterationNumber()
        self._idle = 0 if state.residual < 0.9 * self._least else self._idle + 1
        if state.residual < self._least:
            self._least = state.residual
            state.u.copy(self._best)
        if goal.silent:
            self._observer.poll()
        else:
            self._observer.report("newton", state)
        if self._counts["descent"] + self._counts["newton"] >= goal.most_steps:
            self._shortfall = (
                f"It reached solver.max_steps = {goal.most_steps} at a residual of "
                f"{self._least:.1e}. Raise solver.max_steps; --resume goes on from this result."
            )
        elif self._idle >= (_NEAR_ROUNDING_PATIENCE if self._near_rounding() else _PATIENCE):
            self._shortfall = self._stalled()

    def _near_rounding(self) -> bool:
        state = self._state
        stiffest = sum(3 / axis.spacing**2 for axis in state.grid.axes) / state.energy.mass.min()
        return bool(self._least < 1e-14 * (1 + stiffest / state.scale))

    def _stalled(self) -> str:
        advice = (
            "Rounding leaves about that much on this grid. Raise solver.tolerance."
            if self._near_rounding()
            else "There may be no stationary state near solver.start, as for a vortex or a "
            "soliton that would move. Try a closer start, or follow the branch with a sweep."
        )
        return f"Newton's method stalled at a residual of {self._least:.1e}. {advice}"
