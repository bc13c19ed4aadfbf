"""The separate peaks of a dipolar gas's density."""

from __future__ import annotations

import numpy as np

from parsob.minimise.iterate import Iterate
from parsob.observables.moments import density
from parsob.observables.picture import picture, strides_for
from parsob.solution import Block

_FAINTEST = 0.05  # of the highest peak
_DIP = 0.05  # every way from a droplet to a higher one falls by this share of its height
_BINS = 2**18
_BEND = 0.08  # of log n over a cell; a crest that lies between points is then missed by 1%


def find_droplets(state: Iterate) -> list[list[float]]:
    """Collective: their positions. An unmodulated gas has none, unless it holds itself."""
    grid, model = state.grid, state.energy.model
    if model.long_range is None or model.is_repulsive:
        return []
    if any(axis.mirrored for axis in grid.axes):  # a checkpoint's; it has no droplets to count
        return []
    moment = np.sqrt(abs(np.diagonal(np.array(model.long_range.long_range_coupling()))))

    def dipoles(local: Block) -> np.ndarray:
        return np.tensordot(moment / moment.max(), density(state, local), 1)

    strides = strides_for(grid.sizes, _roughness(state), _BINS)
    axes, rho = picture(grid, dipoles, strides)
    periods = [axis.length * (axis.boundary == "periodic") for axis in grid.axes]
    peaks = grid.comm.bcast(peaks_of(rho, axes, periods) if grid.comm.rank == 0 else None)
    # Along a tube even a lone peak is one of a row.
    along = zip(periods, state.energy.potential.valleys, strict=True)
    in_tube = any(period and not np.ptp(valley, axis=1).any() for period, valley in along)
    return peaks if len(peaks) > 1 or in_tube or state.measure.mean_field.min() < 0 else []


def _roughness(state: Iterate) -> np.ndarray:
    """By axis, how much u changes from point to point."""
    grid, values = state.grid, state.grid.read(state.u)
    sums = np.zeros(len(grid.axes))
    if grid.points > _BINS:
        for a in range(len(sums)):
            lines = values[
                (slice(None), *(slice(None, None, 1 + 2 * (b != a)) for b in range(len(sums))))
            ]
            sums[a] = np.square(np.diff(lines, axis=a + 1)).sum()
    return np.sqrt(grid.sum(sums))


def peaks_of(rho: np.ndarray, axes: list[np.ndarray], periods: list[float]) -> list[list[float]]:
    """A crest that runs right round a periodic axis is no peak. A period of 0 marks other axes."""
    from scipy import ndimage

    level, axes = _resolved(np.log(rho / rho.max() + 1e-12), axes, periods)
    modes = ["wrap" if period else "nearest" for period in periods]
    tops = level == ndimage.maximum_filter(level, 3, mode=modes)
    tops &= level > level.max() + np.log(_FAINTEST)
    peaks, wrapped = [], tuple(np.flatnonzero(periods))
    seen = np.zeros(level.shape, bool)
    while tops.any():
        top = np.unravel_index(np.argmax(np.where(tops, level, -np.inf)), level.shape)
        # With the peak in the middle of each periodic axis, the seam is out of the way.
        shifts = [level.shape[a] // 2 - top[a] for a in wrapped]
        height = level - level[top] - np.log1p(-_DIP)
        labels, _ = ndimage.label(np.roll(height > 0, shifts, wrapped), np.ones((3,) * level.ndim))
        labels = np.roll(labels, [-shift for shift in shifts], wrapped)
        crest = np.nonzero(labels == labels[top])
        closed = any(np.unique(crest[a]).size == level.shape[a] for a in wrapped)
        if not closed and not seen[crest].any():
            places = zip(axes, crest, top, periods, strict=True)
            peaks.append([_mean(x[i], height[crest], x[at], period) for x, i, at, period in places])
        seen[crest], tops[crest] = True, False
    return sorted(peaks)


def _mean(x: np.ndarray, weight: np.ndarray, near: float, period: float) -> float:
    if period:
        x = x - period * np.round((x - near) / period)
    return float(np.average(x, weights=weight))


def _resolved(
    level: np.ndarray, axes: list[np.ndarray], periods: list[float]
) -> tuple[np.ndarray, list[np.ndarray]]:
    """log n around the peaks, on points so close that an oblique crest shows no false dips."""
    axes, inside = list(axes), np.nonzero(level > np.log(_FAINTEST))
    for a, period in enumerate(periods):
        if not period:
            kept = np.arange(max(inside[a].min() - 2, 0), min(inside[a].max() + 3, axes[a].size))
            level, axes[a] = level.take(kept, axis=a), axes[a][kept]
    while 2 * level.size <= _BINS:
        bends = [_bend(level, a) for a in range(level.ndim)]
        if max(bends) < _BEND:
            break
        a = int(np.argmax(bends))
        level, x = np.moveaxis(level, a, 0), axes[a]
        ends = [(1, 2)] + [(0, 0)] * (level.ndim - 1)
        wide = np.pad(level, ends, "wrap" if periods[a] else "edge")
        halfway = (9 * (wide[1:-2] + wide[2:-1]) - wide[:-3] - wide[3:]) / 16
        # Next to a vortex, where log n plunges, the cubic would raise a peak of its own.
        halfway = np.minimum(halfway, np.maximum(wide[1:-2], wide[2:-1]) + bends[a] / 4)
        level = np.moveaxis(np.stack([level, halfway], 1).reshape(-1, *level.shape[1:]), 0, a)
        axes[a] = np.stack([x, x + (x[1] - x[0]) / 2], 1).ravel()
    return level, axes


def _bend(level: np.ndarray, a: int) -> float:
    """How sharply log n curves down along one axis, where the gas is dense."""
    level = np.moveaxis(level, a, 0)
    bends = -np.diff(level, 2, axis=0)[level[1:-1] > level.max() - 1]
    return float(np.median(bends)) if bends.size else 0.0
