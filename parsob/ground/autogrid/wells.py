"""Finds V's wells at any scale and distance. Knows nothing of MPI or PETSc."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from parsob.case.spec import Case
from parsob.inputs.types import Function
from parsob.mesh import Mesh

SAMPLES = {1: 1025, 2: 97, 3: 33}  # along each axis: a few milliseconds for a formula
SCALES = 4.0 ** np.arange(-1, 8)  # half widths of the boxes in which wells are looked for
HORIZON = 1e6  # beyond the Rayleigh range of any beam
_KEPT = 6  # wells at each scale; a lattice has any number
_ZOOMS = 8  # each to a third, which places a bottom to 1e-4 of its first cell


class Well(NamedTuple):
    depth: float  # V at the point
    hoped: float  # how low V may go between the neighbouring samples
    point: np.ndarray
    size: np.ndarray  # the distance to those samples


def around(point: np.ndarray, half_width: np.ndarray | float) -> np.ndarray:
    """A box, as [axis, low or high]."""
    return point[:, None] + np.outer(np.broadcast_to(half_width, point.shape), [-1, 1])


def clipped(box: np.ndarray, limits: np.ndarray) -> np.ndarray:
    return np.clip(box, limits[:, :1], limits[:, 1:])


def hull(*boxes: np.ndarray) -> np.ndarray:
    """The least box that holds these boxes or points."""
    corners = np.column_stack(boxes)
    return np.column_stack([corners.min(axis=1), corners.max(axis=1)])


class Landscape:
    """One component's V in the rotating frame, or another `function` in its place."""

    def __init__(self, case: Case, c: int, function: Function | None = None) -> None:
        self.potential = case.model.potentials[c]
        self.flinging = case.model.mass[c] * case.model.frame_rotation**2 / 2
        self._function = function or self.potential
        self.limits = np.array(self.potential.extent, float)
        bounded = np.isfinite(self.limits).all(axis=1)
        middle = np.where(bounded[:, None], self.limits, 0.0).mean(axis=1)
        self.origin = np.array(case.grid.center) if case.grid.center else middle

    def on(self, axes: list[np.ndarray]) -> np.ndarray:
        """Where V is not finite, it counts as a wall."""
        axes = [np.clip(x, *ends) for x, ends in zip(axes, self.limits, strict=True)]
        values = self._function(axes)
        if self.flinging:
            x, y = np.ix_(*axes)[:2]
            values = values - self.flinging * (x * x + y * y)
        return np.where(np.isfinite(values), values, np.inf)

    def sample(self, box: np.ndarray, samples: int = 0) -> tuple[list[np.ndarray], np.ndarray]:
        """At the centres of equal cells."""
        samples = samples or SAMPLES[len(box)]
        fraction = (np.arange(samples) + 0.5) / samples
        axes = [low + (high - low) * fraction for low, high in clipped(box, self.limits)]
        return axes, self.on(axes)

    @cached_property
    def _surveys(self) -> list[tuple[list[np.ndarray], np.ndarray]]:
        return [self.sample(around(self.origin, scale)) for scale in SCALES]

    @cached_property
    def free(self) -> np.ndarray:
        """The axes along which V does not vary."""
        return np.array(
            [
                all(np.all(values == values.take([0], a)) for _, values in self._surveys)
                for a in range(len(self.origin))
            ]
        )

    @cached_property
    def ripples(self) -> tuple[np.ndarray, np.ndarray]:
        """Along each axis, far away: how much V still goes up and down, and its least value."""
        centre, away = self.wells[0].point, np.geomspace(HORIZON / 8, HORIZON, 200)
        heights, least = np.zeros((2, len(centre)))
        for a, at in enumerate(centre):
            axes = [*centre[:a, None], at + np.append(-away[::-1], away), *centre[a + 1 :, None]]
            sides = np.minimum(self.on(axes), 1e300).reshape(2, -1)
            changes = np.diff(sides)
            heights[a] = np.minimum(changes.max(axis=1), -changes.min(axis=1)).max(initial=0)
            least[a] = sides.min()
        return heights, least

    @cached_property
    def endless(self) -> np.ndarray:
        """The axes along which V is a lattice, with wells as deep as any however far away."""
        heights, least = self.ripples
        return (heights > 0) & (least < self.wells[0].depth + heights / 20)

    @cached_property
    def wells(self) -> list[Well]:
        """The deepest first. Never empty: a V without wells gets one at the origin."""
        found = [well for survey in self._surveys for well in self._minima(*survey)]
        found.sort(key=lambda w: (w.depth, abs(w.point - self.origin).sum(), w.size.max()))
        return found or [Well(0.0, 0.0, self.origin, np.ones(len(self.origin)))]

    def hidden_wells(self) -> Iterator[Well]:
        """On a steep slope, coarse samples show a far well only as a bend."""
        for axes, values in self._surveys:
            for _ in range(3):
                inner = (slice(1, -1),) * values.ndim
                bend = np.nan_to_num(sum(_neighbours(values)) - 2 * values.ndim * values[inner])
                at = np.unravel_index(bend.argmax(), bend.shape)
                point = np.array([x[i + 1] for x, i in zip(axes, at, strict=True)])
                axes, values = self.sample(around(point, 4 * _cell(axes)))
                yield from self._minima(axes, values)[:1]

    def descend(self, well: Well) -> Well:
        """Closes in on the bottom. The well keeps its size."""
        point, size, depth = well.point, well.size, well.depth
        for _ in range(_ZOOMS):
            point, depth = self.lowest(around(point, 1.5 * size), 9)
            size = size / 3
        return Well(depth, depth, point, well.size)

    def lowest(self, box: np.ndarray, samples: int) -> tuple[np.ndarray, float]:
        """Of an odd number of samples. Along a flat direction it is the one in the middle."""
        axes, values = self.sample(box, samples)
        away = reduce(np.add.outer, [abs(x - x[samples // 2]) for x in axes])
        at = np.unravel_index(np.lexsort((away.ravel(), values.ravel()))[0], values.shape)
        return np.array([x[i] for x, i in zip(axes, at, strict=True)]), float(values[at])

    def _minima(self, axes: list[np.ndarray], values: np.ndarray) -> list[Well]:
        middle, sides = values[(slice(1, -1),) * values.ndim], _neighbours(values)
        lowest, strict = np.isfinite(middle), np.zeros(middle.shape, bool)
        for side in sides:
            lowest &= middle <= side
            strict |= middle < side
        where = np.nonzero(lowest & strict)
        depth = middle[where]
        hoped = depth - sum(side[where] - depth for side in sides) / 4
        points = np.stack([x[i + 1] for x, i in zip(axes, where, strict=True)], axis=1)
        order = np.lexsort((abs(points - self.origin).sum(axis=1), depth))[:_KEPT]
        return [Well(depth[k], hoped[k], points[k], _cell(axes)) for k in order]


def _cell(axes: list[np.ndarray]) -> np.ndarray:
    return np.array([x[1] - x[0] for x in axes])


def _neighbours(values: np.ndarray) -> list[np.ndarray]:
    """Of the inner samples, on each side along each axis."""
    inner = (slice(1, -1),) * values.ndim
    return [
        values[(*inner[:a], part, *inner[a + 1 :])]
        for a in range(values.ndim)
        for part in (slice(None, -2), slice(2, None))
    ]


def outruns_trap(case: Case, mesh: Mesh) -> bool:
    """V rises for ever in some direction, yet nowhere along it outweighs the centrifugal term."""
    if not case.model.frame_rotation or case.trap.box:
        return False
    edge = max(abs(c) + w for c, w in zip(mesh.center[:2], mesh.half_width, strict=False))
    radius = edge * np.concatenate([np.linspace(0, 1, 17)[1:], np.geomspace(2, 1e3, 8)])
    height = [np.array([z]) for z in mesh.center[2:]]
    for potential, mass in zip(case.model.potentials, case.model.mass, strict=True):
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
