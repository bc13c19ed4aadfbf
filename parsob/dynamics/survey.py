"""How near a field is to the edges of its box, and to those of its spectrum."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from parsob.dynamics.frame import Frame
from parsob.dynamics.space import Space
from parsob.kernels import native
from parsob.kernels.motion import joined, shape3

BANDS, _SHELLS = 32, 256
_TAIL = 26  # the bands from here on are those that a grid holds poorly
EDGE = 1 / 24  # of the box, at each end


@dataclass(frozen=True)
class Survey:
    """Amplitudes are L2 norms of parts of the field, as shares of its `size`."""

    norms: np.ndarray  # of each wave function
    size: float
    peak: float  # the largest density
    edges: np.ndarray  # [axis, low or high]
    above_band: np.ndarray  # [axis, b]: beyond b / BANDS of the highest wave number
    above_shell: np.ndarray  # [s]: beyond the energy `highest` (s / _SHELLS)²
    highest: float  # k²/2 in the spectrum's corner

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.norms).all() and np.isfinite(self.above_shell).all())

    @property
    def tails(self) -> np.ndarray:
        return self.above_band[:, _TAIL]

    def with_waves_of(self, other: Survey) -> Survey:
        return replace(self, above_band=np.maximum(self.above_band, other.above_band))

    def reach(self, amplitude: float) -> np.ndarray:
        """Along each axis, the share of the spectrum that leaves out no more than this."""
        return (self.above_band > amplitude).sum(axis=1) / BANDS

    def beyond(self, shares: np.ndarray) -> np.ndarray:
        """The amplitude that each axis has outside this share of its spectrum."""
        bands = np.minimum((shares * BANDS + 1e-9).astype(int), BANDS)
        return self.above_band[np.arange(len(bands)), bands]

    def energy_holding(self, amplitude: float) -> float:
        """The k²/2 above which there is no more than this."""
        return self.highest * (max(int((self.above_shell > amplitude).sum()), 1) / _SHELLS) ** 2

    def above_energy(self, energy: float) -> float:
        shell = _SHELLS * math.sqrt(min(energy / self.highest, 1))
        return float(self.above_shell[math.ceil(shell - 1e-6)])


def survey(space: Space, u: np.ndarray, frame: Frame, least_size: float = 0.0) -> Survey:
    """`least_size` keeps the little that losses leave of a gas from setting the scale."""
    grid, transform, count = space.grid, space.transform, len(space.axes)
    sums = np.zeros(len(u) + count * (2 + BANDS + 1) + _SHELLS + 1)
    norms, edges, bands, shells = np.split(
        sums, np.cumsum([len(u), 2 * count, count * (BANDS + 1)])
    )
    edges, bands = edges.reshape(count, 2), bands.reshape(count, BANDS + 1)
    marginals, peak = space.marginals(u)
    norms[:] = marginals[0].sum(axis=1)
    for row, marginal, part, n in zip(edges, marginals, grid.block, grid.sizes, strict=True):
        depth = max(2, round(EDGE * n))
        row[0] = marginal[:, : max(depth - part.start, 0)].sum()
        row[1] = marginal[:, max(n - depth - part.start, 0) :].sum()

    transform.values[...] = u
    transform.forward()
    spectrum, weights = transform.spectrum, frame.stretch**-2.0
    marginals, _ = space.marginals(spectrum)
    for row, marginal, angle in zip(bands, marginals, transform.angles, strict=True):
        band = np.minimum((abs(angle) * (BANDS / np.pi) + 1e-9).astype(int), BANDS - 1)
        row[:] = np.bincount(band, marginal.sum(axis=0), BANDS + 1)
    highest = float(space.highest @ weights)
    factors = weights * (_SHELLS**2 / highest)
    energies = joined([e * factor for e, factor in zip(space.energies, factors, strict=True)], 0.0)
    for wave in spectrum:
        native.shells(shape3(wave.shape), energies, _SHELLS, wave, shells)

    grid.sum(sums)
    with np.errstate(all="ignore"):
        total = norms.sum() * grid.cell_volume
        size = max(math.sqrt(total), least_size, 1e-300) if total >= 0 else math.nan
        to_share = total / max(shells.sum(), 1e-300)
        return Survey(
            norms * grid.cell_volume,
            size,
            float(grid.max(np.array([peak]))[0]) / frame.volume,
            np.sqrt(edges * grid.cell_volume) / size,
            np.sqrt(np.cumsum(bands[:, ::-1], axis=1)[:, ::-1] * to_share) / size,
            np.sqrt(np.cumsum(shells[::-1])[::-1] * to_share) / size,
            highest,
        )
