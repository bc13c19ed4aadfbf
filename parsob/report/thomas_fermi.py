"""The density that the gas would have without its kinetic energy."""

from __future__ import annotations

import math

import numpy as np

from parsob.report.view import Cut, View
from parsob.solution import Block

_SAMPLE = 2**18  # points from which the profile is normalised
_SWEEPS = 60


def thomas_fermi(view: View, cuts: list[Cut]) -> list[np.ndarray] | None:
    """[component, point] along each cut, with N atoms in the box; None where there is none.

    That is under attraction, without interaction, and for components that separate.
    """
    gas = view.case.model
    if not (gas.has_thomas_fermi_profile and view.has_potential):
        return None
    sample = view.thinned(_SAMPLE // len(gas.mass) ** 2, view.dimension)
    cell = math.prod(h * part.step for h, part in zip(view.mesh.spacing, sample, strict=True))
    # The cuts go along with the sample, but take no part in its integrals.
    parts = [_effective_potential(view, block) for block in (sample, *(cut.block for cut in cuts))]
    ends = np.cumsum([part.shape[1] for part in parts])
    potential = np.nan_to_num(np.concatenate(parts, axis=1), nan=1e300, posinf=1e300, neginf=1e300)
    density = np.zeros_like(potential)
    for _ in range(_SWEEPS):
        before = density.copy()
        for j, row in enumerate(gas.pair_coupling):
            felt = potential[j] + np.delete(row, j) @ np.delete(density, j, axis=0)
            felt -= felt[: ends[0]].min()
            density[j] = _filled(view, j, felt, ends[0], gas.particles[j] / cell)
        if len(density) == 1 or np.abs(density - before).max() < 1e-3 * density.max():
            return np.split(density, ends[:-1], axis=1)[1:]
    return None


def _effective_potential(view: View, block: Block) -> np.ndarray:
    """Vortices let the cloud turn much as a rigid body, which feels the centrifugal force."""
    potential = view.potential(block)
    if np.any(view.result.summary.get("vortices")):
        x, y, *_ = np.ix_(*view.coordinates(block))
        centrifugal = 0.5 * view.case.model.frame_rotation**2 * (x * x + y * y)
        potential = potential - np.multiply.outer(view.case.gas.mass, centrifugal)
    return potential.reshape(len(potential), -1)


def _filled(view: View, j: int, potential: np.ndarray, count: int, total: float) -> np.ndarray:
    """The density at the μ for which its first `count` values add up to `total`."""
    model = view.case.model
    densities = np.r_[0, total * np.geomspace(1e-3 / count, 2, 2000)]
    energies = model.local.mean_field(np.outer(np.eye(model.components)[j], densities))[j]
    rising = np.sort(potential[:count])
    low, high = 0.0, energies[-1]
    for _ in range(50):
        mu = (low + high) / 2
        inside = rising[: np.searchsorted(rising, mu)]
        enough = np.interp(mu - inside, energies, densities).sum() > total
        low, high = (low, mu) if enough else (mu, high)
    return np.interp(low - potential, energies, densities)
