"""Wells that the state leaves empty. Its grid may lack them, and nothing on it would tell."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from parsob.bogoliubov.guides import WIDTHS, uncertainty
from parsob.case.spec import Case
from parsob.ground.autogrid.wells import Landscape, Well, around
from parsob.mesh import Mesh

_BENEFIT = 0.9  # of its estimated zero-point energy, which a level is taken to have
# In that level's widths: the distance from a face, and the spacing, at which a grid still shows it;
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
    """Its energy, and its width along each axis."""
    energy, widths = well.depth, np.zeros(len(well.point))
    for a, at in enumerate(well.point):
        line = at + np.append(-WIDTHS, WIDTHS)
        sides = land.on([*well.point[:a, None], line, *well.point[a + 1 :, None]]).reshape(2, -1)
        cost, widths[a] = uncertainty(sides - well.depth, mass)
        energy += _BENEFIT * cost
    return energy, widths
