"""A field on its way to a minimum."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from petsc4py import PETSc

from parsob.grid.owner import Owner
from parsob.minimise.projection import projection_for
from parsob.model.functional import Energy
from parsob.model.measure import Measure

if TYPE_CHECKING:
    from parsob.minimise.soft_modes import SoftMatrix


class Iterate(Owner):
    """u, and after `evaluate` its residual r = Hu - mu u and what else one pass tells."""

    measure: Measure
    residual: float
    soft_matrix: SoftMatrix | None = None  # from the last minimisation, on this grid or another

    def __init__(self, energy: Energy) -> None:
        self.energy, self.grid = self.keep(energy), energy.grid
        self.u, self.r = self.keep(self.grid.vector()), self.keep(self.grid.vector())
        self.projection = projection_for(energy)
        self.mu = np.zeros(energy.components.count)

    def evaluate(self, u: PETSc.Vec | None = None, r: PETSc.Vec | None = None) -> None:
        """Newton's line search passes vectors of its own."""
        u, r = self.u if u is None else u, self.r if r is None else r
        self.measure, square = self.energy.gradient(u, r, self.mu)
        self.mu = self.measure.mu
        self.residual = float(np.max(np.sqrt(square / self.measure.norm) / self.measure.scale))

    def settle(self) -> None:
        """After any change of u from outside."""
        self.projection.normalise(self.u)
        self.evaluate()

    @property
    def scale(self) -> float:
        return float(self.measure.scale.max())

    @property
    def floor(self) -> float:
        """min V per particle, which the energies of `measure` leave out."""
        norm = self.energy.norm
        return float(norm @ self.energy.potential.minimum / norm.sum())

    @property
    def chemical_potential(self) -> np.ndarray:
        """With min V, which `mu` leaves out: the level that the gas fills V up to."""
        return self.mu + self.energy.potential.minimum

    @property
    def energy_per_particle(self) -> float:
        return self.measure.energy + self.floor

    def try_modulus(self) -> bool:
        """Takes |u| if that is lower. A patch of the wrong sign can be pinned by the grid."""
        grid = self.grid
        values = grid.read(self.u).reshape(grid.fields, grid.owned)
        ends = np.array([-values.min(axis=1, initial=0), values.max(axis=1, initial=0)])
        negative, positive = grid.max(ends)
        if np.all(negative < 1e-3 * positive):
            return False
        return self.try_change(self.u.abs)

    def try_change(self, change: Callable[[], None]) -> bool:
        """Keeps what `change` does to u unless the energy rises."""
        before = self.measure.energy + 1e-15 * self.scale
        with Owner() as scratch:
            self.u.copy(kept := scratch.keep(self.grid.vector()))
            change()
            self.settle()
            if self.measure.energy <= before:
                return True
            kept.copy(self.u)
        self.evaluate()
        return False
