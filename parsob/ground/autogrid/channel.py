"""An atom that leaves along a channel keeps the zero-point energy of its motion across it."""

from __future__ import annotations

import numpy as np

from parsob.inputs.types import Potential

_WIDTHS = np.geomspace(1e-3, 1e3, 121)  # among which that of the lowest level is sought
_AWAY = np.concatenate([-_WIDTHS[::-1], [0], _WIDTHS])
_ROLLS = 3  # towards the channel's floor, each to within a tenth


def channel_level(potential: Potential, mass: float, point: np.ndarray, along: int) -> float:
    """The least energy in the channel at `point`: exact if that is harmonic, else rather less."""
    point, zero_point = point.astype(float), 0.0

    def line(a: int) -> np.ndarray:
        axes = [*point[:a, None], point[a] + _AWAY, *point[a + 1 :, None]]
        return np.nan_to_num(potential(axes).ravel(), nan=np.inf)

    for a in (a for a in range(len(point)) if a != along):
        for _ in range(_ROLLS):
            point[a] += _AWAY[line(a).argmin()] * (np.ptp(line(a)) > 0)
        values = line(a)
        sides = np.array([values[_WIDTHS.size - 1 :: -1], values[_WIDTHS.size + 1 :]])
        rise = np.maximum.accumulate(sides - values[_WIDTHS.size], axis=1).mean(axis=0)
        zero_point += float(np.min(rise + 1 / (8 * mass * _WIDTHS**2)))
    return potential(list(point[:, None])).item() + zero_point


def is_known_far_away(potential: Potential) -> bool:
    return not potential.on_grid and bool(np.isinf(potential.extent).all())
