"""What one pass over u tells of its energy."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Measure:
    """Energies are per particle and measured from min V; arrays are by component."""

    names: tuple[str, ...]  # of the terms: "kinetic", "potential", and the model's own
    norm: np.ndarray  # the plain sum of |u|^2
    shares: np.ndarray  # [component, term]: the parts of mu
    terms: np.ndarray  # [component, term]: the parts of E/N
    interactions: np.ndarray  # for each term, whether it depends on the density
    mu: np.ndarray
    scale: np.ndarray  # s, which is mu - min V for a repulsive gas at rest

    @property
    def kinetic(self) -> np.ndarray:
        return self.shares[:, 0]

    @property
    def mean_field(self) -> np.ndarray:
        """The interactions' part of mu."""
        return self.shares @ self.interactions

    @property
    def mean_field_size(self) -> np.ndarray:
        """The same without the cancellation between terms."""
        return abs(self.shares) @ self.interactions

    @property
    def energy(self) -> float:
        """E/N."""
        return float(self.norm @ self.terms.sum(axis=1) / self.norm.sum())

    def virial(self, dimension: int) -> tuple[float, float]:
        """The kinetic pressure, and its sum with the interactions': 0 for a free, bound gas."""
        weight = self.norm / self.norm.sum()
        kinetic = float(2 * weight @ self.kinetic)
        pressure = weight @ (self.shares - self.terms) @ self.interactions
        return kinetic, kinetic + dimension * float(pressure)
