"""The Hessian on the constraint's tangent space, and conjugate gradients for it."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

from parsob.grid.owner import Owner
from parsob.grid.traffic import agreed
from parsob.minimise.iterate import Iterate
from parsob.minimise.multigrid import shell
from parsob.minimise.sobolev import Metric

Reason = PETSc.KSP.ConvergedReason


class ProjectedHessian:
    """Half the energy's second derivative, plus `shift`. It notes a direction that curves down."""

    def __init__(self, state: Iterate) -> None:
        self.state = state
        self.shift = np.zeros_like(state.mu)
        self.frozen = False  # H - mu alone, without the mean field's response
        self.curves_down = False
        self.way_down: PETSc.Vec | None = None

    def mult(self, matrix: PETSc.Mat, h: PETSc.Vec, y: PETSc.Vec) -> None:
        state = self.state
        overlap, curvature = state.energy.hessian(
            state.u, state.mu - self.shift, h, y, frozen=self.frozen, rough=True
        )
        if state.projection.is_spherical:  # the kernel has the overlap already
            state.energy.components.update(y, 1.0, y, -overlap / state.measure.norm, state.u)
        else:
            state.projection.project(y, state.u, state.u)
        if curvature.sum() < 0 and not self.curves_down:
            self.curves_down = True
            if self.way_down is not None:
                h.copy(self.way_down)


class ProjectedCycle:
    """The preconditioner P M."""

    def __init__(self, metric: Metric) -> None:
        self._metric = metric

    def apply(self, pc: PETSc.PC, r: PETSc.Vec, z: PETSc.Vec) -> None:
        self._metric.gradient(r, z)

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        self._metric.ksp.view(viewer)


class TangentSolver(Owner):
    """Makes `ksp` truncated CG: it stops at negative curvature, and when the run must stop."""

    def __init__(self, ksp: PETSc.KSP, metric: Metric, should_stop: Callable[[], bool]) -> None:
        grid = metric.state.grid
        self.ksp, self._should_stop = self.keep(ksp), should_stop
        self.hessian = ProjectedHessian(metric.state)
        self.matrix = self.keep(shell(self.hessian, grid, grid))
        self._first_norm = 0.0
        ksp.setType(PETSc.KSP.Type.CG)
        ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
        ksp.setOperators(self.matrix)
        ksp.setConvergenceTest(self._test)
        pc = self.keep(ksp.getPC())
        pc.setType(PETSc.PC.Type.PYTHON)
        pc.setPythonContext(ProjectedCycle(metric))

    def _test(self, ksp: PETSc.KSP, iteration: int, norm: float) -> int:
        norm = agreed(self.hessian.state.grid.comm, norm)
        if iteration == 0:
            self._first_norm, self.hessian.curves_down = norm, False
        relative, absolute, _, most = ksp.getTolerances()
        if norm <= max(relative * self._first_norm, absolute):
            return Reason.CONVERGED_RTOL
        if self.hessian.curves_down or iteration >= most or (iteration and self._should_stop()):
            return Reason.CONVERGED_ITS  # the line search makes good use of a partial step
        return Reason.ITERATING
