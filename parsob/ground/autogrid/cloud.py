"""The box and the spacing that one component's cloud needs. Knows nothing of MPI or PETSc."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from parsob.case.spec import Case
from parsob.errors import InputError
from parsob.ground.autogrid.wells import Landscape, Well, around, clipped, hull
from parsob.mesh import AXIS_NAMES
from parsob.model.estimates import cloud_energies, histogram, temperature

MOST_POINTS = {1: 1024, 2: 256, 3: 128}  # along an axis; more need an error estimate's word
LEAST_POINTS = 12  # those of the stencil
_FARTHEST = 1e6  # a cloud that would be wider is not confined
_ATTEMPTS, _SHRINKING = 80, 60  # boxes tried; after so many, one that holds the cloud will do
_PADDING = 0.15  # of a box, on each side, so that the next samples see the tails end
_NEAR_FOLDS, _NEAR_POINTS = 4.5, 5.5  # so many points on a tail's first folds give 1e-6
_HEALING = 0.4  # the spacing that gives the same at a wall, in units of 1 / sqrt(m mu)
_BLUNT_EDGE = 0.4  # the edge of a large cloud holds few of its atoms, and may be this much coarser
_CORE, _RIM_PHASE = 1.3, 0.75  # spacings with vortices: in healing spacings, and in radians
_BETWEEN_STEPS = 32  # points of a first grid, where steps in V hold the cloud
_BEHIND_STEP = 2.0  # cells that a rounded step takes


class Unconfined(InputError):
    """V does not hold the gas."""


@dataclass(frozen=True)
class Cloud:
    box: np.ndarray  # [axis, low or high]
    spacing: np.ndarray
    level: float  # about mu

    def joined(self, other: Cloud) -> Cloud:
        spacing = np.minimum(self.spacing, other.spacing)
        return Cloud(hull(self.box, other.box), spacing, self.level)


def folds_needed(case: Case) -> float:
    """By how many factors of e the tail of u must have fallen at the box's faces."""
    return math.log(1 / min(case.grid.accuracy, 1e-4)) / 2 + 0.5


def filled_height(case: Case, c: int, values: np.ndarray, cell: float) -> tuple[float, float]:
    """Above the least of these samples of V: Thomas and Fermi's mu, and mu with its zero point."""
    mu, zero_point = cloud_energies(histogram(values - values.min()) * cell, case.model, c)
    return mu, math.hypot(1.05 * mu, values.ndim * zero_point)  # too high is the safer side


@dataclass(frozen=True)
class Fitter:
    """Grows and shrinks a box until it holds component c up to its level."""

    case: Case
    c: int
    land: Landscape
    limits: np.ndarray  # of a table, a basin, a given box, or a gas that holds itself
    level: float = math.inf  # if it is known
    highest: float = math.inf  # that the level may be

    def within(self, box: np.ndarray) -> Fitter:
        return replace(self, limits=clipped(box, self.limits))

    def in_well(self, well: Well) -> Cloud:
        return self.fit(around(well.point, 2 * well.size), well.point)

    def fit(self, box: np.ndarray, *held: np.ndarray) -> Cloud:
        """From a first box. It keeps the points `held`."""
        for attempt in range(_ATTEMPTS):
            box = clipped(box, self.limits)
            cloud, width = self.seen_in(box), np.ptp(box, axis=1, keepdims=True)
            endless = np.isinf(clipped(cloud.box, self.limits)).any(axis=1)
            lattice = self.land.endless & np.isinf(self.limits).any(axis=1)
            if (lost := lattice | endless & (width.ravel() > _FARTHEST)).any():
                raise Unconfined(
                    f"grid.half_width: V does not confine the gas along {AXIS_NAMES[lost.argmax()]}"
                    ", so parsob cannot choose a box; expected a deeper trap.potential, or the "
                    "box's half width"
                )
            wanted = np.where(np.isinf(cloud.box), box + width * [-1, 1], cloud.box)
            wanted = clipped(hull(wanted, *held), self.limits)
            inside = np.all((wanted - box) * [1, -1] >= -1e-9 * width)
            tight = np.all(np.ptp(wanted, axis=1) > width.ravel() / 2)
            if inside and (tight or attempt >= _SHRINKING):
                break
            box = wanted + _PADDING * np.ptp(wanted, axis=1, keepdims=True) * [-1, 1]
        return replace(cloud, box=wanted)

    def with_other_wells(self, cloud: Cloud) -> Cloud:
        """Each well below the level gets room of its own: a shallow, wide one may hold the gas."""
        seen: list[np.ndarray] = []
        for well in self.land.wells:
            box = cloud.box
            inside = np.all(abs(well.point - box.mean(axis=1)) < 0.45 * np.ptp(box, axis=1))
            known = any(np.all(abs(point - well.point) <= well.size) for point in seen)
            allowed = np.all(clipped(well.point[:, None], self.limits).ravel() == well.point)
            if well.hoped < cloud.level and allowed and not inside and not known:
                bottom = self.land.descend(well)
                seen.append(bottom.point)
                if bottom.depth < cloud.level:
                    cloud = cloud.joined(replace(self, level=cloud.level).in_well(bottom))
        return cloud

    def seen_in(self, box: np.ndarray) -> Cloud:
        """What samples of this box tell. An end is infinite if the tail goes on beyond it."""
        axes, values = self.land.sample(box)
        if not np.isfinite(bottom := values.min()):
            raise InputError(
                "trap.potential: V is not finite near the origin; "
                "give grid.half_width and grid.center"
            )
        cell = math.prod(x[1] - x[0] for x in axes)
        mu, height = filled_height(self.case, self.c, values, cell)
        if bottom < self.level < math.inf:
            height = self.level - bottom
        elif bottom < self.highest:
            height = min(height, self.highest - bottom)
        found = []
        for a, x in enumerate(axes):
            valley = values.min(axis=tuple(b for b in range(len(axes)) if b != a)) - bottom
            found.append(self._along(a, x, valley, min(mu, height), height))
        ends, spacing = map(np.array, zip(*found, strict=True))
        return Cloud(ends, spacing, bottom + height)

    def _along(
        self, a: int, x: np.ndarray, valley: np.ndarray, mu: float, height: float
    ) -> tuple[np.ndarray, float]:
        """The ends and the spacing, from the least V in each layer across an axis."""
        model, folds, width = self.case.model, folds_needed(self.case), np.ptp(x)
        mass = model.mass[self.c]
        tails = _Tails(x, 2 * mass * (valley - height))
        ends, spacing = tails.ends(folds), tails.length(_NEAR_FOLDS) / _NEAR_POINTS
        if (warm := 2 * folds * temperature(model, self.c)) > height:
            ends = _Tails(x, 2 * mass * (valley - warm)).ends(1.0)
        healing = _HEALING / math.sqrt(mass * height)
        zero_point = math.sqrt(max(height**2 - (1.05 * mu) ** 2, 0))
        spacing *= 1 + _BLUNT_EDGE * mu / (mu + 3 * zero_point)
        if self.land.potential.jumping and tails.abrupt.any():
            spacing = min(max(healing, tails.span / (2 * _BETWEEN_STEPS)), width)
            spacing = min(spacing, max(tails.span / _BETWEEN_STEPS, width / MOST_POINTS[3]))
            behind = tails.edges + np.array([-1, 1]) * (_BEHIND_STEP * spacing + x[1] - x[0])
            ends = np.where(tails.abrupt, hull(ends[None], behind[None])[0], ends)
        spacing = spacing if spacing < math.inf else healing
        spacing = np.clip(spacing, width / MOST_POINTS[model.dimension], width / LEAST_POINTS)
        if model.frame_rotation and a < 2:
            speed = abs(x[valley <= height]).max(initial=0) * abs(model.frame_rotation)
            spacing = min(spacing, _CORE * healing, _RIM_PHASE / max(mass * speed, 1e-30))
        return ends, spacing


class _Tails:
    """How u decays on both sides of a cloud, by Agmon's bound; `barrier` is 2m(V - mu) at x."""

    def __init__(self, x: np.ndarray, barrier: np.ndarray) -> None:
        fine, self._cell = np.linspace(x[0], x[-1], 2049), x[1] - x[0]
        between = np.interp(fine, x, np.minimum(barrier, 1e30))
        first, last = np.flatnonzero(between <= max(between.min(), 0))[[0, -1]]
        self._step, self.edges = fine[1] - fine[0], fine[[first, last]]
        self.span = fine[last] - fine[first]
        self._folds = [
            np.cumsum(np.sqrt(np.maximum(outwards, 0))) * self._step
            for outwards in (between[first::-1], between[last:])
        ]
        # A step: V gains more at the cloud's edge than over the next few samples.
        first, last = np.flatnonzero(barrier <= max(barrier.min(), 0))[[0, -1]]
        rises = [np.diff(np.minimum(v[:5], 1e30)) for v in (barrier[first::-1], barrier[last:])]
        self.abrupt = np.array([r.size > 1 and r[0] > abs(r[1:]).sum() for r in rises])

    def _lengths(self, folds: float) -> np.ndarray:
        found = [np.searchsorted(f, folds) if f[-1] > folds else np.inf for f in self._folds]
        return self._step * np.array(found)

    def ends(self, folds: float) -> np.ndarray:
        """A tail that is shorter than a sample begins somewhere between two."""
        lengths = self._lengths(folds)
        return self.edges + (lengths + (lengths < self._cell) * self._cell) * [-1, 1]

    def length(self, folds: float) -> float:
        """Of the shorter tail that the samples resolve."""
        lengths = self._lengths(folds)
        return float(lengths[self._lengths(1.6 * folds) >= self._cell].min(initial=np.inf))
