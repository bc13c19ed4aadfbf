"""From a start to the two fields at t = 0, on grids that hold them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from parsob.dynamics.frame import Frame
from parsob.dynamics.grids import Regridder, refined
from parsob.dynamics.mirrors import even_planes, may_fold
from parsob.dynamics.space import Space, carried
from parsob.dynamics.start import SolvedStart, Start
from parsob.dynamics.stepper import Equation
from parsob.dynamics.survey import Survey, survey
from parsob.dynamics.twins import Track, Twins, is_split
from parsob.errors import InputError
from parsob.grid.axis import Axes
from parsob.model.model import Model
from parsob.model.sampling import sample

_MOST_GRIDS = 16
_ALIASED = 0.2  # between a formula's values, and those interpolated from half a cell away
_ROUNDING = 1e-14  # of the peak: the odd part that sampling leaves in an even formula
_UNSOLVED = 10.0  # times its residual: the odd part that a solve may leave in an even state
_TOUCHING = 1e-3  # a start with this amplitude at an end may be resting against it


def first_space(
    start: Start, regridder: Regridder, accuracy: float, finer: float
) -> tuple[Space, Survey]:
    """With the case's own ends. `finer` divides the spacing that the start came with."""
    choice, model = regridder.choice, start.case.model
    masses, still = np.repeat(model.mass, model.spin_states).tolist(), Frame.still(model.dimension)
    axes = _refined(start.axes, regridder, finer)
    if not regridder.fits(axes):
        raise InputError(f"grid.points: for the motion, {choice.obstacle}")
    for attempt in range(_MOST_GRIDS):
        space = Space(start.comm, axes, masses, start.order)
        try:
            # The first look at a solved state is enough to tell which grid to solve it on again.
            if attempt and any(choice.may_refine):
                start.sharpen(space)
            seen = survey(space, u := start.on(space), still)
            if attempt == 0 and isinstance(start, SolvedStart):
                held = seen.edges.max(axis=1) > 10 * _TOUCHING
                held &= walls_that_hold(model, axes, seen, start.summary)
                choice.may_grow = (np.array(choice.may_grow) & ~held).tolist()
            if attempt == 0 and isinstance(start, SolvedStart) and _has_steps(model, space):
                choice.allow_for_jumps(survey(space, start.plain(space), still).tails.tolist())
            better = regridder.better(axes, seen, accuracy, -1.0)
            if better == axes and any(choice.may_refine) and _is_aliased(start, space, u, seen):
                better = _refined(axes, regridder, 1.5)
            sharp = attempt > 0 or not any(choice.may_refine) or not isinstance(start, SolvedStart)
            if (better == axes and sharp) or attempt == _MOST_GRIDS - 1:
                return space, seen
        except BaseException:
            space.destroy()
            raise
        space.destroy()
        axes = better
    raise AssertionError


def _has_steps(model: Model, space: Space) -> bool:
    try:
        may = any(each.jumping for each in model.potentials)
        return may and sample(model.potentials, space.grid, strict=False, mass=model.mass).has_steps
    except InputError:  # a Python function that a stored state has lost
        return False


def _refined(axes: Axes, regridder: Regridder, factor: float) -> Axes:
    pairs = zip(axes, regridder.choice.may_refine, strict=True)
    finer = tuple(refined(axis, factor) if free else axis for axis, free in pairs)
    return finer if finer == axes or regridder.fits(finer) else axes


def _is_aliased(start: Start, space: Space, u: np.ndarray, seen: Survey) -> bool:
    """A wave that is too short for a grid can pass there for a long one."""
    assert start.case.evolve is not None
    if isinstance(start, SolvedStart) and not start.case.evolve.imprint:
        return False
    axes = tuple(replace(axis, origin=axis.origin + 0.382 * axis.spacing) for axis in space.axes)
    with Space(space.comm, axes, space.masses.tolist(), space.order) as moved:
        gap = start.on(moved) - carried(space, u, moved)
        difference = math.sqrt(moved.norms(gap).sum()) / seen.size
    return difference > max(_ALIASED, 10 * seen.tails.max(), 3 * seen.edges.max())


def walls_that_hold(
    model: Model, axes: Axes, seen: Survey, summary: Mapping[str, Any]
) -> list[bool]:
    """For each axis, whether its ends are part of the trap: the start rests against them."""
    if model.box_is_trap is not None:
        return [model.box_is_trap] * len(axes)
    found = []
    for a, axis in enumerate(axes):
        line = [np.array([x]) for x in summary["center_of_mass"]]
        line[a] = axis.coordinates(np.arange(axis.size))
        rise = 0.0
        if not model.potentials[0].on_grid:
            values = np.ravel(model.potentials[0](line))
            rise = min(values[0], values[-1]) - values.min()
        found.append(bool(seen.edges[a].max() > _TOUCHING and rise < summary["scale"]))
    return found


def first_twins(
    start: Start,
    equation: Equation,
    regridder: Regridder,
    axes: Axes,
    seen: Survey,
    accuracy: float,
) -> Twins:
    axes = regridder.with_ends(axes, seen, accuracy, equation.rotates)
    spectral = is_split(equation, axes, start.order)
    witness = regridder.for_witness(axes, seen, accuracy, spectral)
    twins = Twins(start.comm, equation, axes, witness, start.order)
    try:
        for track in twins.tracks:
            track.u = start.on(track.space)
    except BaseException:
        twins.destroy()
        raise
    return twins


def first_planes(start: Start, equation: Equation, track: Track) -> list[float | None]:
    """The middles of the box about which the start is even. A user's faintest seed counts."""
    space, spec = track.space, start.case.evolve
    if not may_fold(equation, space) or spec is None or spec.mode:
        return []
    planes: list[float | None] = [None, *(sum(axis.ends) / 2 for axis in start.axes[1:])]
    parts, noise = [track.u], [_ROUNDING]
    if isinstance(start, SolvedStart):
        parts.append(space.empty())
        parts[1][...] = 1
        start.imprint(space, parts[1])
        noise.insert(0, _UNSOLVED * start.summary["residual"] + _ROUNDING)
    for values, share in zip(parts, noise, strict=True):
        peak = math.sqrt(space.grid.max(np.array([space.marginals(values)[1]]))[0])
        planes = even_planes(space, planes, values, share * peak)
    return planes
