"""A grid's points as users see them, in case files and in result files."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

AXIS_NAMES = "xyz"


@dataclass(frozen=True)
class Mesh:
    """Point n of an axis is at center - L + 2Ln/points. At a wall, point 0 is the wall."""

    points: tuple[int, ...]
    half_width: tuple[float, ...]
    center: tuple[float, ...]
    boundary: tuple[str, ...]

    @property
    def spacing(self) -> tuple[float, ...]:
        return tuple(2 * w / n for w, n in zip(self.half_width, self.points, strict=True))

    @property
    def box(self) -> np.ndarray:
        """[axis, low or high]"""
        return np.array(self.center)[:, None] + np.outer(self.half_width, [-1, 1])

    @property
    def axes(self) -> tuple[np.ndarray, ...]:
        return tuple(
            c - w + 2 * w * np.arange(n) / n
            for n, w, c in zip(self.points, self.half_width, self.center, strict=True)
        )
