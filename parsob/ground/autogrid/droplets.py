"""Room and points for dipolar droplets in a trap. Knows nothing of MPI or PETSc."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from parsob.case.spec import Case
from parsob.ground.autogrid.cloud import Cloud, Unconfined
from parsob.ground.autogrid.wells import Landscape, hull
from parsob.model.droplet_size import Outline, forms_droplets, outline

_FINER = 0.7  # than the search's spacing. The refinement goes on, if droplets do form.
_SEVERAL = 1.3  # a smaller likely count means one droplet, which needs no box for an array


def with_droplets(case: Case, cloud: Cloud, locate: Callable[[Case], Cloud]) -> Cloud:
    """The search runs on the first grid alone, so that must hold every array that may win."""
    model = case.model
    if not forms_droplets(model):
        return cloud
    land, periodic = (
        Landscape(case, Outline.leader(model)),
        np.array(case.grid.boundary) == "periodic",
    )
    if land.free.all() and not (periodic.any() or case.trap.box):
        return cloud
    smooth = cloud
    if case.grid.half_width is None:
        terms = tuple(term for term in model.terms if term is not model.long_range)
        try:
            smooth = locate(replace(case, model=replace(model, terms=terms)))
        except Unconfined:
            return cloud

    def sample(box: np.ndarray, counts: list[int]) -> tuple[list[np.ndarray], np.ndarray]:
        cells = zip(box, counts, strict=True)
        axes = [np.linspace(*ends, 2 * n + 1)[1::2] for ends, n in cells]
        return axes, land.on(axes)

    gas = outline(model, sample, smooth.box, periodic)
    box, spacing = cloud.box, np.minimum(cloud.spacing, _FINER * gas.spacing)
    if case.grid.half_width is None:
        longer = np.maximum(gas.reach - gas.radii, 0)
        wanted = smooth.box + np.outer(longer, [-1, 1])
        along = longer > 0
        box = np.where(along[:, None] | (gas.likely_count > _SEVERAL), hull(box, wanted), box)
    return Cloud(box, spacing, cloud.level)
