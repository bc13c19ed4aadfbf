"""Newton's method in the constraint's tangent space, driven by SNES."""

from __future__ import annotations

from collections.abc import Callable

from petsc4py import PETSc

from parsob.grid.owner import Owner
from parsob.minimise.hessian import TangentSolver
from parsob.minimise.line import Line, Move
from parsob.minimise.options import default_options
from parsob.minimise.sobolev import Metric

Reason = PETSc.SNES.ConvergedReason
_MOST_LINEAR = 1500
_SNES_VECTORS = 7  # that SNES and its KSP allocate


class Newton(Owner):
    """Each step goes to the energy's minimum along Newton's direction, so it cannot rise."""

    def __init__(
        self,
        metric: Metric,
        prefix: str,
        *,
        tolerance: float,
        widest: float,
        damped: bool,
        converged: Callable[[], bool],
        after_step: Callable[[Move, int], bool],
        should_stop: Callable[[], bool],
    ) -> None:
        """`after_step` gets the move and its linear iterations, and says whether to go on."""
        self._metric, self._state = metric, metric.state
        self._tolerance, self._widest, self._damped = tolerance, widest, damped
        self._converged, self._after_step = converged, after_step
        self._move: Move | None = None
        self._error: BaseException | None = None
        self._snes = snes = self.keep(PETSc.SNES().create(self._state.grid.comm))
        snes.setOptionsPrefix(prefix or None)
        snes.setType(PETSc.SNES.Type.NEWTONLS)
        self._linear = self.keep(TangentSolver(snes.getKSP(), metric, should_stop))
        self._linear.ksp.setTolerances(max_it=_MOST_LINEAR)
        snes.setFunction(self._residual, self._state.r)
        snes.setJacobian(self._prepare, self._linear.matrix)
        snes.setConvergenceTest(self._test)
        snes.setLineSearchPreCheck(self._search_line)
        snes.setMaxKSPFailures(2**30)
        self._forcing = not PETSc.Options(prefix or None).hasName("ksp_rtol")
        with default_options(prefix, snes_linesearch_type="basic"):
            snes.setFromOptions()

    def solve(self) -> None:
        self._state.grid.require_room(_SNES_VECTORS)
        try:
            self._snes.solve(None, self._state.u)
        except PETSc.Error:
            self._snes.incRef()  # destroying it after a failed allocation would crash
            raise
        if self._error is not None:
            raise self._error

    def _residual(self, snes: PETSc.SNES, u: PETSc.Vec, r: PETSc.Vec) -> None:
        # SNES starts by asking for the residual that descent has just left.
        if self._move is not None or r != self._state.r:
            self._state.evaluate(u, r)

    def _prepare(self, snes: PETSc.SNES, *unused: object) -> None:
        state, residual = self._state, self._state.residual
        if self._metric.drift > max(0.02, residual):
            self._metric.refresh()
        if self._damped:
            # The phase and other symmetries are null directions only at the solution itself.
            self._linear.hessian.shift = residual * state.measure.scale
        if self._forcing:
            enough = max(3 * residual, 0.5 * self._tolerance / max(residual, 1e-300))
            self._linear.ksp.setTolerances(rtol=min(enough, 0.1))

    def _search_line(self, u: PETSc.Vec, step: PETSc.Vec) -> bool:
        """SNES goes on to u - step."""
        self._move = move = Line(self._state, step).best(self._widest)
        self._state.projection.blocks.update(step, 1 - move.keep, u, -move.along, step)
        self._metric.drift += move.angle
        return True

    def _test(self, snes: PETSc.SNES, iteration: int, norms: object) -> int:
        go_on = True
        if iteration and self._move is not None:
            try:
                go_on = self._after_step(self._move, self._linear.ksp.getIterationNumber())
            except Exception as error:  # which PETSc's C frames would dress up as their own
                self._error, go_on = error, False
            go_on = go_on and self._move.gain > 0 and not self._linear.hessian.curves_down
        if self._converged():
            return Reason.CONVERGED_FNORM_RELATIVE
        return Reason.ITERATING if go_on else Reason.DIVERGED_LINE_SEARCH
