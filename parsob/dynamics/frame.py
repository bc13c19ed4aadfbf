"""Coordinates that travel and stretch with a free cloud: x = center + stretch ξ.

The field is u = φ(ξ) exp(i m phase) / √volume, where the phase is that of the frame's own flow.
This is exact for any frame (Castin and Dum's is one), and a good one leaves φ nearly still.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
_MOST_CHANGE = 0.3  # of the stretch, before the frame is fitted to the cloud again


@dataclass(frozen=True, eq=False)
class Frame:
    """Each array has an entry for each axis. Accelerations are constant from `time` on."""

    time: float
    center: np.ndarray
    velocity: np.ndarray
    acceleration: np.ndarray
    stretch: np.ndarray
    rate: np.ndarray  # of the stretch
    swell: np.ndarray  # of that rate
    action: float = 0.0  # ∫ velocity² / 2

    @classmethod
    def still(cls, dimension: int) -> Frame:
        zero = np.zeros(dimension)
        return cls(0.0, zero, zero, zero, zero + 1, zero, zero)

    @classmethod
    def from_notes(cls, notes: dict[str, Any]) -> Frame:
        arrays: Any = {k: np.array(v) if isinstance(v, list) else v for k, v in notes.items()}
        return cls(**arrays)

    def notes(self) -> dict[str, Any]:
        return {each.name: np.array(getattr(self, each.name)).tolist() for each in fields(self)}

    @cached_property
    def is_still(self) -> bool:
        """It is the laboratory's."""
        parts = (self.center, self.velocity, self.acceleration, self.stretch - 1, self.rate)
        return not (self.action or np.any([*parts, self.swell]))

    @property
    def volume(self) -> float:
        return math.prod(self.stretch.tolist())

    @property
    def horizon(self) -> float:
        """For how long it can be kept."""
        room = _MOST_CHANGE * self.stretch
        pace = np.maximum(abs(self.rate) / room, np.sqrt(abs(self.swell) / room)).max()
        return float(1 / pace) if pace else math.inf

    def at(self, t: float) -> Frame:
        if self.is_still:
            return self
        s, v, a = t - self.time, self.velocity, self.acceleration
        return replace(
            self,
            time=t,
            center=self.center + s * (v + s / 2 * a),
            velocity=v + s * a,
            stretch=self.stretch + s * (self.rate + s / 2 * self.swell),
            rate=self.rate + s * self.swell,
            action=self.action + float(s * (v @ v + s * (v @ a) + s * s * (a @ a) / 3) / 2),
        )

    def flight(self, begin: float, end: float) -> np.ndarray:
        """∫ dt / stretch²: the time for which the kinetic energy of φ acts along each axis."""
        s = ((begin + end) / 2 - self.time + (end - begin) / 2 * _NODES)[:, None]
        stretch = self.stretch + s * (self.rate + s / 2 * self.swell)
        return (end - begin) / 2 * _WEIGHTS @ stretch**-2.0

    def positions(self, grid: Sequence[np.ndarray]) -> list[np.ndarray]:
        return [c + s * xi for c, s, xi in zip(self.center, self.stretch, grid, strict=True)]

    def flow(self, grid: Sequence[np.ndarray]) -> list[np.ndarray]:
        """The velocity of its points."""
        return [v + r * xi for v, r, xi in zip(self.velocity, self.rate, grid, strict=True)]

    def phases(self, grid: Sequence[np.ndarray]) -> list[np.ndarray]:
        """One part for each axis, and for a unit mass."""
        parts = self._quadratic(self.velocity, self.rate, grid)
        return [parts[0] + self.action, *parts[1:]]

    def inertia(self, grid: Sequence[np.ndarray]) -> list[np.ndarray]:
        """The potential that its acceleration adds, likewise."""
        return self._quadratic(self.acceleration, self.swell, grid)

    def _quadratic(
        self, first: np.ndarray, second: np.ndarray, grid: Sequence[np.ndarray]
    ) -> list[np.ndarray]:
        each = zip(self.stretch, first, second, grid, strict=True)
        return [s * xi * (a + b / 2 * xi) for s, a, b, xi in each]
