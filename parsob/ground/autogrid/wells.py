"""Finds V's wells at any scale and distance. Knows nothing of MPI or PETSc."""

from __future__ import annotations

from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from parsob.case.spec import Case
from parsob.mesh import Mesh

_SCALES = 4.0 ** np.arange(-1, 8)
_KEPT = 6  # at each scale


class Well(NamedTuple):
    depth: float  # V at the point
    hoped: float  # how low V may go between the neighbouring samples
    point: np.ndarray
    size: np.ndarray  # the distance to those samples


class Landscape:
    """One component's V in the rotating frame."""

    def __init__(self, case: Case, c: int, samples: int) -> None:
        self._potential, self._samples = case.trap.potentials[c], samples
        self._flinging = case.gas.mass[c] * (case.model.frame_rotation) ** 2 / 2
        self.limits = np.array(self._potential.extent, float)
        bounded = np.isfinite(self.limits).all(axis=1)
        middle = np.where(bounded, np.nan_to_num(self.limits).mean(axis=1), 0.0)
        self._origin = np.array(case.grid.center) if case.grid.center else middle

    def sample(self, box: np.ndarray, samples: int = 0) -> tuple[list[np.ndarray], np.ndarray]:
        """At the centres of equal cells. Where V is not finite, it counts as a wall."""
        fraction = (np.arange(samples or self._samples) + 0.5) / (samples or self._samples)
        box = np.clip(box, self.limits[:, :1], self.limits[:, 1:])
        axes = [low + (high - low) * fraction for low, high in box]
        values = self._potential(axes)
        if self._flinging:
            x, y = np.ix_(*axes)[:2]
            values = values - self._flinging * (x * x + y * y)
        return axes, np.where(np.isfinite(values), values, np.inf)

    @cached_property
    def wells(self) -> list[Well]:
        """The deepest first. Never empty: a V without wells gets one at the origin."""
        found = [
            well
            for scale in _SCALES
            for well in self._minima(self._origin[:, None] + [-scale, scale])
        ]
        found.sort(
            key=lambda well: (well.depth, abs(well.point - self._origin).sum(), well.size.max())
        )
        return found or [Well(0.0, 0.0, self._origin, np.ones(len(self._origin)))]

    def descend(self, well: Well) -> Well:
        """Closes in on the bottom."""
        point, size, depth = well.point, well.size, well.depth
        for _ in range(8):
            axes, values = self.sample(point[:, None] + np.outer(size, [-1.5, 1.5]), 9)
            # Along a flat direction it stays where it is.
            away = reduce(np.add.outer, [abs(x - x[4]) for x in axes])
            at = np.unravel_index(np.lexsort((away.ravel(), values.ravel()))[0], values.shape)
            point, size, depth = (
                np.array([x[i] for x, i in zip(axes, at, strict=True)]),
                size / 3,
                values.min(),
            )
        return Well(depth, depth, point, size)

    def _minima(self, box: np.ndarray) -> list[Well]:
        axes, values = self.sample(box)
        inner = (slice(1, -1),) * values.ndim
        middle = values[inner]
        lowest, strict = np.isfinite(middle), np.zeros(middle.shape, bool)
        sides = [
            values[(*inner[:a], part, *inner[a + 1 :])]
            for a in range(values.ndim)
            for part in (slice(None, -2), slice(2, None))
        ]
        for side in sides:
            lowest &= middle <= side
            strict |= middle < side
        where = np.nonzero(lowest & strict)
        depth = middle[where]
        hoped = depth - sum(side[where] - depth for side in sides) / 4
        points = np.stack([x[i + 1] for x, i in zip(axes, where, strict=True)], axis=1)
        order = np.lexsort((abs(points - self._origin).sum(axis=1), depth))[:_KEPT]
        size = np.array([x[1] - x[0] for x in axes])
        return [Well(depth[k], hoped[k], points[k], size) for k in order]


def outruns_trap(case: Case, mesh: Mesh) -> bool:
    """V rises for ever in some direction, yet nowhere along it outweighs the centrifugal term."""
    if not case.model.frame_rotation or case.trap.box:
        return False
    edge = max(abs(c) + w for c, w in zip(mesh.center[:2], mesh.half_width, strict=False))
    radius = edge * np.concatenate([np.linspace(0, 1, 17)[1:], np.geomspace(2, 1e3, 8)])
    height = [np.array([z]) for z in mesh.center[2:]]
    for potential, mass in zip(case.trap.potentials, case.gas.mass, strict=True):
        known_everywhere = not potential.on_grid and np.isinf(potential.extent).all()
        for angle in np.arange(48 * known_everywhere) * np.pi / 24:
            plane = potential([radius * np.cos(angle), radius * np.sin(angle), *height])
            along = plane.reshape(radius.size, radius.size).diagonal()
            with np.errstate(all="ignore"):
                effective = along - mass * (case.model.frame_rotation * radius) ** 2 / 2
                rises = along[-1] - along[0] > 100 * abs(along[15] - along[0]) > 0
                level = effective[:16].min() + 1e-12 * abs(along[15:])
                if rises and np.isfinite(along[-1]) and np.all(effective[15:] <= level):
                    return True
    return False
