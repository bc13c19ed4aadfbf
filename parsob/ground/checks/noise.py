"""What the noise of a measured V does to mu, and so the accuracy that is worth asking for."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from parsob.inputs.tables.noise import Noise
from parsob.minimise.iterate import Iterate

# Standard deviations in the bar. mu weighs V with dn/dN, which reaches further out than n does.
_DEVIATIONS = 4


@dataclass(frozen=True)
class NoiseEffect:
    error: float = 0.0  # of mu
    floor: float = 0.0  # no grid brings the whole estimate much below this
    noise: Noise | None = None

    def warnings(self, allowed: float) -> list[str]:
        """`allowed` is the error that grid.accuracy asks for."""
        noise = self.noise
        if noise is None or self.floor <= allowed:
            return []
        what = "from point to point" if noise.is_white else "from the rounding of its greys"
        done = "smoothed it out" if noise.smoothed else "kept it, and does not refine for it"
        return [
            f"trap.file: {noise.label} has noise {what}, with an rms of about "
            f"{100 * noise.share:.1g}% of its range ({noise.rms:.1g} in scaled units). parsob "
            f"{done}. It makes μ uncertain by {self.error:.1g}, which the error estimate includes. "
            'If that structure is real, set trap.noise = "exact".'
        ]


def noise_effect(state: Iterate) -> NoiseEffect:
    """Collective."""
    noises = (potential.noise for potential in state.energy.model.potentials)
    noise = next((each for each in noises if each is not None), None)
    if noise is None:
        return NoiseEffect()
    # Each component may sit on another part of the table.
    means = np.max([_means(state, c, noise) for c in range(state.energy.model.components)], axis=0)
    mean, mean_square, weighted = map(float, means)
    # Waves that were taken out would have lowered mu in the second order.
    lowering = 2 * max(state.energy.mass) * noise.reach * mean_square
    error = _DEVIATIONS * math.sqrt(noise.cell * weighted) + 2 * lowering
    # Where the noise stays, the grid's points see it as roughness along each axis.
    rough = 1.5 * len(noise.axes) * mean if noise.is_white and not noise.smoothed else 0.0
    return NoiseEffect(error, 2 * error + rough, noise)


def _means(state: Iterate, c: int, noise: Noise) -> np.ndarray:
    """∫ n σ, ∫ n σ² and ∫ n² σ² over the table's axes, for a density n of integral 1."""
    grid = state.grid
    parts = grid.fields // state.energy.model.components
    others = tuple(a for a in range(len(grid.axes)) if a not in noise.axes)
    u = grid.read(state.u)[c * parts : (c + 1) * parts]
    share = np.einsum("p...,p...->...", u, u).sum(axis=others)
    share /= grid.sum(np.array([share.sum()]))[0]
    block = tuple(grid.block[a] for a in noise.axes)
    if others:  # ranks share a column, so a plane or a line is summed over them
        whole = np.zeros([grid.axes[a].size for a in noise.axes])
        whole[block] = share
        share, block = grid.sum(whole), tuple(slice(0, n) for n in whole.shape)
    own = [grid.axes[a] for a in noise.axes]
    pairs = zip(own, block, strict=True)
    rms = noise.rms_at([axis.coordinates(np.arange(part.start, part.stop)) for axis, part in pairs])
    share *= rms
    cell = math.prod(axis.spacing for axis in own)
    sums = np.array([share.sum(), np.vdot(share, rms), np.vdot(share, share) / cell])
    return sums if others else grid.sum(sums)
