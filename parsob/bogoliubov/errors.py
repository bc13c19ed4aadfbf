"""The error of each frequency, and a grid on which it would be small enough."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from parsob.bogoliubov.box import BoxEffect, box_effect
from parsob.bogoliubov.empty_wells import EmptyWell, missed_wells
from parsob.bogoliubov.shapes import Shapes
from parsob.bogoliubov.spectrum import Eigensolver, reference
from parsob.bogoliubov.subspace import Subspace
from parsob.case.spec import Case
from parsob.grid.owner import Owner
from parsob.ground.autogrid.first_grid import mesh_around
from parsob.ground.autogrid.wells import hull
from parsob.mesh import Mesh
from parsob.minimise.iterate import Iterate
from parsob.model.functional import WIDEST
from parsob.observables.moments import moments
from parsob.runtime.collective import on_root

_FINER = 1.25  # the grid against which a result is checked
_SAFETY = 1.5  # on the error that is extrapolated from the two
_ROUGH = 1e-4  # of s: with a larger error of mu, no more than first order is trusted
_SHARED = 0.1  # of the worst change, which each mode is given: its own may vanish by chance
_BOX_SHARE, _AIM = 0.3, 0.3  # of the accuracy: what the box may take, and what a new grid aims at
_REFINEMENT = 1.15, 1.6  # of the spacing, at a time: the error may fall faster than expected
_WAVE = 2.5  # wavenumber times spacing, up to which a grid shows that a mode is there
_LOOK_FURTHER = 1.5  # the growth of a box in which a mode may be only just bound


@dataclass(frozen=True)
class Errors:
    """Absolute, and for each mode."""

    grid: np.ndarray
    box: np.ndarray
    tolerance: np.ndarray
    faces: BoxEffect
    unbound: np.ndarray  # whether it lies in the continuum
    allowed: float  # by grid.accuracy
    roton: float  # the greatest wavenumber that a mode as slow as these could have; 0 if no risk
    wells: list[EmptyWell]  # that could hold such a mode, and that the grid lacks

    @property
    def total(self) -> np.ndarray:
        return np.asarray(self.grid + self.box + self.tolerance)

    def worst(self, part: np.ndarray) -> float:
        """Among the modes that a better grid can improve."""
        return float(part[~self.unbound].max(initial=0))


def estimate(
    solver: Eigensolver,
    space: Subspace,
    shapes: Shapes,
    of_mu: Mapping[str, Any],
) -> Errors:
    """`of_mu` is the state's `error_parts`."""
    problem, case = space.problem, solver.run.case
    frequencies, scale = space.found.frequencies[: space.count], problem.state.scale
    size = abs(frequencies)
    allowed = case.grid.accuracy * reference(frequencies, scale)
    # A curvature that is off by e moves ω² by e s.
    blur = problem.noise * np.maximum(1, scale / size)
    tolerance = space.error + np.minimum(blur, 2 * math.sqrt(problem.noise * scale))

    change = None if solver.coarser is None else _distances(frequencies, solver.coarser)
    if change is None or change.max() > _AIM * allowed:
        rough = of_mu["grid"] > _ROUGH * scale
        change = _against_finer_grid(solver, space, 1 if rough else min(case.grid.order, 4))
    grid = np.maximum(change, _SHARED * change.max()) + of_mu["grid"] * size / scale

    passes = [hold.basin.level if hold else np.inf for hold in solver.run.site.holds]
    faces = box_effect(problem.state, shapes, passes)
    box = faces.errors.sum(axis=(0, 1)) + of_mu["box"] * np.minimum(size / scale, 1)
    threshold = np.inf if faces.continuum is None else faces.continuum
    excess = abs(frequencies.real) - threshold
    # In an ever larger box such a mode sinks to the threshold, or just below it.
    box = np.where(excess > 0, np.maximum(2 * excess, box), box)
    # Beyond a barrier over which the gas can leave, no well belongs to the trap.
    reach = faces.is_open & np.isinf(faces.widest)[:, None] & np.isinf(passes).all()
    levels = problem.state.chemical_potential + min(size.max(), threshold)
    wells = on_root(problem.grid.comm, missed_wells, case, solver.run.space.mesh, reach, levels)
    roton = _roton(problem.state, size.max())
    return Errors(grid, box, tolerance, faces, excess > 0, allowed, roton, wells)


def _roton(state: Iterate, frequency: float) -> float:
    """A long-range term can soften a short wave, of which a smooth state's grid shows no sign.

    From ω² ≥ e (e - 2a), where e is the kinetic energy and a the strongest attraction.
    """
    model = state.energy.model
    if model.long_range is None:
        return 0.0
    attraction = max(model.softest.deepest_field(moments(state).total_peak), 0.0)
    return math.sqrt(2 * max(model.mass) * (attraction + math.hypot(attraction, frequency)))


def _against_finer_grid(solver: Eigensolver, space: Subspace, order: int) -> np.ndarray:
    """`order` is the least at which the error is taken to fall."""
    run, axes = solver.run, space.problem.grid.axes
    stencil, factor = 0, _SAFETY / (1 - _FINER**-order)
    if any(potential.on_grid for potential in run.model.potentials):  # V is known nowhere else
        stencil = WIDEST
    else:
        axes = tuple(axis.divided(math.ceil(_FINER * axis.cells)) for axis in axes)
    tolerance = max(solver.spec.tolerance, 0.03 * min(run.case.grid.accuracy, 1e-6))
    with Owner() as work:
        twin = solver.on_other_grid(work, space, axes, stencil, tolerance)
        change = _distances(space.found.frequencies[: space.count], twin.found.frequencies)
        return np.asarray(factor * change + twin.error)


def _distances(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    """Modes of nearly the same |ω| may have changed places."""
    nearest = abs(ours[:, None] - theirs).min(axis=1)
    return np.asarray(np.maximum(nearest, abs(abs(ours) - abs(theirs[: len(ours)]))))


def better_mesh(case: Case, mesh: Mesh, errors: Errors, *, look_further: bool) -> Mesh:
    """`mesh` itself if it will do, or if nothing that the case leaves open would help."""
    half, spacing = np.array(mesh.half_width), np.array(mesh.spacing)
    growth, faces = np.zeros((len(half), 2)), errors.faces
    falls_short = errors.worst(errors.total) > errors.allowed
    if falls_short and errors.worst(errors.box) > _BOX_SHARE * errors.allowed:
        excess = faces.errors * growth.size / (_AIM * _BOX_SHARE * errors.allowed)
        further = faces.lengths * np.log(np.maximum(excess, 1))
        growth = further[..., ~errors.unbound].max(axis=2)
        growth = np.clip(
            growth, 0.1 * half[:, None] * ((growth > 0) | ~growth.any()), half[:, None]
        )
    if look_further:
        growth = np.maximum(growth, (_LOOK_FURTHER - 1) * half[:, None])
    growth = np.minimum(growth, ((faces.widest - 1) * half)[:, None])
    if falls_short and (excess := errors.worst(errors.grid) / (_AIM * errors.allowed)) > 1.5:
        spacing = spacing / np.clip(excess ** (1 / min(case.grid.order, 8)), *_REFINEMENT)
    if errors.roton * spacing.max() > _WAVE:
        spacing = np.minimum(spacing, 0.9 * _WAVE / errors.roton)
    if not (growth.any() or errors.wells) and np.array_equal(spacing, mesh.spacing):
        return mesh
    # A cloud that nothing holds in place stays in the middle.
    box = mesh.box + growth.max(axis=1, keepdims=True) * [-1, 1]
    for well in errors.wells:
        box, spacing = hull(box, well.box), np.minimum(spacing, well.spacing)
    return mesh_around(case, box, spacing)
