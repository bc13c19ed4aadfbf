"""What V does between the grid's points, unseen by them: steps, kinks and thin barriers."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from parsob.inputs.types import Potential
from parsob.minimise.iterate import Iterate
from parsob.model.model import Model
from parsob.model.spin_forms import level_shifts
from parsob.observables.moments import moments
from parsob.runtime.collective import together

_WIDTHS = 12  # interpolation through 2, 4, ... 24 points
_LOOKS = (2, 4, 8, 12)  # the widths at which the defect is summed; the last two are compared
_STEP_LIKE = 0.9  # of its defect outlasts a wider interpolant: closer samples would gain nothing
_NEGLIGIBLE = 1e-9  # of s: an error that is not worth closer samples
_LEFT_OUT = 1e-4  # of the defect may lie outside the patches that get them
_AT_LEAST = 5e-3  # of it counts in any case; fitted on narrow bumps
_AS_A_KINK = 4  # whose defect falls so at half the spacing, and whose error must stay as it is
_ALIASED = 3  # a wave that the points take for a longer one lowers mu by more than it should
_EMPTY = 1e-14  # of the box's mean density
_PROBES = 4  # each takes every fourth line, and looks at another place within the cells
_SAMPLES, _MOST_PROBES = 2**19, 32  # between the grid's lines: they take some 30 ms
_EVENLY = np.sqrt([2, 5, 3, 7])  # the multiples of these fill a cell evenly
_BATCH = 2**15
_EXTRAPOLATION = np.array([-1, 8, -28, 56, -70, 56, -28, 8])  # from eight values to the next


class _Pattern(NamedTuple):
    """Each probe takes every `thinning`th line, moved by its own fractions of a cell."""

    thinning: int
    along: np.ndarray  # [probe], from 0 to 1/2
    across: np.ndarray  # [probe, axis]
    even: Sequence[bool] = ()  # axes of which a probe takes one half, unless it runs along them

    def halved(self, a: int) -> list[int]:
        return [b for b, even in enumerate(self.even) if even and b != a]

    def share(self, a: int) -> float:
        """Of the lines along an axis, that a probe takes."""
        return self.thinning ** (1.0 - self.across.shape[1]) / 2 ** len(self.halved(a))


def roughness(state: Iterate, even: Sequence[bool] = ()) -> np.ndarray:
    """[axis, component]: what the grid's own lines show. V is `even` along some axes."""
    grid = state.grid
    # A short line can afford to look for thinner barriers.
    probes = 4 * _PROBES if grid.points < 256 and len(grid.axes) == 1 else _PROBES
    along = (np.arange(probes) + 0.5) / (2 * probes)
    return _roughness(state, _Pattern(_PROBES, along, np.zeros((probes, len(grid.axes))), even))


def hidden_roughness(state: Iterate) -> np.ndarray | None:
    """The same on many lines between the grid's, where a narrow bump may lie; if that is cheap."""
    dimension = len(state.grid.axes)
    thinning = _PROBES if dimension == 3 else 1
    each = 2 * dimension * state.grid.points // thinning ** (dimension - 1)
    probes = min(_SAMPLES // each, _MOST_PROBES)
    if probes < 2 * thinning or any(v.on_grid for v in state.energy.model.potentials):
        return None
    spread = np.outer(np.arange(1, probes + 1), _EVENLY[: dimension + 1]) % 1
    return _roughness(state, _Pattern(thinning, spread[:, 0] / 2, spread[:, 1:] - 0.5))


def _roughness(state: Iterate, pattern: _Pattern) -> np.ndarray:
    """The mean over the cloud of V's distance from its own interpolant.

    For a smooth V that distance falls with the interpolant's width, and does not count. A feature
    that half the spacing would resolve counts only to second order: the sums over points get it.
    """
    grid, model = state.grid, state.energy.model
    sources: list[list[Any]] = [[v] for v in model.potentials]
    if model.local.varies:
        peak = moments(state).peak
        sources = [[v, _MeanField(model, c, peak)] for c, v in enumerate(model.potentials)]
    sources = [[*own, *level_shifts(model)] for own in sources]
    shape = len(grid.axes), model.components, len(sources[0])
    sums, closer = np.zeros((*shape, 3)), np.zeros((*shape, 3))
    patches: list[tuple[tuple[int, int, int], _Lines]] = []
    with together(grid.comm), np.errstate(all="ignore"):
        for c in range(model.components * (grid.owned > 0)):
            counted = _unrounded(state, c)
            for (k, source), a in product(enumerate(sources[c]), range(len(grid.axes))):
                for lines in _bundles(state, pattern, c, source, a, None if k else counted):
                    found, patch = _defects(state, lines, 1 if source.on_grid else 2)
                    sums[a, c, k] += found
                    patches += [((a, c, k), patch)] if patch else []
    taken = np.array([len(pattern.along) * pattern.share(a) for a in range(len(grid.axes))])
    share = 0.6 / np.outer(taken, state.measure.norm)[..., None]
    persistence, error, second_order = _persistent(grid.sum(sums), share)
    smooth = (persistence < _STEP_LIKE) & (error > _NEGLIGIBLE * state.measure.scale[:, None])
    smooth &= [[not source.on_grid for source in own] for own in sources]
    if smooth.any():
        with together(grid.comm), np.errstate(all="ignore"):
            for place, patch in patches:
                closer[place] += _defects(state, patch, 4)[0] if smooth[place] else 0
        bound = _AS_A_KINK * _persistent(grid.sum(closer), share)[1] + second_order
        error = np.where(smooth, np.minimum(error, bound + _AT_LEAST * error), error)
    return error.sum(axis=2)


def _persistent(sums: np.ndarray, share: np.ndarray) -> tuple[np.ndarray, ...]:
    """What a wider interpolant leaves of the defect, and the errors of first and second order."""
    narrower, widest, squares = np.moveaxis(sums, 3, 0)
    persistence = widest / np.maximum(narrower, 1e-300)
    weight = share * np.minimum(persistence / 0.7, 1) ** 6
    return persistence, weight * widest, weight * squares


@dataclass(frozen=True)
class _Lines:
    """Some of the grid's lines along axis `a`, through the points `index`."""

    c: int
    source: Potential
    a: int
    index: list[np.ndarray]
    shift: np.ndarray  # by axis, in cells
    counted: np.ndarray | None

    def density(self, state: Iterate) -> np.ndarray:
        """With axis `a` first."""
        grid, parts = state.grid, state.grid.fields // state.energy.model.components
        u = grid.read(state.u)[self.c * parts : (self.c + 1) * parts]
        local = tuple(
            slice(i[0] - part.start, i[-1] - part.start + 1, i[1] - i[0] if i.size > 1 else 1)
            for i, part in zip(self.index, grid.block, strict=True)
        )
        rho = np.square(u[(slice(None), *local)]).sum(axis=0)
        if isinstance(self.source, _MeanField):
            rho = self.source.weight(rho)
        return np.moveaxis(rho if self.counted is None else rho * self.counted[local], self.a, 0)

    def holding(self, marked: np.ndarray) -> _Lines | None:
        """The least box of them with all the marked points; `marked` has axis `a` first."""
        if not marked.any():
            return None
        marked, every = np.moveaxis(marked, 0, self.a), set(range(marked.ndim))
        used = (np.flatnonzero(marked.any(axis=tuple(every - {b}))) for b in range(marked.ndim))
        index = [i[at[0] : at[-1] + 1] for i, at in zip(self.index, used, strict=True)]
        return replace(self, index=index)


@dataclass(frozen=True)
class _MeanField:
    """At the peak densities, of an interaction that varies in space. It acts as a V does."""

    model: Model
    c: int
    peak: np.ndarray
    on_grid = False
    extent = ((-np.inf, np.inf),) * 3

    def __call__(self, axes: Sequence[np.ndarray]) -> np.ndarray:
        n = self.peak.reshape(-1, *[1] * len(axes))
        field = self.model.local.mean_field(n, np.ix_(*axes))[self.c]
        return np.broadcast_to(field, [len(x) for x in axes])

    def weight(self, rho: np.ndarray) -> np.ndarray:
        """It thins out with the gas."""
        return rho * rho / self.peak[self.c] if self.model.local.vanishes_in_vacuum else rho


def _unrounded(state: Iterate, c: int) -> np.ndarray | None:
    """The points away from the steps that were rounded, whose error is known otherwise."""
    near = [rounded.index for owner, rounded in state.energy.potential.steps if owner == c]
    if not near:
        return None
    counted = np.ones(state.grid.shape, bool)
    counted.flat[np.concatenate(near)] = False
    return counted


def _bundles(
    state: Iterate, pattern: _Pattern, c: int, source: Potential, a: int, counted: np.ndarray | None
) -> Iterator[_Lines]:
    """The lines of every probe, in batches, as far as they pass through the cloud."""
    grid = state.grid
    index = [np.arange(part.start, part.stop) for part in grid.block]
    empty = _EMPTY * state.measure.norm[c] / grid.points
    for probe, along in enumerate(pattern.along):
        shift = np.where(np.arange(len(index)) == a, along, pattern.across[probe])
        lines = [
            i if b == a else i[(i + probe * (2 * b + 1)) % pattern.thinning == 0]
            for b, i in enumerate(index)
        ]
        for bit, b in enumerate(pattern.halved(a)):
            lines[b] = lines[b][(2 * lines[b] >= grid.sizes[b]) == bool(probe >> bit & 1)]
        across = math.prod(line.size for b, line in enumerate(lines) if b != a)
        longest = max(range(len(lines)), key=lambda b: lines[b].size * (b != a or across == 1))
        for chunk in np.array_split(lines[longest], 1 + across * lines[a].size // _BATCH):
            if across and chunk.size:
                chosen = [chunk if b == longest else line for b, line in enumerate(lines)]
                bundle = _Lines(c, source, a, chosen, shift, counted)
                if source.on_grid:
                    yield bundle
                elif filled := bundle.holding(bundle.density(state) > empty):
                    yield filled


def _defects(state: Iterate, lines: _Lines, stride: int) -> tuple[np.ndarray, _Lines | None]:
    """Weighted sums of a narrower and the widest interpolant's defects, and of their squares.

    With them, the lines that matter to those. V is sampled `stride` times in a cell, and every
    other sample is predicted. Each place takes its best width, so a high wall spoils only the cell
    that holds it.
    """
    c, a, index, rho = lines.c, lines.a, lines.index, lines.density(state)
    axis, scale = state.grid.axes[a], state.measure.scale[c]
    reach, aside = 2 * _WIDTHS - 1, max(stride // 2, 1)
    margin = reach + aside
    line = index[a][0] + np.arange(-margin, stride * index[a].size + margin) / stride
    if stride > 1:  # closer samples include the others, and so whatever those have hit
        line += lines.shift[a] - 1 + 1 / stride
    values = _sampled(state, lines, line)
    stiffness = 2 / (state.energy.mass[c] * axis.spacing**2)
    cap = stiffness + 2 * scale  # a higher barrier is as good as infinite
    weight = rho.repeat(stride, axis=0) / stride
    noise = 1e-13 * (abs(state.energy.potential.minimum[c]) + scale) * state.measure.norm[c]
    # Bessel's formula: each further difference widens the interpolant by two points.
    defect = values[reach:-reach].copy()
    least, differences, coefficient = np.full(defect.shape, np.inf), values, 0.5
    totals = []
    for k in range(_WIDTHS):
        start = reach - 1 - 2 * k
        pair = (
            differences[start : start + len(defect)]
            + differences[start + 2 : start + 2 + len(defect)]
        )
        pair *= coefficient
        defect -= pair
        np.fmin(least, np.abs(defect, out=pair), out=least)
        if k + 1 in _LOOKS:
            seen = np.where(np.isinf(least), 0, np.minimum(least, cap))
            # A point also answers for a step up to one cell away, behind which there is no cloud.
            seen = reduce(np.maximum, (seen[j : j + len(weight)] for j in range(2 * aside + 1)))
            totals.append(np.vdot(weight, seen))
            if totals[-1] <= noise:
                return np.zeros(3), None
        twice = differences[2:] - differences[:-2]
        differences = twice[2:] - twice[:-2]
        coefficient *= -(2 * k + 1) / (8 * (k + 1))
    weight *= seen
    matters = (weight > _LEFT_OUT * weight.mean()).reshape(-1, stride, *rho.shape[1:]).any(axis=1)
    squares = _ALIASED * np.vdot(weight, seen) / stiffness
    return np.array([*totals[-2:], squares]), lines.holding(matters)


def _sampled(state: Iterate, lines: _Lines, line: np.ndarray) -> np.ndarray:
    """V with the lines' axis first. Where it is not known, a polynomial carries it on."""
    potential, a, index = lines.source, lines.a, lines.index
    axes, axis = state.grid.axes, state.grid.axes[a]
    x = axis.coordinates(line)
    if axis.boundary == "periodic":
        x = axis.coordinates(line % axis.cells)
    first, last = potential.extent[a]
    known = (x >= first) & (x <= last)
    if potential.on_grid:
        known = (line >= 0) & (line < axis.size) | (axis.boundary == "periodic")
    # An array gives only unbroken runs of its own points.
    runs = [np.arange(i[0], i[-1] + 1) if potential.on_grid else i for i in index]
    points = [
        np.clip(each.coordinates(run + shift), *ends) if shift else each.coordinates(run)
        for each, run, shift, ends in zip(axes, runs, lines.shift, potential.extent, strict=False)
    ]
    pieces = np.split(x[known], np.flatnonzero(np.diff(x[known]) < 0) + 1)
    sampled = np.concatenate(
        [potential([*points[:a], p, *points[a + 1 :]]) for p in pieces], axis=a
    )
    for b, (i, run) in enumerate(zip(index, runs, strict=True)):
        if b != a and run.size > i.size:
            sampled = sampled.take(i - i[0], axis=b)
    sampled = np.moveaxis(sampled, a, 0)
    values = np.full((line.size, *sampled.shape[1:]), np.nan)
    values[known] = np.minimum(sampled, 1e100)
    for ends, seen in ((values, known), (values[::-1], known[::-1])):
        end = np.flatnonzero(seen).max(initial=-1)
        for k in range(end + 1, line.size if end >= _EXTRAPOLATION.size else 0):
            ends[k] = np.tensordot(_EXTRAPOLATION, ends[k - _EXTRAPOLATION.size : k], 1)
    return values
