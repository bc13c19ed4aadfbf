"""The Sobolev metric: M, the inverse of a + W*W, which turns a gradient into a direction."""

from __future__ import annotations

from types import SimpleNamespace

import numpy as np
from petsc4py import PETSc

from parsob.grid.owner import Owner
from parsob.grid.traffic import agree_on_convergence
from parsob.kernels import native
from parsob.minimise.cosines import CosineInverse
from parsob.minimise.iterate import Iterate
from parsob.minimise.multigrid import Multigrid, shell

FLOOR = 0.05  # of the weight, relative to s
# In a well, zero-point energy makes up for V < mu. This share of the deficit stays in the weight,
# so that modes which move atoms between wells, or along a cigar, look as soft as they are.
_DIP = 0.9
_SETTLED = 0.1  # with a larger residual, mu may be far above the ground state's
_KRYLOV_VECTORS = 5  # the room that the solve for the paper's M takes


class Metric(Owner):
    """M is the KSP's solve, and P is orthogonal in the inner product <f, M^-1 g>."""

    def __init__(self, state: Iterate, prefix: str) -> None:
        self.state, self.components = state, state.energy.components
        self.normal = self.keep(state.grid.vector())  # Mu
        self.ksp = self.keep(PETSc.KSP().create(state.grid.comm))
        self.ksp.setOptionsPrefix(prefix + "sobolev_")
        self.drift = np.inf  # the angle that u has turned since the last refresh

    def _use_multigrid(self) -> Multigrid:
        multigrid = self.keep(Multigrid(self.state.energy.grids, self.state.grid))
        self.ksp.setOperators(multigrid.operator)
        multigrid.configure(self.keep(self.ksp.getPC()))
        return multigrid

    def refresh(self) -> None:
        self.ksp.solve(self.state.u, self.normal)
        self.drift = 0.0

    def gradient(self, r: PETSc.Vec, z: PETSc.Vec, *, slope: bool = False) -> float:
        """Sets z to the projected Sobolev gradient P M r. With `slope`, returns <r, z>."""
        self.ksp.solve(r, z)
        return self.state.projection.project(z, self.state.u, self.normal, r if slope else None)


class AdaptedMetric(Metric):
    """M is one V-cycle for a + W*W/2, whose weight a(x) mimics the Hessian."""

    def __init__(self, state: Iterate, prefix: str) -> None:
        super().__init__(state, prefix)
        self.ksp.setType(PETSc.KSP.Type.PREONLY)
        self.multigrid = self._use_multigrid()
        self.ksp.setFromOptions()
        agree_on_convergence(state.grid.comm, self.ksp)

    def refresh(self, *, frozen: bool = False) -> None:
        """`frozen` mimics H - mu instead, which lacks the mean field's response."""
        state = self.state
        # The phase of a complex field feels no response either.
        bias = np.array([0.0 if frozen else 2.0 if state.energy.parts == 1 else 0.5])
        floor = FLOOR * state.measure.scale
        if frozen:
            floor = np.minimum(floor, np.maximum(state.measure.kinetic, state.energy.box_energy))
        weight = self.multigrid.weight
        model = state.energy.model
        settled = model.is_convex and model.has_positive_minimum and state.residual < _SETTLED
        dip = np.array([_DIP * (settled and not frozen)])
        native.sobolev_weight(
            state.energy.described, state.mu, floor, state.u.array_r, bias, dip, weight.array
        )
        if (spin := state.energy.spin) is not None:
            for field, above in zip(state.grid.view(weight), spin.level_spacings(), strict=True):
                field += state.energy.mass[0] * above
        self.multigrid.spread_weight(floor * state.energy.mass if dip[0] else None)
        super().refresh()


class PaperMetric(Metric):
    """M = (I + W*W)^-1, solved by conjugate gradients. No step depends on the factor 2 it has."""

    def __init__(self, state: Iterate, prefix: str) -> None:
        super().__init__(state, prefix)
        grid, kinetic = state.grid, state.energy.paper
        self.ksp.setType(PETSc.KSP.Type.CG)
        self.ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
        self.ksp.setTolerances(rtol=1e-4)
        if kinetic is None or len(grid.axes) == 1:  # where the paper's W is the plain gradient
            multigrid = self._use_multigrid()
            multigrid.weight.set(0.5)
            multigrid.spread_weight()
        else:  # PETSc gets the methods alone, or it would call their owners' `destroy`
            self.ksp.setOperators(self.keep(shell(SimpleNamespace(mult=kinetic.mult), grid, grid)))
            pc = self.keep(self.ksp.getPC())
            pc.setType(PETSc.PC.Type.PYTHON)
            pc.setPythonContext(SimpleNamespace(apply=self.keep(CosineInverse(grid)).apply))
        self.ksp.setFromOptions()
        agree_on_convergence(grid.comm, self.ksp)
        grid.require_room(_KRYLOV_VECTORS)
        self.ksp.setUp()

    def refresh(self) -> None:
        self.ksp.setInitialGuessNonzero(self.ksp.getType() != PETSc.KSP.Type.PREONLY)
        super().refresh()  # from the last Mu, since a step moves u by little
        self.ksp.setInitialGuessNonzero(False)
