"""The box of a gas that holds itself, along some axes or all. Knows nothing of MPI or PETSc."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from parsob.case.spec import Case
from parsob.ground.autogrid.cloud import Cloud, Fitter, Unconfined, folds_needed
from parsob.ground.autogrid.wells import Landscape, Well, around
from parsob.model.estimates import WIDTHS, Gaussian, gaussian_energies, least_gaussian
from parsob.model.model import Model
from parsob.model.upright import chords, shadows, upright

_POINTS_IN_WIDTH = 3.0  # of a soliton, for 1e-6; its tails are sharper than a Gaussian's
_POINTS_IN_SURFACE = 2.0  # of a droplet with a flat top, within the length of its tail
_POINTS_IN_TAIL = (
    3.0  # of a dipolar droplet, across it; its tips need fewer, as they hold few atoms
)
_MU_OVER_ENERGY = 1.7  # of such a droplet, and its Gaussian's energy per particle
_FLAT_TOP = 1.5  # its radius, in widths of its Gaussian


def self_bound_cloud(fitter: Fitter, well: Well) -> Cloud | None:
    """None if the gas does not hold itself."""
    case, land = fitter.case, fitter.land
    if not case.model.is_attractive:
        return None
    if not case.model.is_uniform and land.free.any():
        spots = Landscape(case, fitter.c, _Attraction(case.model))
        well = well._replace(
            point=np.where(land.free, spots.descend(spots.wells[0]).point, well.point)
        )
    if land.endless.any():
        well = land.descend(min(land.wells, key=lambda w: abs(w.point - land.origin).sum()))
    gaussian = _gaussian(case.model, land, well.point)
    if gaussian is None:
        return None
    extent, spacing = _extent(case, gaussian, well.point)
    for held in (gaussian.self_held | land.free | land.endless, np.ones(len(extent), bool)):
        try:
            own = fitter.within(around(well.point, np.where(held, extent, np.inf)))
            cloud = own.with_other_wells(own.in_well(well))
        except Unconfined:  # as in a lattice, or a guide that runs obliquely
            continue
        return replace(cloud, spacing=np.minimum(cloud.spacing, np.where(held, spacing, np.inf)))
    return None


@dataclass(frozen=True)
class _Attraction:
    """The interaction energy at each place, of all atoms in a unit volume."""

    model: Model

    def __call__(self, axes: Sequence[np.ndarray]) -> np.ndarray:
        shape, local = [len(x) for x in axes], self.model.local
        n = local.uniform(np.full([1] * len(shape), sum(self.model.particles)))
        return np.broadcast_to(local.energy(n, np.ix_(*axes)), shape)


def _gaussian(model: Model, land: Landscape, centre: np.ndarray) -> Gaussian | None:
    """With V as it is on the lines through the centre."""
    away = np.concatenate([-WIDTHS[::-1], [0], WIDTHS])
    cuts = []
    for a, at in enumerate(centre):
        line = land.on([at + away if b == a else centre[b : b + 1] for b in range(len(centre))])
        cuts.append((away, line.ravel() - line.ravel()[WIDTHS.size]))
    return least_gaussian(model, cuts, centre)


def _extent(case: Case, gaussian: Gaussian, centre: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Half widths and spacings. A large droplet has a flat top, and a short tail beyond it."""
    model, width = case.model, gaussian.widths
    peak = sum(model.particles) / np.prod(math.sqrt(math.pi) * width)
    density = peak * np.geomspace(1e-3, 1, 40)
    energy = model.local.energy(model.local.uniform(density), centre) / density
    binding = -np.nan_to_num(energy).min(initial=0) * min(model.mass)
    flat_top = binding > 0 and model.saturates and model.is_uniform
    tail = np.minimum(width, 1 / math.sqrt(binding)) if flat_top else width
    spacing = np.minimum(width / _POINTS_IN_WIDTH, tail / _POINTS_IN_SURFACE)
    extent = _FLAT_TOP * (width - tail) + tail * folds_needed(case)
    energy = sum(gaussian_energies(upright(model)[0], width, centre)) / sum(model.particles)
    if model.long_range is not None and model.saturates and energy < 0:
        # A needle's tips end as sharply as its sides do, since one mu governs all its tails.
        tail = 1 / np.sqrt(-2 * _MU_OVER_ENERGY * energy * min(model.mass))
        extent = _FLAT_TOP * width + tail * folds_needed(case)
        spacing = np.minimum(spacing, np.sqrt(width / width.min()) * tail / _POINTS_IN_TAIL)
    return shadows(gaussian.frame, extent), chords(gaussian.frame, spacing)
