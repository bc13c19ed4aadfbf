"""A file's V as a function of the case's coordinates. It is constant along any that it lacks."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from parsob.errors import InputError
from parsob.inputs.tables.interpolate import interpolate
from parsob.inputs.tables.noise import Noise
from parsob.mesh import AXIS_NAMES

ROUNDING = 1e-5  # of a table's span: how far printing may have moved its ends
_ON_EDGE = 1e-9  # of a pixel: a point this near an edge takes the mean of both sides


@dataclass(frozen=True, eq=False)
class Placed:
    label: str
    axes: tuple[int, ...]  # of the case, for each index of `values`
    nodes: tuple[np.ndarray, ...]
    values: np.ndarray
    spans: tuple[tuple[float, float], ...]  # for each index
    extent: tuple[tuple[float, float], ...]  # for each axis of the case
    outside: float | None  # V beyond the spans
    may_jump: bool  # constant on each pixel, and not interpolated
    noise: Noise | None
    on_grid = False
    jumping = ()

    def __call__(self, axes: Sequence[np.ndarray]) -> np.ndarray:
        own = [np.asarray(axes[a], dtype=float) for a in self.axes]
        for a, x in zip(self.axes, own, strict=True):
            self._check_covered(a, x)
        if self.may_jump:
            values = self._of_pixels(np.ix_(*own))
        else:
            values = self._with_outside(interpolate(self.nodes, self.values, own), np.ix_(*own))
        shape = [len(x) if a in self.axes else 1 for a, x in enumerate(axes)]
        return np.broadcast_to(values.reshape(shape), tuple(map(len, axes)))

    def at(self, points: np.ndarray) -> np.ndarray:
        """Of one that `may_jump`."""
        return self._of_pixels([points[a] for a in self.axes])

    def _of_pixels(self, coordinates: Sequence[np.ndarray]) -> np.ndarray:
        sides = []
        for x, (low, high), count in zip(coordinates, self.spans, self.values.shape, strict=True):
            place = (x - low) * count / (high - low)
            sides.append([np.clip(place + s * _ON_EDGE, 0, count - 1).astype(int) for s in (-1, 1)])
        corners = [self.values[index] for index in itertools.product(*sides)]
        return self._with_outside(np.mean(corners, axis=0), coordinates)

    def _with_outside(self, values: np.ndarray, coordinates: Sequence[np.ndarray]) -> np.ndarray:
        for x, (low, high) in zip(coordinates, self.spans, strict=True):
            if self.outside is not None:
                values = np.where((x < low) | (x > high), self.outside, values)
        return values

    def _check_covered(self, axis: int, x: np.ndarray) -> None:
        low, high = self.extent[axis]
        slack = ROUNDING * (high - low)
        beyond = x[~((x >= low - slack) & (x <= high + slack))]
        if len(beyond):
            raise InputError(
                f"trap.file: {self.label}: does not cover {AXIS_NAMES[axis]} = {beyond[0]:.7g}, as "
                f"it spans {low:.7g} to {high:.7g} in scaled units; extend it, or give trap.outside"
            )
