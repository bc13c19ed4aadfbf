"""A first grid for a case that gives none, from V alone. Knows nothing of MPI or PETSc."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from parsob.case.spec import Case
from parsob.errors import InputError
from parsob.ground.autogrid.wells import Landscape, Well, outruns_trap
from parsob.mesh import AXIS_NAMES, Mesh
from parsob.model.estimates import cloud_energies, gaussian_width, histogram

_SAMPLES = {1: 1025, 2: 97, 3: 33}
_MOST = {1: 1024, 2: 256, 3: 128}  # more points must be justified by an error estimate
_FARTHEST = 1e6


def is_automatic(case: Case) -> bool:
    return case.grid.points is None or case.grid.half_width is None


def first_mesh(case: Case) -> Mesh:
    grid = case.grid
    if grid.points is not None and grid.half_width is not None and grid.center is not None:
        return Mesh(grid.points, grid.half_width, grid.center, grid.boundary)
    if case.model.frame_rotation:
        # The trap at rest gives a gas that cannot be held a grid to report on.
        at_rest = first_mesh(replace(case, model=case.model.at_rest()))
        if outruns_trap(case, at_rest):
            return at_rest
    with np.errstate(all="ignore"):
        found = [_cloud(case, c) for c in range(len(case.gas.particles))]
    boxes, spacings = (np.array(each) for each in zip(*found, strict=True))
    box = _hull([*boxes[..., 0], *boxes[..., 1]])
    # The guess is for order 12 and an accuracy of 1e-6. A low order is left to the refinement.
    spacing = spacings.min(axis=0) * (grid.accuracy / 1e-6) ** (1 / 14)
    return mesh_around(case, box, spacing)


def mesh_around(case: Case, box: np.ndarray, spacing: np.ndarray) -> Mesh:
    """In round numbers, and keeping what the case gives. `box` is [axis, low or high]."""
    grid = case.grid
    half_width, center = grid.half_width, grid.center
    if half_width is None or center is None:
        unit = 10 ** np.floor(np.log10(box[:, 1] - box[:, 0]) - 1.6)
        middle = np.array(center) if center else np.round(box.mean(axis=1) / (2 * unit)) * 2 * unit
        half = np.ceil(abs(box - middle[:, None]).max(axis=1) / unit - 1e-9) * unit
        half_width, center = (tuple(float(f"{x:.12g}") + 0.0 for x in xs) for xs in (half, middle))
        extent = np.array([potential.extent for potential in case.trap.potentials])
        room = np.minimum(center - extent[..., 0], extent[..., 1] - center).min(axis=0)
        half_width = tuple(np.minimum(half_width, room).tolist())
    counts = np.minimum(2 * np.array(half_width) / spacing, 1e15)
    points = grid.points or tuple(max(2 * math.ceil(n / 2 - 1e-9), 12) for n in counts)
    return Mesh(points, half_width, center, grid.boundary)


def folds_needed(case: Case) -> float:
    """By how many factors of e the tail of u must have fallen at the box's faces."""
    return math.log(1 / min(case.grid.accuracy, 1e-4)) / 2 + 0.5


def _cloud(case: Case, c: int) -> tuple[np.ndarray, np.ndarray]:
    """One component's box and spacings."""
    grid, dimension = case.grid, case.grid.dimension
    land = Landscape(case, c, _SAMPLES[dimension])
    if grid.half_width is not None and grid.center is not None:
        box = np.array(grid.center)[:, None] + np.outer(grid.half_width, [-1, 1])
        land.limits = box
        return box, _fit(case, c, land, box, [], bounded=True)[1]
    first = land.wells[0]
    box, spacing, level = _fit_well(case, c, land, land.descend(first)._replace(size=first.size))
    return _with_other_wells(case, c, land, box, spacing, level)


def unexplored(case: Case, mesh: Mesh, mu: np.ndarray) -> np.ndarray | None:
    """A larger box, if V falls below a solution's mu in a well that this one does not hold."""
    box = wanted = mesh.box
    with np.errstate(all="ignore"):
        for c, level in enumerate(mu):
            land = Landscape(case, c, _SAMPLES[len(box)])
            if any(
                np.any(abs(w.point - mesh.center) > 0.25 * np.ptp(box, axis=1))
                for w in land.wells
                if w.hoped < level
            ):
                wanted = _hull([*wanted.T, *_fit(case, c, land, box, [], given=level)[0].T])
            wanted, _ = _with_other_wells(case, c, land, wanted, np.array(mesh.spacing), level)
    return wanted if np.any(np.ptp(wanted, axis=1) > 1.05 * np.ptp(box, axis=1)) else None


def _with_other_wells(
    case: Case, c: int, land: Landscape, box: np.ndarray, spacing: np.ndarray, level: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each well below the level gets room of its own: a shallow, wide one may hold the gas."""
    seen: list[np.ndarray] = []
    for well in land.wells:
        inside = np.all(abs(well.point - box.mean(axis=1)) < 0.45 * np.ptp(box, axis=1))
        known = any(np.all(abs(point - well.point) <= well.size) for point in seen)
        if well.hoped < level and not inside and not known:
            bottom = land.descend(well)
            seen.append(bottom.point)
            if bottom.depth < level:
                own, fine, _ = _fit_well(case, c, land, bottom._replace(size=well.size), level)
                box, spacing = _hull([*box.T, *own.T]), np.minimum(spacing, fine)
    return box, spacing


def _fit_well(
    case: Case, c: int, land: Landscape, well: Well, given: float = math.inf
) -> tuple[np.ndarray, np.ndarray, float]:
    box = well.point[:, None] + np.outer(well.size, [-2, 2])
    return _fit(case, c, land, box, [well.point], given=given)


def _hull(points: Sequence[np.ndarray]) -> np.ndarray:
    return np.stack([np.min(points, axis=0), np.max(points, axis=0)], axis=1)


def _fit(
    case: Case,
    c: int,
    land: Landscape,
    box: np.ndarray,
    held: list[np.ndarray],
    *,
    bounded: bool = False,
    given: float = math.inf,
) -> tuple[np.ndarray, np.ndarray, float]:
    """Grows and shrinks the box until it holds the cloud up to its level, or the one `given`."""
    gas, dimension, folds = case.gas, len(box), folds_needed(case)
    binds = case.model.is_attractive and not case.model.can_collapse
    own = gaussian_width(case.model, 0.0, 1e-4, 1e4) if binds else math.inf
    if own > 9e3:  # it does not hold itself
        own = math.inf
    for attempt in range(80):
        box = np.clip(box, land.limits[:, :1], land.limits[:, 1:])
        axes, values = land.sample(box)
        bottom = values.min()
        if not np.isfinite(bottom):
            raise InputError(
                "trap.potential: V is not finite near the origin; "
                "give grid.half_width and grid.center"
            )
        cell = np.prod([x[1] - x[0] for x in axes])
        mu, zero_point = cloud_energies(histogram(values - bottom) * cell, case.model, c)
        height = math.hypot(1.05 * mu, dimension * zero_point)
        height = given - bottom if bottom < given < math.inf else height
        level = bottom + height
        wanted, spacing = box.copy(), np.zeros(dimension)
        for a, x in enumerate(axes):
            valley = values.min(axis=tuple(b for b in range(dimension) if b != a))
            wanted[a], spacing[a] = _reach(x, 2 * gas.mass[c] * (valley - level), folds)
            if np.ptp(valley) == 0 and own < math.inf:
                wanted[a] = x.mean() + np.array([-1, 1]) * _extent(case, own)
            elif (
                own == math.inf
                and not bounded
                and np.isinf(wanted[a]).any()
                and np.ptp(x) > _FARTHEST
            ):
                raise InputError(
                    f"grid.half_width: V does not confine the gas along {AXIS_NAMES[a]}, so parsob "
                    "cannot choose a box; expected a deeper trap.potential, or the box's half width"
                )
            # A cloud that meets a wall, or holds itself, has a length of its own. The edge of
            # a large cloud holds few of its atoms, and needs less care.
            healing = 0.4 / math.sqrt(gas.mass[c] * height)
            spacing[a] *= 1 + 0.4 * mu / (mu + 3 * dimension * zero_point)
            spacing[a] = max(
                spacing[a] if spacing[a] < math.inf else healing, np.ptp(x) / _MOST[dimension]
            )
            spacing[a] = min(spacing[a], own / 3, np.ptp(x) / 12)
            if case.model.frame_rotation and a < 2:
                rim = (
                    abs(x[valley <= level]).max(initial=0)
                    * gas.mass[c]
                    * abs(case.model.frame_rotation)
                )
                spacing[a] = min(spacing[a], 1.3 * healing, 0.75 / max(rim, 1e-30))
        width = np.ptp(box, axis=1, keepdims=True)
        wanted = np.where(np.isinf(wanted), box + width * [-1, 1], wanted)
        wanted = np.clip(_hull([*wanted.T, *held]), land.limits[:, :1], land.limits[:, 1:])
        inside = np.all((wanted - box) * [1, -1] >= -1e-9 * width)
        if inside and np.all(np.ptp(wanted, axis=1) > (0.5 if attempt < 60 else 0) * width.ravel()):
            break
        if own < math.inf and np.ptp(wanted, axis=1).max() > _FARTHEST:
            wanted = _hull(held) + np.array([-1, 1]) * _extent(case, own)
            break
        box = wanted + 0.15 * np.ptp(wanted, axis=1, keepdims=True) * [-1, 1]
    return wanted, spacing, level


def _extent(case: Case, width: float) -> float:
    """Of a gas that holds itself. A large droplet has a flat top, and a short tail beyond it."""
    model = case.model
    peak = sum(model.particles) / (math.pi * width**2) ** (model.dimension / 2)
    density = peak * np.geomspace(1e-3, 1, 40)
    energy = model.local.energy(model.local.uniform(density)) / density
    binding = -energy.min(initial=0) * min(model.mass)
    tail = min(width, 1 / math.sqrt(binding)) if binding else width
    return 1.5 * (width - tail) + tail * folds_needed(case)


def _reach(x: np.ndarray, barrier: np.ndarray, folds: float) -> tuple[np.ndarray, float]:
    """Where the tails have fallen by `folds`, infinite if not within x; and a spacing for them."""
    fine = np.linspace(x[0], x[-1], 2049)
    barrier = np.interp(fine, x, np.minimum(barrier, 1e30))
    allowed = np.flatnonzero(barrier <= max(barrier.min(), 0))
    step, ends, lengths = fine[1] - fine[0], [], []
    for side, edge in ((-1, allowed[0]), (1, allowed[-1])):
        decay = np.cumsum(np.sqrt(np.maximum(barrier[edge::side], 0))) * step
        tail, near = (
            step * np.searchsorted(decay, n) if decay[-1] > n else math.inf for n in (folds, 4.5)
        )
        # A step in V ends the cloud at once, somewhere between two samples.
        steep = tail < x[1] - x[0]
        ends.append(fine[edge] + side * (tail + steep * (x[1] - x[0])))
        lengths.append(math.inf if steep else near / 5.5)
    return np.array(ends), min(lengths)
