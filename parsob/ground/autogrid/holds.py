"""Whether a well of finite depth holds a gas, and the refusals if none does."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from parsob.case.spec import Case
from parsob.ground.autogrid.basin import Basin, basins, horizon
from parsob.ground.autogrid.channel import channel_level, is_known_far_away
from parsob.ground.autogrid.cloud import Unconfined, filled_height
from parsob.ground.autogrid.dam import Dammed
from parsob.ground.autogrid.wells import Landscape
from parsob.mesh import AXIS_NAMES

BRIM = 0.97  # of a well's depth: the highest level for which a first box is made
_SURELY_OVER = 1.1  # of that depth: Thomas and Fermi's mu is a lower bound, but roughly sampled
_FAR = 1e3  # times the distance to the pass: a channel that is level there is so for good
_SPILLS = 1.5  # of the estimated mu: a V that falls lower than this far away would draw the gas


@dataclass(frozen=True)
class Hold:
    """A well of finite depth that holds one component."""

    basin: Basin
    dammed: bool  # V falls lower beyond the pass, and is filled up to it there
    alone: bool  # no other such well was seen
    brink: float  # the mu at which atoms leave: the pass, or above it in a level channel


def find_hold(case: Case, c: int, land: Landscape) -> Hold | None:
    """Raises Unconfined if V has no well for the gas, or one that it surely overflows."""
    far = horizon(land)
    has_ends = np.isfinite(land.limits[~land.free]).any()
    if far.rises or case.trap.box or (has_ends and far.level >= land.wells[0].depth):
        return None
    if (ripple := land.ripples[0].max()) and far.level > land.wells[0].depth - ripple:
        return None  # a lattice with no slope has no well that is meant more than another
    found = basins(land, far)
    if not found:
        if has_ends or far.level >= land.on(list(land.origin[:, None])).item():
            return None
        raise Unconfined(
            f"trap.potential: V does not confine {_atoms(case, c)}: it has no well, and they "
            f"leave along {far.way_out}; expected a deeper trap, or the box's half width if its "
            "walls are to hold them"
        )
    basin, alone = found[0], len(found) == 1
    mu, height = 0.0, basin.depth
    if not land.free.any():
        mu, height = filled_height(
            case, c, basin.values, math.prod(x[1] - x[0] for x in basin.axes)
        )
    drains = far.level < basin.bottom.depth - basin.depth
    spills = far.level < basin.bottom.depth + min(_SPILLS * height, BRIM * basin.depth)
    hold = Hold(basin, drains or (spills and alone), alone, _brink(case, c, basin))
    if mu > _SURELY_OVER * (hold.brink - basin.bottom.depth) and (hold.dammed or alone):
        if has_ends:
            return None  # the table's ends hold it, and the result says so
        if case.model.components == 1 and case.model.has_thomas_fermi_profile:
            raise overflow(case, c, basin)
    return hold


def _brink(case: Case, c: int, basin: Basin) -> float:
    potential, way = case.model.potentials[c], basin.saddle - basin.bottom.point
    if case.model.frame_rotation or not is_known_far_away(potential):
        return basin.level
    along = int(abs(way).argmax())
    levels = [
        channel_level(potential, case.model.mass[c], basin.saddle + further * way, along)
        for further in (0, 10, _FAR, -_FAR)
    ]
    return max(min(levels), basin.level)


def overflow(case: Case, c: int, basin: Basin) -> Unconfined:
    return Unconfined(
        f"trap.potential: V does not confine {_atoms(case, c)}: their chemical potential reaches "
        f"the pass of a well that is {energy_text(case, basin.depth)} deep, and they leave along "
        f"{basin.way_out}; expected a deeper trap, or fewer gas.particles"
    )


def leak(axis: int, side: int) -> Unconfined:
    return Unconfined(
        f"trap.potential: V does not confine the atoms, and they leave along "
        f"{'-+'[side > 0]}{AXIS_NAMES[axis]}; expected a deeper trap, or the box's half width if "
        "its walls are to hold them"
    )


def _atoms(case: Case, c: int) -> str:
    return f"the atoms of component {c + 1}" if case.model.components > 1 else "the atoms"


def energy_text(case: Case, energy: float) -> str:
    if case.units is None:
        return f"{energy:.4g}"
    from parsob.inputs.units.quantity import BOLTZMANN

    return f"{1e9 * energy * case.units.energy / BOLTZMANN:.4g} nK"


def dammed(case: Case, holds: tuple[Hold | None, ...]) -> Case:
    if not any(hold and hold.dammed for hold in holds):
        return case
    potentials: Any = tuple(
        Dammed(v, hold.basin, Landscape(case, c).flinging) if hold and hold.dammed else v
        for c, (v, hold) in enumerate(zip(case.model.potentials, holds, strict=True))
    )
    return replace(case, model=replace(case.model, potentials=potentials))
