"""Finds where a function jumps between a grid's points. Places are in cells, as indices are."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from parsob.grid.axis import Axes, Axis
from parsob.inputs.types import Jumping
from parsob.runtime.blocks import slabs
from parsob.solution import Block

HIGHEST = 1e30  # a higher wall is no harder
BESIDE = 2.0**-17  # cells: this close to a step, a value is that of its side
_HALVINGS = 18  # of a bracket, which then places a step well within BESIDE
_QUARTERINGS = 10  # of a cell: the same
_ROUNDING = 1e-9  # of a value: a smaller jump may be the formula's own rounding
_ASIDE = 1 / 64  # cells between the lines whose crossings give a step's slope
_STEEPEST = 2.0  # a line that meets a step at more of a slant leaves it to another axis


@dataclass(frozen=True)
class OnAxes:
    """A function of fractional indices. It repeats along a periodic axis."""

    function: Jumping
    axes: Axes

    def at(self, index: np.ndarray) -> np.ndarray:
        """At scattered places [axis, place]."""
        if not index.size:
            return np.zeros(0)
        return np.minimum(self.function.at(np.array(self._coordinates(index))), HIGHEST)

    def __call__(self, index: Sequence[np.ndarray]) -> np.ndarray:
        return np.minimum(self.function(self._coordinates(index)), HIGHEST)

    def _coordinates(self, index: Sequence[np.ndarray] | np.ndarray) -> list[np.ndarray]:
        return [
            axis.coordinates(i % axis.cells if axis.boundary == "periodic" else i)
            for axis, i in zip(self.axes, index, strict=True)
        ]


@dataclass(frozen=True)
class Crossings:
    """Of the grid's lines with steps."""

    place: np.ndarray  # [axis, crossing]
    normal: np.ndarray  # [axis, crossing]: of length 1 in cells, towards the low side
    low: np.ndarray  # the function's values on the two sides
    high: np.ndarray


def find_crossings(function: OnAxes, block: Block, margin: int) -> Crossings | None:
    """Those within `margin` cells of a block. A step beyond the outermost points is left alone."""
    around = tuple(
        slice(part.start - margin, part.stop + margin)
        if axis.boundary == "periodic"
        else slice(max(part.start - margin, 0), min(part.stop + margin, axis.size))
        for axis, part in zip(function.axes, block, strict=True)
    )
    found = []
    for a in range(len(block)):
        starts = np.hstack([_suspects(function, slab, a) for slab in slabs(around, 2**18)])
        if function.axes[a].boundary != "periodic":
            starts = starts[:, starts[a] < function.axes[a].size - 1]
        places = _located(function, starts, a)
        if getattr(function.function, "may_be_smooth", False):
            places = _off_the_seam(places, function.axes[a], a)
        found.append(_oriented(function, places, a))
    crossings = Crossings(*(np.hstack(parts) for parts in zip(*found, strict=True)))
    return crossings if crossings.low.size else None


def _off_the_seam(places: np.ndarray, axis: Axis, a: int) -> np.ndarray:
    """A smooth function that does not repeat is sampled there as the same formula would be."""
    if axis.boundary != "periodic":
        return places
    return places[:, (places[a] + BESIDE) % axis.cells > 2 * BESIDE]


def _suspects(function: OnAxes, slab: Block, a: int) -> np.ndarray:
    """The points after which the differences along an axis do not fall with their order."""
    index = [np.arange(s.start - 2 * (b == a), s.stop + 3 * (b == a)) for b, s in enumerate(slab)]
    values = np.moveaxis(np.nan_to_num(function(index), nan=HIGHEST), a, 0)
    third = np.diff(values, 3, axis=0)
    fifth = abs(np.diff(third, 2, axis=0))
    noise = _ROUNDING * (abs(values[2:-3]) + abs(values[3:-2]))
    odd = (fifth > abs(third[1:-1]) / 2) & (fifth > noise) & (values[2:-3] != values[3:-2])
    where = np.array(np.nonzero(np.moveaxis(odd, 0, a)), float)
    return where + [[part.start] for part in slab]


def _located(function: OnAxes, starts: np.ndarray, a: int) -> np.ndarray:
    """Closes in on the quarter whose rise stands out, for as long as it does so undiminished."""
    length, before = 1.0, np.zeros(starts.shape[1])
    for _ in range(_QUARTERINGS):
        length /= 4
        places = np.repeat(starts[:, None], 5, axis=1)
        places[a] += length * np.arange(5)[:, None]
        values = function.at(places.reshape(len(starts), -1)).reshape(5, -1)
        rises = np.diff(values, axis=0)
        excess = abs(rises - np.sort(rises, axis=0)[1:3].mean(axis=0))
        starts[a] += length * excess.argmax(axis=0)
        jump = excess.max(axis=0)
        # That of a kink falls to a quarter, and that of a smooth function to a sixteenth.
        lasting = (jump > before / 2) & (jump > _ROUNDING * abs(values).max(axis=0))
        starts, before = starts[:, lasting], jump[lasting]
    starts[a] += length / 2
    return starts


def _oriented(function: OnAxes, place: np.ndarray, a: int) -> tuple[np.ndarray, ...]:
    """The fields of `Crossings`, for those that are steps indeed and not poles."""
    unit = np.eye(len(place))[:, :, None]
    far_back, back, ahead, far_ahead = (
        function.at(place + k * BESIDE * unit[a]) for k in (-4, -1, 1, 4)
    )
    sound = abs(far_back - back) + abs(far_ahead - ahead) < 0.02 * abs(ahead - back)
    place, back, ahead = place[:, sound], back[sound], ahead[sound]
    downhill = unit[a] * np.sign(back - ahead)
    normal = downhill.copy()
    for b in set(range(len(place))) - {a}:
        left, right = (
            crossing(function, place + side * unit[b], downhill * _STEEPEST * _ASIDE, back + ahead)
            for side in (-_ASIDE, _ASIDE)
        )
        normal[b] = _STEEPEST * (left - right) / 2
    normal /= np.linalg.norm(normal, axis=0)
    kept = np.isfinite(normal).all(axis=0)
    low, high = np.minimum(back, ahead), np.maximum(back, ahead)
    return place[:, kept], normal[:, kept], low[kept], high[kept]


def crossing(
    function: OnAxes, middle: np.ndarray, span: np.ndarray, levels: np.ndarray
) -> np.ndarray:
    """Where, in `span`s from `middle`, the function falls through half of `levels`.

    Between -1 and 1; NaN if it does not.
    """

    def is_high(share: np.ndarray | float) -> np.ndarray:
        return 2 * function.at(middle + share * span) > levels

    share = np.zeros(len(levels))
    for k in range(1, _HALVINGS + 1):
        share += (is_high(share) - 0.5) * 2.0 ** (1 - k)
    return np.where(is_high(-1.0) & ~is_high(1.0), share, np.nan)
