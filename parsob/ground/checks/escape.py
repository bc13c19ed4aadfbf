"""Whether the gas stays where parsob's own box has found it, and what is said of its well."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from parsob.ground.autogrid.dam import Dammed
from parsob.ground.autogrid.holds import Hold, energy_text, leak, overflow
from parsob.ground.checks.walls import TOUCHING, Face
from parsob.ground.run import Run
from parsob.minimise.iterate import Iterate
from parsob.observables.moments import density
from parsob.runtime.collective import together


def _holds(run: Run) -> Iterator[tuple[int, Hold]]:
    return ((c, hold) for c, hold in enumerate(run.site.holds) if hold is not None)


def tunnelling_error(state: Iterate) -> float:
    """Of mu, from the tail beyond a pass: there V was raised, and in truth the atoms are lost."""
    grid, potentials = state.grid, state.energy.model.potentials
    dams = [(c, v) for c, v in enumerate(potentials) if isinstance(v, Dammed)]
    if not dams:
        return 0.0
    sums = np.zeros(len(potentials))
    with together(grid.comm), np.errstate(all="ignore"):
        for slab, local in grid.slabs():
            axes, rho = grid.coordinates(slab), density(state, local)
            for c, dam in dams:
                if not dam.basin.covers(axes).all():
                    raised = np.nan_to_num(dam(axes) - dam.original(axes))
                    sums[c] += np.vdot(rho[c], np.minimum(raised, 2 * dam.basin.depth))
    # Without the dam the tail would be longer, and more atoms would lengthen it again.
    return 3 * float(np.max(grid.sum(sums) / state.measure.norm))


def require_held(run: Run, state: Iterate, faces: list[Face]) -> None:
    """Raises on all ranks if, in the last box, only that box or a dam holds the atoms."""
    given = run.case.grid.half_width is not None
    for c, hold in _holds(run):
        over = state.chemical_potential[c] - hold.brink
        squeezed = given and over < sum(face.error for face in faces)
        if over >= 0 and (hold.dammed or (hold.alone and not given)) and not squeezed:
            raise overflow(run.case, c, hold.basin)
    leaks = [face for face in faces if face.role == "leak" and not face.fixed]
    if leaks and (worst := max(leaks, key=lambda face: face.error)).error > TOUCHING * state.scale:
        raise leak(worst.axis, worst.side)


def describe(run: Run, state: Iterate) -> dict[str, Any]:
    """The summary's `trap_depth` and `well`, where they apply."""
    holds, mixture = run.site.holds, run.case.gas.mixture
    if not any(holds):
        return {}
    depths = [hold and hold.basin.depth for hold in holds]
    fields: dict[str, Any] = {"trap_depth": depths if mixture else depths[0]}
    sloping = [(c, hold) for c, hold in _holds(run) if hold.brink == hold.basin.level]
    if dammed := [(c, hold.basin) for c, hold in sloping if hold.dammed]:
        c, basin = min(dammed, key=lambda each: each[1].level - state.chemical_potential[each[0]])
        margin = energy_text(run.case, basin.level - state.chemical_potential[c])
        fields["well"] = (
            f"The state is the lowest in its well, whose pass lies along {basin.way_out} and "
            f"{margin} above the chemical potential{f' of component {c + 1}' * mixture}. Beyond "
            "the pass V falls lower."
        )
    return fields


def warnings(run: Run, tunnelling: float, scale: float) -> list[str]:
    found = []
    if tunnelling > TOUCHING * scale:
        found.append(
            "The cloud's tail reaches over the pass of its well, so atoms tunnel out and the "
            "chemical potential is no sharper than error_estimate. Deepen the trap, or lower "
            "gas.particles."
        )
    if any(hold.dammed and not hold.alone for _, hold in _holds(run)):
        found.append(
            "V has several wells on its slope. Only the deepest is filled, or of equal ones that "
            "nearest to the origin. To fill others, give grid.center and grid.half_width."
        )
    return found
