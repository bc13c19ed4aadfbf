"""What V does between the grid's points, unseen by them: steps, kinks and thin barriers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from parsob.inputs.types import Potential
from parsob.minimise.iterate import Iterate
from parsob.model.model import Model
from parsob.model.spin_forms import level_shifts
from parsob.observables.moments import moments
from parsob.runtime.collective import together

_WIDTHS = 12  # interpolation through 2, 4, ... 24 points
_PROBES = 4  # each takes every fourth line, and looks at another place within the cells
_BATCH = 2**15
_EXTRAPOLATION = np.array([-1, 8, -28, 56, -70, 56, -28, 8])  # from eight values to the next


def roughness(state: Iterate) -> np.ndarray:
    """[axis, component]: the mean over the cloud of V's distance from its own interpolant.

    For a smooth V that distance falls with the interpolant's width, and does not count.
    """
    grid, model = state.grid, state.energy.model
    sources: list[list[Any]] = [[v] for v in model.potentials]
    if model.local.varies:
        peak = moments(state).peak
        sources = [[v, _MeanField(model, c, peak)] for c, v in enumerate(model.potentials)]
    sources = [[*own, *level_shifts(model)] for own in sources]
    sums = np.zeros((len(grid.axes), model.components, len(sources[0]), 2))
    probes = _probes(state)
    with together(grid.comm), np.errstate(all="ignore"):
        for c in range(model.components * (grid.owned > 0)):
            counted = _unrounded(state, c)
            for (k, source), a in product(enumerate(sources[c]), range(len(grid.axes))):
                for probe in range(probes):
                    sums[a, c, k] += _along_lines(
                        state, c, source, a, probe, None if k else counted
                    )
    narrower, widest = np.moveaxis(grid.sum(sums), 3, 0)
    persistence = widest / np.maximum(narrower, 1e-300)
    share = _PROBES ** (len(grid.axes) - 1) / probes / state.measure.norm
    return 0.6 * (widest * np.minimum(persistence / 0.7, 1) ** 6).sum(axis=2) * share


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


def _probes(state: Iterate) -> int:
    """A short line can afford to look for thinner barriers."""
    return 4 * _PROBES if state.grid.points < 256 and len(state.grid.axes) == 1 else _PROBES


def _along_lines(
    state: Iterate, c: int, potential: Potential, a: int, probe: int, counted: np.ndarray | None
) -> np.ndarray:
    grid, parts = state.grid, state.grid.fields // state.energy.model.components
    index = [np.arange(part.start, part.stop) for part in grid.block]
    lines = [
        i if b == a else i[(i + probe * (2 * b + 1)) % _PROBES == 0] for b, i in enumerate(index)
    ]
    across = int(np.prod([line.size for b, line in enumerate(lines) if b != a]))
    u = grid.read(state.u)[c * parts : (c + 1) * parts]
    longest = max(range(len(lines)), key=lambda b: lines[b].size * (b != a or across == 1))
    sums = np.zeros(2)
    for chunk in (
        np.array_split(lines[longest], 1 + across * lines[a].size // _BATCH) if across else ()
    ):
        chosen = [chunk if b == longest else line for b, line in enumerate(lines)]
        if chunk.size:
            local = np.ix_(*(i - part.start for i, part in zip(chosen, grid.block, strict=True)))
            rho = np.square(u[(slice(None), *local)]).sum(axis=0)
            if isinstance(potential, _MeanField):
                rho = potential.weight(rho)
            rho = np.moveaxis(rho if counted is None else rho * counted[local], a, 0)
            sums += _weighted_defects(state, c, potential, a, chosen, rho, probe)
    return sums


def _weighted_defects(
    state: Iterate,
    c: int,
    potential: Potential,
    a: int,
    index: list[np.ndarray],
    rho: np.ndarray,
    probe: int,
) -> np.ndarray:
    """Each place takes its best width, so a high wall spoils only the cell that holds it."""
    axis, scale = state.grid.axes[a], state.measure.scale[c]
    # V is sampled twice as finely as the grid, unless it is known at the grid's points alone.
    stride = 1 if potential.on_grid else 2
    reach = 2 * _WIDTHS - 1
    line = index[a][0] + np.arange(-reach - 1, stride * index[a].size + reach + 1) / stride
    if stride == 2:
        line += (probe + 0.5) / (2 * _probes(state)) - 0.5
    values = _sampled(state, potential, a, index, line)
    # A barrier higher than this is as good as infinite.
    cap = 2 / (state.energy.mass[c] * axis.spacing**2) + 2 * scale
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
        defect -= coefficient * pair
        np.fmin(least, abs(defect), out=least)
        # A point also answers for a step up to one cell away, behind which there is no cloud.
        seen = np.where(np.isinf(least), 0, np.minimum(least, cap))
        totals.append(np.vdot(weight, np.maximum(np.maximum(seen[2:], seen[:-2]), seen[1:-1])))
        if k and totals[-1] <= noise:
            return np.zeros(2)
        differences = differences[4:] - 2 * differences[2:-2] + differences[:-4]
        coefficient *= -(2 * k + 1) / (8 * (k + 1))
    return np.array([totals[2 * _WIDTHS // 3 - 1], totals[-1]])


def _sampled(
    state: Iterate, potential: Potential, a: int, index: list[np.ndarray], line: np.ndarray
) -> np.ndarray:
    """V with axis `a` first. Where it is not known, a polynomial carries it on."""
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
    points = [each.coordinates(run) for each, run in zip(axes, runs, strict=True)]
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
