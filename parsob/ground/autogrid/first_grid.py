"""Where the cloud of a case lies, and a first grid for it. Knows nothing of MPI or PETSc."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from parsob.case.spec import Case
from parsob.errors import InputError
from parsob.ground.autogrid.cloud import LEAST_POINTS, MOST_POINTS, Cloud, Fitter, Unconfined
from parsob.ground.autogrid.droplets import with_droplets
from parsob.ground.autogrid.holds import BRIM, Hold, dammed, find_hold
from parsob.ground.autogrid.self_bound import self_bound_cloud
from parsob.ground.autogrid.wells import Landscape, around, clipped, hull, outruns_trap
from parsob.mesh import Mesh

_USUAL_ACCURACY = 1e-6  # what a cloud's spacing is for, at order 12
_ORDER = 14  # of the error on such grids. A low grid.order is left to the refinement.
_PAST_THE_PASS = 0.25  # of a basin's width: room for the tails of a cloud that fills it
_WAVE = 0.9  # points that a wave needs for each radian, on top of the cloud's own


@dataclass(frozen=True)
class Site:
    """All that is chosen before the first solve. It can be sent to other ranks."""

    mesh: Mesh
    holds: tuple[Hold | None, ...]  # by component; None where V confines

    def settled(self, case: Case) -> Case:
        """The case as it is solved here."""
        model, grid = dammed(case, self.holds).model, case.grid
        if grid.half_width is not None and grid.center is None:
            grid = replace(grid, center=self.mesh.center)
            model = replace(model, region=tuple(map(tuple, self.mesh.box.tolist())))
        elif grid.half_width is None and model.box_is_trap is None and not _has_ends(case):
            model = replace(model, box_is_trap=False)  # a box of parsob's choice never is
        return case if model is case.model else replace(case, grid=grid, model=model)


def is_automatic(case: Case) -> bool:
    return case.grid.points is None or case.grid.half_width is None


def first_mesh(case: Case) -> Mesh:
    return survey(case).mesh


def survey(case: Case) -> Site:
    grid, unheld = case.grid, (None,) * case.model.components
    if grid.points is not None and grid.half_width is not None and grid.center is not None:
        return Site(Mesh(grid.points, grid.half_width, grid.center, grid.boundary), unheld)
    if case.model.frame_rotation:
        # The trap at rest gives a gas that cannot be held a grid to report on.
        at_rest = first_mesh(replace(case, model=case.model.at_rest()))
        if outruns_trap(case, at_rest):
            return Site(at_rest, unheld)
    with np.errstate(all="ignore"):
        cloud, holds = _anywhere(case) if grid.half_width is None else _in_given_box(case)
        cloud = with_droplets(dammed(case, holds), cloud, lambda other: _anywhere(other)[0])
    # With steps, each accuracy takes the same grids, so that asking for more never gives less.
    stepped = any(potential.jumping for potential in case.model.potentials)
    accuracy = _USUAL_ACCURACY if stepped else grid.accuracy
    spacing = cloud.spacing * (accuracy / _USUAL_ACCURACY) ** (1 / _ORDER)
    spacing = 1 / (1 / spacing + _WAVE * case.model.wavenumbers)
    return Site(mesh_around(case, cloud.box, spacing), holds)


def _anywhere(case: Case) -> tuple[Cloud, tuple[Hold | None, ...]]:
    if any(potential.jumping for potential in case.model.potentials):
        case = replace(case, grid=replace(case.grid, accuracy=_USUAL_ACCURACY))
    lands = [Landscape(case, c) for c in range(case.model.components)]
    holds = tuple(find_hold(case, c, land) for c, land in enumerate(lands))
    case, clouds = dammed(case, holds), []
    for c, (land, hold) in enumerate(zip(lands, holds, strict=True)):
        clouds.append(_cloud(case, c, Landscape(case, c) if hold and hold.dammed else land, hold))
    return _all_of(clouds), holds


def _all_of(clouds: list[Cloud]) -> Cloud:
    return clouds[0].joined(_all_of(clouds[1:])) if clouds[1:] else clouds[0]


def _in_given_box(case: Case) -> tuple[Cloud, tuple[Hold | None, ...]]:
    grid, count = case.grid, case.model.components
    half, holds = np.array(grid.half_width), (None,) * count
    centre: Any = grid.center
    if centre is None:
        centre, holds = _centre(case, half)
    box, case = around(np.array(centre), half), dammed(case, holds)
    clouds = [Fitter(case, c, Landscape(case, c), box).fit(box) for c in range(count)]
    cloud = _all_of(clouds)
    # Whether a thin layer pressed to a wall deserves more is for the refinement to judge.
    pressed = np.isclose(cloud.box, box).sum(axis=1) == 1
    spacing = np.maximum(cloud.spacing, pressed * 2 * half / MOST_POINTS[len(half)])
    return Cloud(box, spacing, cloud.level), holds


def _centre(case: Case, half: np.ndarray) -> tuple[np.ndarray, Any]:
    """The origin, but the cloud's middle along each axis on which a box there would cut it."""
    centre, holds = np.zeros(len(half)), (None,) * case.model.components
    try:
        if not case.trap.box:
            centre, holds = _centre_on_cloud(case, half)
    except InputError:
        pass  # V does not hold the gas, so the walls do
    ends = _ends(case)
    return np.minimum(np.maximum(centre, ends[:, 0] + half), ends[:, 1] - half), holds


def _centre_on_cloud(case: Case, half: np.ndarray) -> tuple[np.ndarray, Any]:
    """Along an axis on which V does not depend, the walls are the trap."""
    free = np.all([Landscape(case, c).free for c in range(case.model.components)], axis=0)
    ends = np.where(free[:, None], around(0 * half, half), _ends(case))
    potentials: Any = tuple(_Cut(v, tuple(map(tuple, ends))) for v in case.model.potentials)
    walled = replace(case, model=replace(case.model, potentials=potentials))
    cloud, holds = _anywhere(walled if case.model.is_uniform else case)
    if not all(hold.alone for hold in holds if hold):
        raise Unconfined("a lattice")
    cut = (abs(cloud.box).max(axis=1) > half) & (np.array(case.grid.boundary) != "periodic")
    return np.where(cut, _round_box(cloud.box)[0], 0.0), holds


@dataclass(frozen=True)
class _Cut:
    """A potential that ends sooner."""

    original: Any
    extent: tuple[tuple[float, ...], ...]

    def __call__(self, axes: Any) -> np.ndarray:
        return self.original(axes)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.original, name)


def _cloud(case: Case, c: int, land: Landscape, hold: Hold | None) -> Cloud:
    fitter = Fitter(case, c, land, land.limits)
    if hold and (hold.dammed or hold.alone):
        basin, well = hold.basin, hold.basin.bottom
        room = basin.box + _PAST_THE_PASS * np.ptp(basin.box, axis=1, keepdims=True) * [-1, 1]
        fitter = replace(fitter.within(room), highest=well.depth + BRIM * basin.depth)
    else:
        well = land.descend(land.wells[0])
    return self_bound_cloud(fitter, well) or fitter.with_other_wells(fitter.in_well(well))


def unexplored(case: Case, mesh: Mesh, mu: np.ndarray) -> np.ndarray | None:
    """A larger box, if V falls below a solution's mu in a well that this one does not hold."""
    box = wanted = mesh.box
    with np.errstate(all="ignore"):
        for c, level in enumerate(mu):
            land = Landscape(case, c)
            limits = np.where(land.free[:, None], box, land.limits)
            fitter = Fitter(case, c, land, limits, level)
            off_centre = (
                np.any((abs(well.point - mesh.center) > 0.25 * np.ptp(box, axis=1)) & ~land.free)
                for well in land.wells
                if well.hoped < level
            )
            try:
                if any(off_centre):
                    wanted = hull(wanted, fitter.fit(box).box)
                wanted = fitter.with_other_wells(Cloud(wanted, np.array(mesh.spacing), level)).box
            except Unconfined:
                continue  # the gas holds itself there, or else the box's faces tell
    return wanted if np.any(np.ptp(wanted, axis=1) > 1.05 * np.ptp(box, axis=1)) else None


def mesh_around(case: Case, box: np.ndarray, spacing: np.ndarray) -> Mesh:
    """In round numbers, and keeping what the case gives. `box` is [axis, low or high]."""
    grid, ends = case.grid, _ends(case)
    if grid.half_width is not None:
        centre, half = np.array(grid.center or box.mean(axis=1)), np.array(grid.half_width)
    elif grid.center is not None:
        centre, half = _round_box(box, np.array(grid.center))
        half = np.minimum(half, abs(ends - centre[:, None]).min(axis=1))
    else:
        wide = around(*_round_box(clipped(box, ends)))
        centre, half = clipped(wide, ends).mean(axis=1), np.ptp(clipped(wide, ends), axis=1) / 2
    center, half_width = (
        tuple(float(f"{x:.12g}") + 0.0 for x in np.round(xs, 13 - int(np.log10(half.max()))))
        for xs in (centre, half)
    )
    counts = np.minimum(2 * half / spacing, 1e15)
    points = grid.points or tuple(max(2 * math.ceil(n / 2 - 1e-9), LEAST_POINTS) for n in counts)
    return Mesh(points, grid.half_width or half_width, grid.center or center, grid.boundary)


def _round_box(box: np.ndarray, middle: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
    """The middle and the half width of one that holds `box`, in two or three digits."""
    unit = 10 ** np.floor(np.log10(box[:, 1] - box[:, 0]) - 1.6)
    if middle is None:
        middle = np.round(box.mean(axis=1) / (2 * unit)) * 2 * unit
    return middle, np.ceil(abs(box - middle[:, None]).max(axis=1) / unit - 1e-9) * unit


def _ends(case: Case) -> np.ndarray:
    """The box within which V is known."""
    extents = np.array([potential.extent for potential in case.model.potentials])
    return np.column_stack([extents[..., 0].max(axis=0), extents[..., 1].min(axis=0)])


def _has_ends(case: Case) -> bool:
    return bool(np.isfinite(_ends(case)).any())
