"""Wells that the state leaves empty. Its grid may lack them, and nothing on it would tell."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from parsob.case.spec import Case
from parsob.ground.autogrid.wells import Landscape, Well, around
from parsob.mesh import Mesh

_WIDTHS = np.geomspace(1e-3, 1e3, 121)  # among which that of a well's lowest level is sought
_BENEFIT = 0.9  # of its estimated zero-point energy, which a level is taken to have
# In such widths: the distance from a face, and the spacing, at which a grid still shows the level;
_CLEAR, _SEEN = 2.0, 2.0
_ROOM, _SPACING = 7.0, 0.7  # and those that a new grid gives it


class EmptyWell(NamedTuple):
    point: np.ndarray
    box: np.ndarray
    spacing: np.ndarray


def missed_wells(
    case: Case, mesh: Mesh, is_open: np.ndarray, levels: np.ndarray
) -> list[EmptyWell]:
    """Those that may bind an atom of each component below its `levels`, and that `mesh` lacks.

    `is_open` is [axis, side]: the faces that are not the trap's own.
    """
    found, box = [], mesh.box
    for c, level in enumerate(levels):
        if case.model.potentials[c].on_grid:
            continue
        with np.errstate(all="ignore"):
            land = Landscape(case, c)
            matters = ~(land.free | land.endless)
            for well in (*land.wells, *land.hidden_wells()):
                if well.hoped > level or not matters.any():
                    continue
                well = land.descend(well)
                energy, width = _lowest_level(land, well, case.model.mass[c])
                beyond = (around(well.point, _CLEAR * width) - box) * [-1, 1] > 0
                beyond &= matters[:, None]
                if energy > level or (beyond & ~is_open).any():
                    continue
                spacing = np.where(matters, width, np.inf)
                if beyond.any() or np.any(mesh.spacing > _SEEN * spacing):
                    room = np.where(beyond, around(well.point, _ROOM * width), box)
                    found.append(EmptyWell(well.point, room, _SPACING * spacing))
    return found


def _lowest_level(land: Landscape, well: Well, mass: float) -> tuple[float, np.ndarray]:
    """Its energy and its width along each axis, by the uncertainty principle: exact if harmonic."""
    energy, widths = well.depth, np.zeros(len(well.point))
    for a, at in enumerate(well.point):
        line = at + np.append(-_WIDTHS, _WIDTHS)
        sides = land.on([*well.point[:a, None], line, *well.point[a + 1 :, None]]).reshape(2, -1)
        rise = np.maximum.accumulate(sides, axis=1).mean(axis=0) - well.depth
        costs = rise + 1 / (8 * mass * _WIDTHS**2)
        energy, widths[a] = energy + _BENEFIT * costs.min(), _WIDTHS[costs.argmin()]
    return energy, widths
