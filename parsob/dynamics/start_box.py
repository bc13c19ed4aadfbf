"""The first grid for a start of the user's: the case's own, and for the rest one that fits it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from parsob.case.spec import Case
from parsob.errors import InputError
from parsob.grid.fourier import smooth_size
from parsob.inputs.types import Function
from parsob.mesh import AXIS_NAMES, Mesh

_SCALES = 2.0 ** np.arange(-10, 15)  # half-widths of the boxes in which a formula is sampled
_SAMPLES = {1: 4096, 2: 192, 3: 40}
_FIRST_POINTS = {1: 128, 2: 48, 3: 24}
_LEANING = 0.1  # of its width
_FAINT = 1e-7  # of the largest amplitude


def mesh_for(case: Case, start: Sequence[Function] | Mesh) -> Mesh:
    grid = case.grid
    if grid.half_width:
        half_width = np.array(grid.half_width)
        own = start.center if isinstance(start, Mesh) else np.zeros(grid.dimension)
        center = np.array(grid.center or own)
    else:
        box = start.box if isinstance(start, Mesh) else _box_of(start, case)
        center = np.array(grid.center or box.mean(axis=1))
        half_width = abs(box - center[:, None]).max(axis=1)
    points = grid.points or (_FIRST_POINTS[grid.dimension],) * grid.dimension
    if isinstance(start, Mesh) and not grid.points:
        cells = zip(2 * half_width / start.spacing, start.points, strict=True)
        points = tuple(n if abs(each - n) < 1e-6 else smooth_size(each) for each, n in cells)
    return Mesh(points, tuple(half_width.tolist()), tuple(center.tolist()), grid.boundary)


def _box_of(functions: Sequence[Function], case: Case) -> np.ndarray:
    """[axis, low or high]. Each scale adds what it sees beyond the one before."""
    count = case.grid.dimension
    center = np.array(case.grid.center or (0.0,) * count)
    # Off the middle, where a formula may have a node or a pole.
    line = (np.arange(_SAMPLES[count]) + 0.4) * (2 / _SAMPLES[count]) - 1
    box = np.array([[np.inf, -np.inf]] * count)
    for function in functions:
        profiles = []
        for scale in _SCALES:
            size = np.nan_to_num(abs(function([c + scale * line for c in center])), posinf=0)
            if scale > _SCALES[0]:
                size[np.ix_(*[abs(line) < 0.5] * count)] = 0
            profiles.append(
                [np.moveaxis(size, a, 0).reshape(len(line), -1).max(axis=1) for a in range(count)]
            )
        scales, axes, at = np.nonzero(np.array(profiles) > _FAINT * np.max(profiles))
        for a in np.unique(axes):
            scale = _SCALES[scales[axes == a]]
            x, margin = scale * line[at[axes == a]], scale * (line[1] - line[0])
            box[a] = min(box[a, 0], (x - margin).min()), max(box[a, 1], (x + margin).max())
    if not np.isfinite(box).all():
        raise InputError("evolve.start: it is zero wherever parsob looked; give grid.half_width")
    if wide := [AXIS_NAMES[a] for a in range(count) if abs(box[a]).max() > 0.9 * _SCALES[-1]]:
        raise InputError(
            f"evolve.start: it does not fall off along {' and '.join(wide)}, so no box can be "
            "chosen for it; give grid.half_width"
        )
    # The samples lean to one side. A box that is all but even is made so, for its mirror's sake.
    even = abs(box.sum(axis=1)) < _LEANING * np.ptp(box, axis=1)
    box[even] = np.outer(abs(box[even]).max(axis=1), [-1, 1])
    return center[:, None] + box + 0.06 * np.diff(box) * [-1, 1]
