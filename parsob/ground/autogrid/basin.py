"""A well of finite depth, and the lowest pass out of it. Knows nothing of MPI or PETSc."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from parsob.ground.autogrid.wells import HORIZON, Landscape, Well, around, clipped, hull
from parsob.mesh import AXIS_NAMES

_COARSE = {1: 513, 2: 65, 3: 25}  # samples along an axis while the box grows
_FINE = {1: 4097, 2: 193, 3: 57}  # and in the last box, which gives the basin's outline
_MOST_WELLS = 8  # that are flooded; each takes some 50 ms in 3D
_MOST_FAILURES = 3  # bottoms that prove to be no well, as all those along a level channel do
_ZOOMS = 7  # on a rough pass, each to a quarter
_MOST_MOVES = 60  # of a cell each: what rolls further is on a slope
_MOST_DOUBLINGS, _FLAT_DOUBLINGS = 30, 14  # of a box: in all, and while V does not rise in it
_LEVEL = 1e-3  # of the depth: a rim that gains less in a box twice as large has levelled off
_SAME_DEPTH = 1.02  # of two wells that differ by less, the one nearer the origin is meant


@dataclass(frozen=True, eq=False)
class Basin:
    bottom: Well
    saddle: np.ndarray  # the lowest pass; or far out, where V levels off towards it
    level: float  # V there
    axes: list[np.ndarray]  # of the samples
    values: np.ndarray  # V at those within the basin, and infinite at the others
    shore: np.ndarray  # the samples within the basin, or on the wall around it

    @property
    def depth(self) -> float:
        return self.level - self.bottom.depth

    @property
    def way_out(self) -> str:
        return direction(self.saddle - self.bottom.point)

    @property
    def box(self) -> np.ndarray:
        """Infinite along an axis on which V does not depend."""
        where = np.nonzero(self.shore)
        return np.array(
            [
                x[[i.min(), i.max()]] if x.size > 1 else [-np.inf, np.inf]
                for x, i in zip(self.axes, where, strict=True)
            ]
        )

    def covers(self, axes: Iterable[np.ndarray]) -> np.ndarray:
        """Which points of a tensor product are nearest to a sample of the shore."""
        index = [
            np.searchsorted((x[1:] + x[:-1]) / 2, at) for x, at in zip(self.axes, axes, strict=True)
        ]
        return self.shore[np.ix_(*index)]


class Horizon(NamedTuple):
    level: float  # the least V far away
    way_out: str
    rises: bool  # it goes on rising there, and so confines any gas


def direction(vector: np.ndarray) -> str:
    """As "-z", or "+x and -z"."""
    shown = np.flatnonzero(abs(vector) >= 0.3 * abs(vector).max())
    return " and ".join("+-"[int(vector[a] < 0)] + AXIS_NAMES[a] for a in shown)


def horizon(land: Landscape) -> Horizon:
    """A table's ends are its horizon."""
    centre = land.wells[0].point
    sides = [(a, side) for a in np.flatnonzero(~land.free) for side in (0, 1)]
    if not sides:
        return Horizon(np.inf, "", rises=True)

    def lowest(reach: float) -> tuple[float, float, str]:
        box, found = clipped(around(centre, reach), land.limits), []
        for a, side in sides:
            axes = [np.linspace(*ends, _COARSE[len(box)]) for ends in box]
            axes[a] = box[a, side : side + 1]
            values = land.on(axes)
            found.append((values.min(), np.median(values), "-+"[side] + AXIS_NAMES[a]))
        return min(found)

    (near, _, _), (far, _, way_out) = lowest(HORIZON / 8), lowest(HORIZON)
    bottom = land.on(list(centre[:, None])).item()
    # Even a logarithm gains a fifth between the two.
    rises = not far <= near + 0.1 * abs(near - bottom) < np.inf
    return Horizon(far, way_out, rises)


def basins(land: Landscape, far: Horizon) -> list[Basin]:
    """The deepest first."""
    wells = sorted(land.wells, key=lambda w: abs(w.point - land.origin).sum() + w.size.sum())
    found = _flooded(land, wells, far, [])
    found = _flooded(land, land.wells[:1], far, found)
    found = found or _flooded(land, land.hidden_wells(), far, [])
    deepest = max((basin.depth for basin in found), default=0.0)
    return sorted(found, key=lambda basin: basin.depth * _SAME_DEPTH < deepest)


def _flooded(
    land: Landscape, wells: Iterable[Well], far: Horizon, found: list[Basin]
) -> list[Basin]:
    """Adds to those found."""
    tried: list[np.ndarray] = []

    def known(well: Well) -> bool:
        inside = any(basin.covers(well.point[:, None]).item() for basin in found)
        return inside or any(np.all(abs(well.point - point) < well.size / 2) for point in tried)

    for well in wells:
        bottom = None if known(well) else _rolled(land, well)
        if bottom is None or known(bottom):
            continue
        tried.append(bottom.point)
        box = _box_to_the_pass(land, bottom, far)
        if box is not None and (basin := _outline(land, bottom, box)):
            found = [b for b in found if not basin.covers(b.bottom.point[:, None]).item()] + [basin]
        if len(found) >= _MOST_WELLS or len(tried) - len(found) >= _MOST_FAILURES:
            break
    return found


def _rolled(land: Landscape, well: Well) -> Well | None:
    """Downhill to a bottom, in steps too short to cross a pass. None if there is none."""
    point, step = well.point, well.size / 2
    for _ in range(_MOST_MOVES):
        lower, depth = land.lowest(around(point, 1.5 * step), 3)
        if np.all(abs(lower - point) < step / 4):
            step = step / 3
            if step[0] < well.size[0] / 100:
                point, depth = _level_point(land, lower, well.size, saddle=False) or (lower, depth)
                return Well(depth, depth, point, well.size)
        point = lower
    return None


class _Flood:
    """Water rises from a bottom, on samples of a box."""

    def __init__(self, land: Landscape, bottom: Well, box: np.ndarray, samples: int) -> None:
        self.axes, seed = [], []
        for (low, high), at, free in zip(box, bottom.point, land.free, strict=True):
            step = (high - low) / (samples - 1)
            before, after = (0, 0) if free else (int((at - low) / step), int((high - at) / step))
            self.axes.append(at + step * np.arange(-before, after + 1))
            seed.append(before)
        self.cell = np.ptp(box, axis=1) / (samples - 1)
        self.values = values = np.minimum(land.on(self.axes), 1e300)
        self.levels = levels = _levels(values, tuple(seed))
        ends = [levels.take([0, -1], a).swapaxes(0, a).reshape(2, -1) for a in range(len(seed))]
        # At which it reaches each face, and the first of them.
        self.at_faces = np.where(land.free[:, None], np.inf, [end.min(axis=1) for end in ends])
        self.level = float(self.at_faces.min())
        self.beyond = float(values[levels == self.level].min())  # the lowest V past the pass
        passes = np.argwhere((levels == self.level) & (values == self.level))
        self._pass = tuple(passes[abs(passes - seed).sum(axis=1).argmin()])
        self.saddle = np.array([x[i] for x, i in zip(self.axes, self._pass, strict=True)])

    def outlet(self, land: Landscape) -> float:
        """The least V on the face where the water leaves: a narrow channel's true floor."""
        a, side = np.unravel_index(self.at_faces.argmin(), self.at_faces.shape)
        levels, values = (each.take([-side], a) for each in (self.levels, self.values))
        at = np.unravel_index(np.where(levels == self.level, values, np.inf).argmin(), values.shape)
        point = np.array([x[i] for x, i in zip(self.axes, at, strict=True)])
        point[a] = self.axes[a][-side]
        return land.descend(Well(0.0, 0.0, point, self.cell * (np.arange(len(at)) != a))).depth

    def rough_pass(self, land: Landscape) -> tuple[np.ndarray, float]:
        """For one at a step or a kink: the water crosses it again, on ever closer samples."""
        axes, values, levels, at = self.axes, self.values, self.levels, self._pass
        for _ in range(_ZOOMS):
            near, level = tuple(slice(max(i - 2, 0), i + 3) for i in at), values[at]
            sides = levels[near] < level, (levels[near] == level) & (values[near] < level)
            if not all(side.any() for side in sides):  # a level rim
                break
            lowest = (np.where(side, values[near], np.inf).argmin() for side in sides)
            seed, goal = (tuple(4 * i for i in np.unravel_index(k, sides[0].shape)) for k in lowest)
            ends = (x[part] for x, part in zip(axes, near, strict=True))
            axes = [np.linspace(x[0], x[-1], 4 * x.size - 3) for x in ends]
            values = np.minimum(land.on(axes), 1e300)
            levels = _levels(values, seed)
            passes = np.argwhere((levels == levels[goal]) & (values == levels))
            at = tuple(passes[abs(passes - seed).sum(axis=1).argmin()])
        return np.array([x[i] for x, i in zip(axes, at, strict=True)]), float(values[at])

    @property
    def doubt(self) -> float:
        """How much lower the pass may be between the samples, as in an oblique channel."""
        total = 0.0
        for a, i in enumerate(self._pass):
            line = self.values[(*self._pass[:a], slice(max(i - 1, 0), i + 2), *self._pass[a + 1 :])]
            total += max(np.diff(line, 2).sum(), 0) / 4
        return total


def _levels(values: np.ndarray, seed: tuple[int, ...]) -> np.ndarray:
    """For each sample, the highest V on the way to it from the seed, by the lowest way."""
    levels = np.full(values.shape, np.inf)
    levels[seed] = values[seed]
    if values.ndim == 1:
        levels[seed[0] :] = np.maximum.accumulate(values[seed[0] :])
        levels[seed[0] :: -1] = np.maximum.accumulate(values[seed[0] :: -1])
        return levels
    while True:
        before = levels.copy()
        for a in range(values.ndim):
            for order in (1, -1):
                level, value = levels.swapaxes(0, a)[::order], values.swapaxes(0, a)[::order]
                for i in range(1, len(level)):
                    np.minimum(level[i], np.maximum(level[i - 1], value[i]), out=level[i])
        if np.array_equal(levels, before):
            return levels


def _box_to_the_pass(land: Landscape, bottom: Well, far: Horizon) -> np.ndarray | None:
    """Doubles a box until the water leaves it for good: not just for a wider basin."""
    half, samples = bottom.size.astype(float), _COARSE[len(bottom.point)]
    record, brim, since, kept = bottom.depth, bottom.depth, 0, None
    for _ in range(_MOST_DOUBLINGS):
        box = clipped(around(bottom.point, half), land.limits)
        flood = _Flood(land, bottom, box, samples)
        depth = flood.level - bottom.depth
        gain = (outlet := flood.outlet(land)) - record
        over_a_wall = flood.level - brim > 0.1 * depth > 0 and (kept is None or gain < -0.1 * depth)
        if gain > _LEVEL * depth or over_a_wall:
            record, brim, since, kept = max(outlet, record), flood.level, 0, box
        else:
            since += 1
        if flood.beyond < bottom.depth - depth - 1e-12 * abs(bottom.depth):
            return box if depth > 0 else None
        # Ripples on a wide well are crossed with patience, if V is known to fall in the end.
        ripple = flood.beyond < flood.level - flood.doubt - 0.1 * depth
        if kept is None and since > _FLAT_DOUBLINGS:
            return None
        if kept is not None and since >= (6 if ripple and far.level < bottom.depth else 2):
            return hull(kept, clipped(around(bottom.point, np.ptp(kept, axis=1) * 0.6), box))
        # A face that the water is about to reach moves along with the one that it has reached.
        grows = flood.at_faces.min(axis=1) <= flood.level + depth / 2
        half = half * (1 + grows)
        if np.array_equal(clipped(around(bottom.point, half), land.limits), box):
            return box if flood.beyond < flood.level else None  # a table's end is no pass
    return None


def _outline(land: Landscape, bottom: Well, box: np.ndarray) -> Basin | None:
    flood = _Flood(land, bottom, box, _FINE[len(box)])
    inside = flood.levels < flood.level
    if not inside.any():
        return None
    shore = inside.copy()
    for a in range(inside.ndim):
        rows, before = shore.swapaxes(0, a), shore.swapaxes(0, a).copy()
        rows[1:] |= before[:-1]
        rows[:-1] |= before[1:]
    shore &= inside | (flood.values >= flood.level)
    for a in np.flatnonzero(~land.free):  # so that nothing beyond the samples is covered
        shore.swapaxes(0, a)[[0, -1]] = False
    values = np.where(inside, flood.values, np.inf)
    if values.min() < bottom.depth:
        at = np.unravel_index(values.argmin(), values.shape)
        point = np.array([x[i] for x, i in zip(flood.axes, at, strict=True)])
        bottom = land.descend(Well(0.0, 0.0, point, flood.cell))
    saddle, level = _level_point(land, flood.saddle, flood.cell, saddle=True) or (None, np.inf)
    if saddle is None or abs(level - flood.level) > 2 * flood.doubt + 0.05 * (level - bottom.depth):
        saddle, level = flood.rough_pass(land)
        if flood.doubt > (level - bottom.depth) / 2:
            return None  # samples of a level, oblique channel show pits that are not there
    if level - bottom.depth <= 1e-3 * (flood.level - bottom.depth) or not shore.any():
        return None
    return Basin(bottom, saddle, level, flood.axes, values, shore)


def _level_point(
    land: Landscape, point: np.ndarray, cell: np.ndarray, *, saddle: bool
) -> tuple[np.ndarray, float] | None:
    """Newton's way to a minimum, or up the softest direction to a saddle. None if V is rough."""
    dimension, fraction = len(point), 1e-2  # of a cell, for the differences
    centre, unit = np.ones(dimension, int), np.eye(dimension, dtype=int)
    for _ in range(_MOST_MOVES):
        v = land.on(list(point[:, None] + fraction * np.outer(cell, [-1, 0, 1])))
        if not np.isfinite(v).all():
            return None
        slopes = np.array([np.gradient(v, axis=a) for a in range(dimension)])
        slope, here = slopes[(..., *centre)], float(v[tuple(centre)])
        bend = np.array([slopes[(..., *(centre + e))] - slopes[(..., *(centre - e))] for e in unit])
        sizes, ways = np.linalg.eigh(bend / (2 - unit))
        noise = 1e-14 * abs(here) + 1e-300
        moves = -fraction * (slope @ ways) / np.maximum(abs(sizes), noise)
        moves[abs(slope @ ways) < noise] = 0
        moves[0] *= -1 if saddle else 1
        if abs(moves * (slope @ ways)).sum() <= 10 * noise / fraction:
            return point, here
        point = point + cell * (ways @ np.clip(moves, -1, 1))
    # Towards a rim that only levels off, it has come near enough.
    return (
        (point, here) if saddle and abs(moves[1:]).max(initial=0) < 0.1 and sizes[0] < 0 else None
    )
