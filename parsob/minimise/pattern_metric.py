"""The metric for an energy that is not convex: the Sobolev one, and a coarse space when it pays."""

from __future__ import annotations

import math
from typing import NamedTuple

from petsc4py import PETSc

from parsob.minimise.iterate import Iterate
from parsob.minimise.sobolev import AdaptedMetric
from parsob.minimise.soft_modes import SoftModes
from parsob.minimise.spin_frame import SpinFrame

_REVIEW = 8  # iterations between decisions; quick solves end before the first
_CALM = 0.03  # if u turns by less in as many, the Hessian says where a pattern will go
_QUICK = 0.1  # and if the residual falls by this factor in as many, it needs no help
_STALE_PHASES, _STALE_FLOWS = 0.5, 0.1  # the turn of u that outdates a matrix
_PAID = 24  # iterations that a matrix with flows must serve, since it costs about as many
_WORN = 48  # iterations that should have lowered the residual tenfold
_DAMPING, _LEAST = 0.1, 1e-7  # the matrix's shift: a share of the residual, but no less than this


class _Mark(NamedTuple):
    work: int
    turned: float
    residual: float


class PatternMetric(AdaptedMetric):
    """It changes only in `adapt` and `refresh`, so it suits linear conjugate gradients too."""

    def __init__(self, state: Iterate, prefix: str, *, flows: bool, shift: float = 0.0) -> None:
        """Without `flows` the coarse space stays that of the phases. `shift` is a share of s."""
        super().__init__(state, prefix)
        self._flows, self._shift = flows, max(shift, _LEAST)
        self._soft: SoftModes | None = None
        suited = SpinFrame.suits(state.energy.model)
        self._frame = self.keep(SpinFrame(state, self.ksp)) if suited else None
        self._due = False  # a new matrix
        self._work, self._turned = 0, 0.0
        self._reviewed = self._assembled = _Mark(0, 0.0, state.residual)
        self._damped = math.inf  # the shift that was last asked for
        if flows and state.soft_matrix is not None:
            self._soft = SoftModes(state, flows=True)
            self._soft.adopt(state.soft_matrix)

    def refresh(self, *, frozen: bool = False) -> None:
        if self._work > self._reviewed.work or self.drift < math.inf:
            self._turned += min(self.drift, 1.0)
        super().refresh(frozen=frozen or self._frame is not None)
        if self._frame is not None:
            self._frame.refresh()
        if self._soft is None:
            return
        self._soft.follow()
        if self._due:
            matrix = self._soft.assemble()
            self.state.soft_matrix = matrix if self._soft.flows else None
            self._assembled = _Mark(self._work, self._turned, self.state.residual)
            self._due, self._damped = False, math.inf
        self._damp()

    def gradient(self, r: PETSc.Vec, z: PETSc.Vec, *, slope: bool = False) -> float:
        self._work += 1
        if self._soft is None and self._frame is None:
            return super().gradient(r, z, slope=slope)
        (self._frame or self.ksp).solve(r, z)
        if self._soft is not None:
            self._soft.add(r, z)
        # These couple the wave functions, so the Sobolev projection would not be symmetric.
        return self.state.projection.project(z, self.state.u, self.state.u, r if slope else None)

    def adapt(self) -> None:
        """Between steps: asks for a new coarse space if that is likely to pay."""
        if self._work - self._reviewed.work < _REVIEW or self.drift == math.inf:
            return
        state, soft = self.state, self._soft
        now = _Mark(self._work, self._turned + self.drift, state.residual)
        served, turned = now.work - self._assembled.work, now.turned - self._assembled.turned
        calm = self._flows and now.turned - self._reviewed.turned < _CALM
        quick = now.residual < _QUICK * self._reviewed.residual
        self._reviewed = now
        if soft is not None and soft.flows:
            worn = served >= _WORN and now.residual > 0.1 * self._assembled.residual
            self._due = served >= _PAID and (turned > _STALE_FLOWS or worn and turned > 1e-3)
        elif calm and not quick or soft is None and state.energy.parts == 2 and not self._frame:
            self._soft = soft = None  # frees its memory first
            self._soft, self._due = SoftModes(state, flows=calm and not quick), True
        else:
            self._due = soft is not None and turned > _STALE_PHASES
        if self._due:
            self._turned, self.drift = now.turned, math.inf
        else:
            self._damp()

    def _damp(self) -> None:
        least = max(_DAMPING * self.state.residual, self._shift)
        if self._soft is not None and least < self._damped / 8:
            self._damped = least
            self._soft.factor(least)
