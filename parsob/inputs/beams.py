"""The potentials of a Gaussian beam and of a uniform force, in scaled units."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

Vector = tuple[float, ...]  # x, y, z; the axes that a case leaves out are at 0


def _component(axes: Sequence[np.ndarray], direction: Vector, origin: Vector) -> Any:
    """(r - origin) · direction, only as broad as the coordinates on which it depends."""
    coordinates = [*np.ix_(*(np.asarray(axis, dtype=float) for axis in axes)), 0.0, 0.0]
    return sum(d * (x - o) for x, d, o in zip(coordinates, direction, origin, strict=False) if d)


def _full(values: Any, axes: Sequence[np.ndarray]) -> np.ndarray:
    return np.broadcast_to(values, tuple(len(axis) for axis in axes))


@dataclass(frozen=True)
class Weight:
    force: Vector

    def __call__(self, axes: Sequence[np.ndarray]) -> np.ndarray:
        return _full(0.0 - _component(axes, self.force, (0.0, 0.0, 0.0)), axes)


@dataclass(frozen=True)
class GaussianBeam:
    depth: float  # at the focus; a negative one repels
    waists: Vector  # the 1/e² radii of the intensity, along the two `across`
    along: Vector
    across: tuple[Vector, Vector]
    focus: Vector
    wavelength: float  # 0: the beam does not spread

    def __call__(self, axes: Sequence[np.ndarray]) -> np.ndarray:
        distance = _component(axes, self.along, self.focus) if self.wavelength else 0.0
        values: Any = -self.depth
        for waist, direction in zip(self.waists, self.across, strict=True):
            spread = 1 + (distance * self.wavelength / (math.pi * waist**2)) ** 2
            offset = _component(axes, direction, self.focus) / waist
            with np.errstate(under="ignore"):
                values = values * (np.exp(-2 * offset**2 / spread) / spread**0.5)
        return _full(values, axes)


def across(along: Vector) -> tuple[Vector, Vector]:
    """Normal to a beam: the level direction, then the one nearest to z. Along z, x and y."""
    x, y, z = along
    level = math.hypot(x, y)
    if level < 1e-12:
        return (1.0, 0.0, 0.0), (0.0, 1.0, 0.0)
    return (-y / level, x / level, 0.0), (-z * x / level, -z * y / level, level)
