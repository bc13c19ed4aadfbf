"""The part of the box that the cloud can reach, which is all that most steps need."""

from __future__ import annotations

import math

import numpy as np

from parsob.case.spec import Case
from parsob.grid.axis import Axes, Axis, unknowns

_WORTHWHILE = 0.8  # a larger share of the points would not repay a second grid's set-up


def has_windows(case: Case) -> bool:
    """With attraction or rotation, V alone does not say how far the cloud reaches."""
    model = case.model
    shallow = model.long_range is not None and model.local.never_binds and not model.drifts
    return (model.stays_within_trap or shallow) and case.grid.scheme != "paper"


def long_range_may_fold(case: Case) -> bool:
    """All that the case alone says of whether a long-range term's steps can use mirrors."""
    term, dimension = case.model.long_range, case.grid.dimension
    if term is None or case.model.energy_densities or dimension == 1:
        return False
    even = all(term.has_mirror(a) for a in range(dimension))
    return even and has_windows(case) and case.solver.own_start


def window(axes: Axes, whole: Axes, barriers: list[np.ndarray], tolerance: float) -> Axes:
    """`axes`, walled in where u must have decayed to the tolerance.

    `barriers` holds, for each axis of `whole`, the least 2m(V - mu) across equal layers. Beyond
    the last negative one, u decays at least as fast as Agmon's bound.
    """
    folds = math.log(1 / tolerance) + 1
    cut = tuple(_cut(*each, folds) for each in zip(axes, whole, barriers, strict=True))
    return cut if unknowns(cut) < _WORTHWHILE * unknowns(axes) else axes


def _cut(axis: Axis, whole: Axis, barrier: np.ndarray, folds: float) -> Axis:
    allowed = np.flatnonzero(barrier <= max(barrier.min(), 0))
    layer, h = whole.size / barrier.size, axis.spacing
    # On a grid a tail decays more slowly, and wide stencils carry it further still.
    per_cell = np.minimum(2 * np.arcsinh(np.sqrt(np.maximum(barrier, 0)) * h / 2), 1.5)
    decay = per_cell * layer * whole.spacing / h
    below = np.searchsorted(np.cumsum(decay[: allowed[0]][::-1]), folds)
    above = np.searchsorted(np.cumsum(decay[allowed[-1] + 1 :]), folds)
    edges = np.array([allowed[0] - below - 1, allowed[-1] + above + 2]) * layer - 0.5
    low, high = axis.locate(whole.coordinates(edges)) + axis.walled
    first, last = math.floor(low), math.ceil(high)
    if axis.walled:
        first, last = max(first, 0), min(last, axis.cells)
    elif first < 0 or last >= axis.cells:
        return axis
    return axis.window(first, last) if last - first >= 4 else axis
