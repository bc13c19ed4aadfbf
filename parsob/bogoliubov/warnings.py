"""What the user should know before trusting the modes."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from parsob.bogoliubov.errors import Errors
from parsob.bogoliubov.spectrum import Verdict
from parsob.case.spec import Case
from parsob.ground.autogrid.first_grid import is_automatic
from parsob.inputs.units.quantity import PLANCK
from parsob.mesh import Mesh

_POOR = 1e-3  # relative: on a grid that the user gave, a larger error gets a warning


def warnings(
    case: Case, mesh: Mesh, modes: Mapping[str, Any], errors: Errors, verdict: Verdict
) -> list[str]:
    def spelt(frequency: float) -> str:
        if case.units:
            return f"{frequency * case.units.energy / PLANCK:.4g} Hz"
        return f"ω = {frequency:.4g}"

    found, growth = [], np.array(modes["growth_rates"])
    if errors.unbound.any():
        first = int(errors.unbound.argmax()) + 1
        found.append(
            f"From mode {first} on, the modes lie above the continuum, which starts at "
            f"{spelt(modes['continuum'])}: atoms leave the cloud there, and these frequencies "
            "belong to the box."
        )
    limit = errors.allowed * (1 if is_automatic(case) else max(_POOR / case.grid.accuracy, 1))
    if errors.worst(errors.total) > limit:
        remedies = (
            (errors.grid, "The grid does not resolve them. Raise grid.points."),
            (errors.box, "They reach the wall of the box. Raise grid.half_width."),
            (errors.tolerance, "One is too soft to be known better, or modes.tolerance is large."),
        )
        _, remedy = max(remedies, key=lambda pair: errors.worst(pair[0]))
        short = f", short of grid.accuracy = {case.grid.accuracy:g}" * is_automatic(case)
        relative = errors.worst(errors.total) * case.grid.accuracy / errors.allowed
        found.append(f"The modes are known only to {relative:.1e} of their range{short}. {remedy}")
    if errors.roton * max(mesh.spacing) > np.pi:
        found.append(
            "The grid is too coarse for the shortest waves that the dipoles may soften, so a roton "
            f"may be missing. Raise grid.points, to a spacing of {2 / errors.roton:.2g} (scaled)."
        )
    if errors.wells:
        place = ", ".join(f"{x:.3g}" for x in errors.wells[0].point.round(3) + 0.0)
        found.append(
            f"The well at ({place}), in scaled units, may hold modes that are missing: the box "
            "or the spacing falls short of it. Raise grid.half_width or grid.points."
        )
    if growth.any() and np.all(growth <= errors.total):
        found.append(
            "No growth rate exceeds its error bar, so the instability may be the grid's or the "
            "box's. Raise grid.points and grid.half_width."
        )
    if verdict.growth_rate and not growth.any():
        found.append(
            f"The mode that grows, at the rate {verdict.growth_rate:.4g} in scaled units, is not "
            f"among the lowest {len(growth)}. Raise modes.count to see it."
        )
    if verdict.unsure_above is not None:
        found.append(
            f"No mode grows up to {spelt(verdict.unsure_above)}, but modes of negative energy lie "
            "beyond, and one of them might. Raise modes.count to examine them."
        )
    return found
