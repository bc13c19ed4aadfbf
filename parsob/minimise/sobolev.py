"""The Sobolev metric: M, the inverse of a + W*W, which turns a gradient into a direction."""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc

from parsob.grid.owner import Owner
from parsob.grid.traffic import agree_on_convergence
from parsob.kernels import native
from parsob.minimise.iterate import Iterate
from parsob.minimise.multigrid import Multigrid
from parsob.minimise.options import default_options

FLOOR = 0.05  # of the weight, relative to s
_KRYLOV_VECTORS, _GAMG_VECTORS = 45, 200  # the room that the paper's M takes, on each W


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
        native.sobolev_weight(
            state.energy.described, state.mu, floor, state.u.array_r, bias, weight.array
        )
        if (spin := state.energy.spin) is not None:
            for field, above in zip(state.grid.view(weight), spin.level_spacings(), strict=True):
                field += state.energy.mass[0] * above
        self.multigrid.spread_weight()
        super().refresh()


class PaperMetric(Metric):
    """M = (I + W*W)^-1, solved by conjugate gradients with multigrid."""

    def __init__(self, state: Iterate, prefix: str) -> None:
        super().__init__(state, prefix)
        self.ksp.setType(PETSc.KSP.Type.CG)
        self.ksp.setTolerances(rtol=1e-4)
        # Successive steps solve nearly the same systems.
        defaults = {"ksp_guess_type": "fischer", "ksp_guess_fischer_model": "1,20"}
        if (kinetic := state.energy.paper) is None:
            multigrid = self._use_multigrid()
            multigrid.weight.set(0.5)  # half of I + W*W; no step depends on that factor
            multigrid.spread_weight()
        else:
            # Geometric coarse grids miss this W's checkerboard modes; algebraic ones find them.
            operator = self.keep(kinetic.gradient.transposeMatMult(kinetic.gradient))
            operator.shift(1.0)
            self.ksp.setOperators(operator)
            defaults.update(pc_type="gamg", pc_gamg_threshold="0.01", mg_levels_ksp_max_it="1")
        with default_options(prefix + "sobolev_", **defaults):
            self.ksp.setFromOptions()
            agree_on_convergence(state.grid.comm, self.ksp)
            state.grid.require_room(_KRYLOV_VECTORS if kinetic is None else _GAMG_VECTORS)
            self.ksp.setUp()
