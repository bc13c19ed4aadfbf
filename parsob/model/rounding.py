"""Replaces each step in V by a slope about a cell wide that scatters slow atoms alike.

Sampled at points, a step is misplaced by up to half a cell, an error of first order. Here the wave
of zero energy at the step, a line that joins an exponential, is blurred. The potential of which
that is a solution is smooth, and has the step's scattering length for any height. What remains
is of third order or higher. docs/method.md has the formulas.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from parsob.grid.axis import Axes
from parsob.inputs.types import Jumping
from parsob.model.steps import BESIDE, HIGHEST, Crossings, OnAxes, crossing, find_crossings
from parsob.solution import Block

# In cells, by dimension. What the grid misses of a narrower slope is of first order, and a wider
# one adds to the higher orders, which matters most where points are dear.
_BLUR = {1: 1.1, 2: 1.0, 3: 0.9}
_REACH = {1: 5.2, 2: 4.8, 3: 4.2}  # in blurs: what is left beyond is less than the grid misses
_SEARCH = 0.3  # in cells: how far a curved step may lie from its tangent plane
_KINK = 2.0**-10  # cells over which the slopes beside a step are taken
_STEEP = 30  # heights of a step in a cell: a steeper slope beside it is another step, at a corner
_HARDEST = 1e5  # blurs in a decay length: a higher step changes nothing
# b below. At a low step ½ cancels the blur's second moment. At a high one 0.4 keeps the norm, and
# so the scattering length's change with the energy. Half way is at about this hardness.
_SHARPER_IF_HIGH, _HIGH = 0.4, 2.2
_BATCH = 2**14  # points at a time, which then stay in the cache


@dataclass(frozen=True)
class Rounded:
    """The points of a block at which a step was rounded."""

    index: np.ndarray  # into the flattened block
    blur: np.ndarray  # as a length
    hardness: np.ndarray  # the blur over the length in which the wave decays behind the step
    force: np.ndarray  # [axis, point]: |V's slope| times the blur, shared among the axes
    corner: np.ndarray  # the step turns there, which its rounding does not follow


def round_steps(
    values: np.ndarray, term: Jumping, axes: Axes, block: Block, mass: float, softer: float = 1.0
) -> Rounded | None:
    """Changes `values`, which hold `term` and perhaps more on the block."""
    blur = softer * _BLUR[len(axes)]
    reach = _REACH[len(axes)] * blur
    function, margin = OnAxes(term, axes), math.ceil(reach + 0.5)
    crossings = find_crossings(function, block, margin) if values.size else None
    if crossings is None:
        return None
    from scipy.spatial import KDTree

    tree = KDTree(crossings.place.T, leafsize=32, balanced_tree=False)
    near, corner = _within(crossings.place, block, margin), [[part.start] for part in block]
    spacing = np.array([[axis.spacing] for axis in axes])
    parts = []
    for index in np.array_split(near, 1 + near.size // _BATCH):
        points = np.array(np.unravel_index(index, values.shape), float) + corner
        away, nearest = tree.query(points.T, distance_upper_bound=reach + 0.5)
        index, points, nearest = (each[..., away < np.inf] for each in (index, points, nearest))
        step = _facing(function, points, crossings, nearest, spacing)
        inside = (abs(step.cells) < reach) & (step.high > step.low) & np.isfinite(step.own)
        index, step = index[inside], _Facing(*(each[..., inside] for each in step))
        rounded, hardness, force = _rounded(step, blur, mass)
        values.flat[index] = (np.minimum(values.flat[index], HIGHEST) - step.own) + rounded
        parts.append((index, blur * step.cell, hardness, force * step.normal**2, ~step.faced))
    return Rounded(*(np.hstack(each) for each in zip(*parts, strict=True)))


class _Facing(NamedTuple):
    """The nearest step, for each of some points."""

    own: np.ndarray  # the function at the point
    cells: np.ndarray  # the distance, positive on the low side
    cell: np.ndarray  # the length of one, across the step
    normal: np.ndarray
    low: np.ndarray
    high: np.ndarray
    kink: np.ndarray  # by how much more the function rises in a cell behind the step than before
    faced: np.ndarray  # the point's perpendicular meets it, as it does not beyond a corner


def _rounded(step: _Facing, blur: float, mass: float) -> tuple[np.ndarray, ...]:
    """The function's new values, the step's hardness, and their slope times the blur."""
    from scipy.special import ndtr

    t, jump = step.cells / blur, step.high - step.low
    stiffness = 2 * mass * (blur * step.cell) ** 2
    height = np.minimum(jump, _HARDEST**2 / stiffness)
    hardness = np.sqrt(stiffness * height)
    share, slope = _slope(t, hardness)
    # Under a high wall, whatever else the function does there is scaled down with it.
    behind = step.low + (step.own - step.high) * np.minimum(4 * share * height / jump, 1)
    ramp = np.exp(-t * t / 2) / math.sqrt(8 * math.pi) - abs(t) * ndtr(-abs(t))
    kink = blur * step.kink * ramp * height / jump / (1 + hardness**4)
    return np.where(t < 0, behind, step.own) + share * height + kink, hardness, slope * height


def _within(places: np.ndarray, block: Block, margin: int) -> np.ndarray:
    """The block's points that lie within `margin` cells of a place along every axis."""
    mask = np.zeros([part.stop - part.start + 2 * margin + 1 for part in block], bool)
    mask[tuple(np.round(places - [[part.start - margin] for part in block]).astype(int))] = True
    for a, part in enumerate(block):
        rows, size = np.moveaxis(mask, a, 0), part.stop - part.start
        wider = rows[:size].copy(order="K")
        for shift in range(1, 2 * margin + 1):
            wider |= rows[shift : shift + size]
        mask = np.moveaxis(wider, 0, a)
    return np.flatnonzero(mask)


def _facing(
    function: OnAxes,
    points: np.ndarray,
    crossings: Crossings,
    nearest: np.ndarray,
    spacing: np.ndarray,
) -> _Facing:
    own = function.at(points)
    normal, offset = crossings.normal[:, nearest], points - crossings.place[:, nearest]
    low, high = crossings.low[nearest], crossings.high[nearest]
    cell = 1 / np.linalg.norm(normal / spacing, axis=0)
    across = normal * (cell / spacing) ** 2  # the true normal, as far as one such cell
    plane = (offset * normal).sum(axis=0)
    bulge = crossing(function, points - plane * across, _SEARCH * across, low + high)
    cells = plane - _SEARCH * np.nan_to_num(bulge)
    foot = points - cells * across
    below, above = (function.at(foot + side * BESIDE * across) for side in (1, -1))
    faced = above - below > (high - low) / 2
    further = sum(function.at(foot + side * _KINK * across) for side in (1, -1))
    kink = np.where(faced, np.nan_to_num(further - below - above) / (_KINK - BESIDE), 0)
    low, high = np.where(faced, below, low), np.where(faced, above, high)
    kink[abs(kink) > _STEEP * (high - low)] = 0
    # At a corner the nearest step may not face the point, or another may lie in between.
    side = np.where(2 * own > low + high, -1.0, 1.0)
    bend = own - 2 * function.at((points + foot) / 2) + np.where(cells < 0, high, low)
    clear = faced & (abs(cells) > BESIDE) & (abs(bend) < (high - low) / 4)
    past = np.sqrt(np.maximum((offset**2).sum(axis=0) - plane**2, 0)) - 0.5
    cells = np.where(faced, cells, np.hypot(plane, np.maximum(past, 0)))
    cells = np.where(clear, cells, side * np.maximum(abs(cells), 1e-12))
    return _Facing(own, cells, cell, normal, low, high, kink, faced)


def _slope(t: np.ndarray, hardness: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rounded step's share of its height, t blurs before it; and about that share's slope.

    `hardness` is the blur over the wave's decay length.
    """
    from scipy.special import erfcx, ndtr

    a = hardness
    bell, before = np.exp(-t * t / 2) / math.sqrt(2 * math.pi), ndtr(t)
    ratio = 1 / (math.sqrt(math.pi / 2) * erfcx((t + a) / math.sqrt(2)))
    tail = bell / ratio
    # The blurred wave, its log's slope, its second derivative over itself, and that one's log's.
    wave = tail + before + a * (t * before + bell)
    slope, bend = a * (tail + before) / wave, a * a * tail / wave
    falls = a - ratio - slope
    # The wave is then multiplied by exp(-b bend), which gives it the step's own norm.
    b = _SHARPER_IF_HIGH + (0.5 - _SHARPER_IF_HIGH) / (1 + (a / _HIGH) ** 2)
    change = falls * (falls + 2 * slope) + ratio * (t + a - ratio) - bend + slope * slope
    share = tail / wave * (1 - b * change + b * b * bend * falls * falls)
    return share, abs(falls) * tail / wave
