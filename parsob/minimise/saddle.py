"""Newton's method for Hu = mu u where the energy need not be least, driven by SNES."""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc

from parsob.grid.owner import Owner
from parsob.grid.traffic import agreed
from parsob.minimise.hessian import ProjectedHessian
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
_REACH = 0.4
_SHORT = 3e-3  # in the same measure: a shorter step stays in its valley
_CONTRACTION = 0.3  # corrections shrink at least this fast, unless they follow a valley too
_MOST_HELD = 8  # directions, and corrections after one long step
_VALLEY = 2e-2  # with a smaller residual, a long step is one along a valley
_LOOSEST = 0.01  # of the linear solves
_PROGRESS = 0.9  # a fall of the residual by this factor
_PATIENCE, _NEAR_ROUNDING_PATIENCE = 40, 4  # long steps without such progress


def find_saddle(state: Iterate, goal: Goal, observer: Observer) -> str | None:
    """Returns why it fell short of the goal, or None. It ends at the least residual seen."""
    if state.residual <= goal.tolerance:
        return None
    with event("Newton"), Saddle(state, goal, observer) as saddle:
        return saddle.solve()


class _HeldCycle:
    """The preconditioner P M, which also keeps a step orthogonal to the `held` unit vectors."""

    def __init__(self, metric: AdaptedMetric, work: PETSc.Vec) -> None:
        self._metric, self._work = metric, work
        self.held: list[np.ndarray] = []

    def apply(self, pc: PETSc.PC, r: PETSc.Vec, z: PETSc.Vec) -> None:
        r.copy(self._work)
        self._project(self._work)
        self._metric.gradient(self._work, z)
        self._project(z)

    def hold(self, step: PETSc.Vec) -> None:
        state = self._metric.state
        step.copy(self._work)
        state.projection.project(self._work, state.u, state.u)
        self._project(self._work)
        values = self._work.array_r
        (square,) = state.grid.sum(np.array([values @ values]))
        self.held.append(values / np.sqrt(square))

    def refresh(self) -> None:
        """As u moves they must stay tangent to the constraints, or P would not commute."""
        self._metric.refresh()
        earlier, self.held = self.held, []
        for direction in earlier:
            self._work.array[...] = direction
            self.hold(self._work)

    def _project(self, vector: PETSc.Vec) -> None:
        if self.held:
            shares = self._metric.state.grid.sum(np.array([d @ vector.array_r for d in self.held]))
            for share, direction in zip(shares, self.held, strict=True):
                vector.array[...] -= share * direction


class Saddle(Owner):
    """The Hessian is indefinite, so MINRES solves for the step, and no energy can guide it.

    A soliton or a vortex moves along a soft, curved valley. A straight step leaves the valley, and
    out there even the sign of its curvature is wrong. So after a long step its direction is held,
    as in continuation, while further steps lead back to the valley's floor.
    """

    def __init__(self, state: Iterate, goal: Goal, observer: Observer) -> None:
        self._state, self._goal, self._observer = state, goal, observer
        grid, prefix = state.grid, "" if goal.finest else "coarse_"
        counts = observer.iterations
        self._counts = counts if goal.finest else dict.fromkeys(counts, 0)
        self._metric = self.keep(AdaptedMetric(state, prefix))
        self._best = self.keep(grid.vector())
        state.u.copy(self._best)
        self._least = self._record = state.residual
        self._idle, self._first_norm = 0, 0.0
        self._cycle = _HeldCycle(self._metric, self.keep(grid.vector()))
        self._on_floor = False
        self._lengths: list[float] = []  # of the last long step and of its corrections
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
        pc.setPythonContext(self._cycle)
        with default_options(prefix, snes_linesearch_type="basic"):
            snes.setFromOptions()

    def solve(self) -> str | None:
        state = self._state
        state.grid.require_room(_SNES_VECTORS + _MOST_HELD)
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
        self._cycle.refresh()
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
        length = float(np.max(change / peak))
        if not np.isfinite(length):
            step.zeroEntries()
            length = 0.0
        share = self._plan(step, length) * _REACH / max(length, _REACH)
        blocks.update(step, 1.0, u, -share, step)
        state.projection.normalise(step)
        blocks.update(step, 1.0, u, -1.0, step)
        return True

    def _plan(self, step: PETSc.Vec, length: float) -> bool:
        """Whether to take this step. Also chooses what the next ones may not change."""
        lengths, cycle = self._lengths, self._cycle
        if not lengths:
            if length < _SHORT or self._state.residual > _VALLEY:
                return True
            # The floor that was reached lies askew, across the valley's earlier direction.
            taken = self._on_floor or length < _REACH / 4
            self._on_floor = not taken
        elif length < _SHORT or len(lengths) == _MOST_HELD:
            lengths.clear()
            cycle.held.clear()
            return length < _SHORT
        else:
            taken = length < _REACH / 2
        if not (taken and lengths and length < _CONTRACTION * lengths[-1]):
            cycle.hold(step)
        lengths.append(min(length, _REACH))
        return taken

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
        self._idle += not self._lengths
        if state.residual < _PROGRESS * self._record:
            self._record, self._idle = state.residual, 0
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
