"""The constraints on a grid: the paper's projection P, and the way back onto them after a step."""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc

from parsob.errors import InputError
from parsob.model.constraints import tilt
from parsob.model.functional import Energy


class Projection:
    """For one norm a component. Inner products are MPI reductions."""

    is_spherical = True  # scaling each component puts u back on the constraints

    def __init__(self, energy: Energy) -> None:
        self._grid, self._norm = energy.grid, energy.norm
        self.blocks = energy.components  # the parts of u that a step scales apart

    def normalise(self, u: PETSc.Vec) -> None:
        (norm,) = self._grid.sum(self.blocks.dots((u, u)))
        _require_field(norm)
        self.blocks.update(u, np.sqrt(self._norm / norm), u, 0.0, u)

    def project(
        self, h: PETSc.Vec, u: PETSc.Vec, normal: PETSc.Vec, r: PETSc.Vec | None = None
    ) -> float:
        """P h = h - <u, h> / <u, normal> normal, in one reduction. Returns <r, P h> if asked.

        With Mu for the normal it is orthogonal in the Sobolev metric, and with u in L2.
        """
        pairs = [(u, h), (u, normal)] + ([] if r is None else [(r, h), (r, normal)])
        sums = self._grid.sum(self.blocks.dots(*pairs))
        kept, along = self._coefficients(sums[0], sums[1])
        self.blocks.update(h, kept, h, -along, normal)
        return 0.0 if r is None else float((kept * sums[2] - along * sums[3]).sum())

    def _coefficients(self, overlap: np.ndarray, norm: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.ones(len(norm)), overlap / norm

    def factors(self, norms: np.ndarray) -> np.ndarray | None:
        """On blocks of these norms, to meet the constraints; None if none can."""
        return np.sqrt(self._norm / norms)


class HeldProjection(Projection):
    """For a shared norm with a held magnetization."""

    is_spherical = False

    def __init__(self, energy: Energy) -> None:
        super().__init__(energy)
        assert energy.held is not None
        self._held, self.blocks = energy.held, energy.wave_functions

    def normalise(self, u: PETSc.Vec) -> None:
        (norms,) = self._grid.sum(self.blocks.dots((u, u)))
        _require_field(norms.sum())
        if (factors := self.factors(norms)) is None:
            # A start in the wrong states: the empty ones get the shape of the fullest.
            rows = self._grid.view(u).reshape(
                self.blocks.count, self._grid.vector_sizes[0] // self.blocks.count
            )
            rows[norms == 0] = rows[np.argmax(norms)]
            factors = self.factors(np.where(norms == 0, norms.max(), norms))
        assert factors is not None
        self.blocks.update(u, factors, u, 0.0, u)

    def _coefficients(self, overlap: np.ndarray, norm: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        a, b = self._held.along(overlap, norm)
        return self._held.allowed, a + b * self._held.weights

    def factors(self, norms: np.ndarray) -> np.ndarray | None:
        found = tilt(norms, self._held.weights, self._held.mean)
        return None if found is None else found * np.sqrt(self._norm)


def projection_for(energy: Energy) -> Projection:
    return Projection(energy) if energy.held is None else HeldProjection(energy)


def _require_field(norm: np.ndarray) -> None:
    if not np.all((norm > 0) & np.isfinite(norm)):
        raise InputError(
            "solver.start: it is zero on the whole grid, or too large to square; "
            "expected a field that can be normalised"
        )
