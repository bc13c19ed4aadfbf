"""What the gas's coefficients alone say about its energy."""

from __future__ import annotations

import numpy as np

from parsob.case.spec import Case, Gas

TOWNES = -5.850448  # in 2D, no ground state exists for m g N below this


def is_repulsive(gas: Gas) -> bool:
    """The interaction is convex in the densities."""
    g = np.array(gas.g)
    semidefinite = np.linalg.eigvalsh(g)[0] >= -1e-14 * abs(g).max()
    return bool(semidefinite and gas.lhy >= 0 and gas.quintic >= 0)


def is_convex(case: Case) -> bool:
    """Then the only local minimum is the global one, and it can be proved."""
    return is_repulsive(case.gas) and not case.trap.rotation


def is_attractive(gas: Gas) -> bool:
    return not is_repulsive(gas) and min(gas.lhy, gas.quintic, *np.ravel(gas.g)) < 0


def can_collapse(case: Case) -> bool:
    """Squeezing the cloud can gain interaction energy as fast as it costs kinetic energy."""
    gas = case.gas
    if not is_attractive(gas):
        return False
    power, coefficient = (
        (2, gas.quintic) if gas.quintic else (1.5, gas.lhy) if gas.lhy else (1, np.min(gas.g))
    )
    return bool(coefficient < 0 and power * case.grid.dimension >= 2)


def past_townes(case: Case) -> bool:
    gas = case.gas
    strengths = np.diagonal(gas.g) * gas.mass * gas.particles
    plain = case.grid.dimension == 2 and not gas.lhy and not gas.quintic
    return bool(plain and strengths.min() < TOWNES)
