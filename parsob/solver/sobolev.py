"""The Sobolev metric: M, and the projection P h = h - <u, h> / <u, Mu> Mu."""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc

from parsob.grid.owner import Owner
from parsob.kernels import native
from parsob.solver.iterate import Iterate
from parsob.solver.multigrid import Multigrid

FLOOR = 0.05  # of the weight, relative to s


class Metric(Owner):
    """M is the KSP's solve, and P is orthogonal in the inner product <f, M^-1 g>."""

    def __init__(self, state: Iterate, prefix: str) -> None:
        self.state, self.components = state, state.energy.components
        self.multigrid = self.keep(Multigrid(state.energy.family, state.grid))
        self.normal = self.keep(state.grid.vector())  # Mu
        self.ksp = self.keep(PETSc.KSP().create(state.grid.comm))
        self.ksp.setOptionsPrefix(prefix + "sobolev_")
        self.define()
        self.multigrid.configure(self.keep(self.ksp.getPC()))
        self.ksp.setFromOptions()
        self.drift = np.inf  # the angle that u has turned since the last refresh

    def define(self) -> None:
        raise NotImplementedError

    def refresh(self) -> None:
        self.ksp.solve(self.state.u, self.normal)
        self.drift = 0.0

    def gradient(self, r: PETSc.Vec, z: PETSc.Vec, *, slopes: bool = False) -> np.ndarray:
        """Sets z = P M r, in one reduction. With `slopes`, returns <r, z> before and after."""
        u, dots = self.state.u, self.components.dots
        before = dots(*[(r, z)] * slopes)
        self.ksp.solve(r, z)
        pairs = [(u, z)] + [(u, self.normal)] + [(r, z), (r, self.normal)] * slopes
        sums = self.state.grid.sum(np.concatenate([dots(*pairs), before]))
        along = sums[0] / sums[1]
        self.components.update(z, 1.0, z, -along, self.normal)
        return np.array([sums[4].sum(), (sums[2] - along * sums[3]).sum()]) if slopes else sums[:0]


class AdaptedMetric(Metric):
    """M is one V-cycle for a + W*W/2, whose weight a(x) mimics the Hessian."""

    def define(self) -> None:
        self.ksp.setType(PETSc.KSP.Type.PREONLY)
        self.ksp.setOperators(self.multigrid.operator)

    def refresh(self, *, frozen: bool = False) -> None:
        """`frozen` mimics H - mu instead, which lacks the mean field's response."""
        state = self.state
        # The phase of a complex field feels no response either.
        bias = np.array([0.0 if frozen else 2.0 if state.energy.parts == 1 else 0.5])
        floor = FLOOR * state.measure.scale
        if frozen:
            floor = np.minimum(
                floor, np.maximum(state.measure.share("kinetic"), state.energy.box_energy)
            )
        weight = self.multigrid.weight
        native.sobolev_weight(
            state.energy.model, state.mu, floor, state.u.array_r, bias, weight.array
        )
        self.multigrid.spread_weight()
        super().refresh()


class PaperMetric(Metric):
    """M = (I + W*W)^-1, solved by conjugate gradients with multigrid."""

    def define(self) -> None:
        # The V-cycle's operator is half of I + W*W; no step depends on that factor.
        self.multigrid.weight.set(0.5)
        self.multigrid.spread_weight()
        operator, kinetic = self.multigrid.operator, self.state.energy.paper
        if kinetic is not None:
            operator = self.keep(kinetic.gradient.transposeMatMult(kinetic.gradient))
            operator.shift(1.0)
        self.ksp.setType(PETSc.KSP.Type.CG)
        self.ksp.setTolerances(rtol=1e-6)
        self.ksp.setOperators(operator, self.multigrid.operator)
