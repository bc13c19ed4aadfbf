"""The constraints on a grid: the paper's projection P, and the way back onto them after a step."""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc

from parsob.errors import InputError
from parsob.model.functional import Energy


class Projection:
    """Each constraint's normal is u times its weights. Inner products are MPI reductions."""

    def __init__(self, energy: Energy) -> None:
        self._grid, self._norm, self._blocks = energy.grid, energy.norm, energy.components

    def normalise(self, u: PETSc.Vec) -> None:
        (norm,) = self._grid.sum(self._blocks.dots((u, u)))
        if not np.all((norm > 0) & np.isfinite(norm)):
            raise InputError(
                "solver.start: it is zero on the whole grid, or too large to square; "
                "expected a field that can be normalised"
            )
        self._blocks.update(u, np.sqrt(self._norm / norm), u, 0.0, u)

    def project(
        self, h: PETSc.Vec, u: PETSc.Vec, normal: PETSc.Vec, r: PETSc.Vec | None = None
    ) -> float:
        """P h = h - <u, h> / <u, normal> normal, in one reduction. Returns <r, P h> if asked.

        With Mu for the normal it is orthogonal in the Sobolev metric, and with u in L2.
        """
        pairs = [(u, h), (u, normal)] + ([] if r is None else [(r, h), (r, normal)])
        sums = self._grid.sum(self._blocks.dots(*pairs))
        along = sums[0] / sums[1]
        self._blocks.update(h, 1.0, h, -along, normal)
        return 0.0 if r is None else float((sums[2] - along * sums[3]).sum())
