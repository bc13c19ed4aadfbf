"""How large dipolar droplets are, and how many a trap may hold. Knows nothing of MPI or PETSc."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import product

import numpy as np

from parsob.model.estimates import cloud_energies, gaussian_energies, histogram
from parsob.model.model import Model
from parsob.model.upright import chords, dipoles, shadows, upright

# From a box and numbers of cells, to the cells' centres and V there.
Sampler = Callable[[np.ndarray, list[int]], tuple[list[np.ndarray], np.ndarray]]

# The roton's wavelength, in rms thicknesses of the contact gas along the dipoles, and in the tight
# trap's length. The first is that of erbium in a tube and of dysprosium in a cigar.
_PERIOD, _TIGHT_PERIOD = 3.2, 4.0
_FAINT = 0.02  # of the peak density: the rest of the cloud does not count
_SAMPLES = 1000  # points that stand for the cloud in a double sum
# The coarsest spacings that rank arrays rightly at order 12: in the period, in a droplet's width.
_IN_PERIOD, IN_WIDTH = 6.5, 1.6
_MARGIN = 0.5  # in periods: a cloud of a smaller rms width holds a single row
_NEEDLE = 8  # a droplet's first width is the period over this
_POINTS = {1: 1024, 2: 96, 3: 24}  # along an axis, at which V is sampled
_LENGTH = 1.5  # half of a droplet's, in its Gaussian's widths


def forms_droplets(model: Model) -> bool:
    """Dipoles can modulate the gas without making it collapse."""
    if dipoles(model) is None:
        return False
    return model.may_separate or (model.is_attractive and not model.can_collapse)


def one_droplet(
    model: Model, share: float, stiffness: np.ndarray, start: np.ndarray, widest: np.ndarray
) -> np.ndarray:
    """The widths of the Gaussian, of this share of the atoms, to which descent leads from `start`.

    The trap is Σ stiffness x² / 2.
    """
    model = replace(model, particles=tuple(share * n for n in model.particles))
    widths, moves = start, np.array([*product((0, -1, 1), repeat=len(start))])
    for step in (1.3, 1.1):
        while True:
            trials = np.minimum(widths * step**moves, widest)
            kinetic, interaction = gaussian_energies(model, trials)
            energies = kinetic + interaction + sum(model.particles) * trials**2 @ stiffness / 4
            if not energies.min() < energies[0] - 1e-9 * kinetic[0]:
                break
            widths = trials[energies.argmin()]
    return widths


def outline(model: Model, sample: Sampler, box: np.ndarray, periodic: np.ndarray) -> Outline:
    """`box` is [axis, low or high]. It is narrowed until the cloud fills much of it."""
    while True:
        lengths = np.ptp(box, axis=1)
        # Long axes get more points, but not so many as to leave short ones unresolved.
        shares = np.sqrt(lengths / lengths.prod() ** (1 / len(box)))
        counts = np.maximum(shares * _POINTS[len(box)], 8).astype(int)
        cloud = Outline(model, *sample(box, counts.tolist()), lengths, periodic)
        inner = np.where(periodic[:, None], box, np.clip(cloud.box, box[:, :1], box[:, 1:]))
        if np.all(np.ptp(inner, axis=1) > 0.6 * lengths):
            return cloud
        box = inner


class Outline:
    """The cloud as it would lie without dipoles, from V at evenly spaced points."""

    def __init__(
        self,
        model: Model,
        axes: Sequence[np.ndarray],
        potential: np.ndarray,
        lengths: np.ndarray,
        periodic: np.ndarray,
    ) -> None:
        term = dipoles(model)
        assert term is not None
        self.model, self._term, self.lengths, self.periodic = model, term, lengths, periodic
        self.frame = upright(model)[1]
        self.component = c = self.leader(model)
        self.cells = lengths / potential.shape
        potential = np.minimum(potential - potential.min(), 1e100)
        mu, zero_point = cloud_energies(histogram(potential) * self.cells.prod(), model, c)
        self.level = math.hypot(mu, model.dimension * zero_point)
        rho = np.logaddexp(0, (mu - potential) / zero_point)
        inside = np.nonzero(rho > _FAINT * rho.max())
        points = np.array([x[i] for x, i in zip(axes, inside, strict=True)]).T
        self.weights = rho[inside] / rho[inside].sum()
        self.centre = self.weights @ points
        self.box = np.c_[points.min(axis=0), points.max(axis=0)] + np.outer(self.cells, [-2, 2])
        away = points - self.centre
        self.radii = abs(away).max(axis=0)
        self.covariance = away.T * self.weights @ away + np.diag(self.cells**2 / 12)
        # The harmonic trap that gives the same sizes, with V shared equally among its axes.
        held = np.array([np.ptp(rho, axis=a).max() > 1e-6 * rho.max() for a in range(len(axes))])
        mean = self.weights @ potential[inside] / max(held.sum(), 1)
        self.stiffness = held * 2 * mean / self.covariance.diagonal()
        # Droplets keep away from the cloud's edge, which the dipoles also draw in.
        variances = np.diagonal(self.across.T @ self.covariance @ self.across)
        kept = np.sqrt(np.maximum(1 - (_MARGIN * self.period) ** 2 / variances, 0.02))
        kept = np.where((periodic & ~held) @ abs(self.across) > 0.5, 1, kept)
        squeeze = np.eye(len(axes)) - self.across * (1 - kept) @ self.across.T
        self.points, self.cells = self.centre + away @ squeeze, self.cells * squeeze.diagonal()
        self.spreads = kept * np.sqrt(variances)  # of `points`, along `across`

    @staticmethod
    def leader(model: Model) -> int:
        """The component with the strongest dipoles."""
        assert model.long_range is not None
        return int(np.argmax(abs(np.diagonal(np.array(model.long_range.long_range_coupling())))))

    @cached_property
    def across(self) -> np.ndarray:
        """Columns: the directions in which droplets repel and so line up, the widest first."""
        d = np.array(self._term.direction[: self.model.dimension])
        side_by_side = self._term.strength[self.component][self.component] > 0
        sizes, vectors = np.linalg.eigh(np.eye(len(d)) - np.outer(d, d))
        if not np.count_nonzero(d) > 1:
            sizes, vectors = 1 - d * d, np.eye(len(d))
        # Head to tail they attract, within the magic angle.
        plane = vectors[:, (sizes > 0.4) if side_by_side else (sizes < 0.9)]
        spread = plane.T @ self.covariance @ plane
        if spread.size == 4 and abs(spread[0, 1]) > 0.02 * np.trace(spread):
            plane = plane @ np.linalg.eigh(spread)[1]
        return plane[:, np.argsort(-np.diagonal(plane.T @ self.covariance @ plane), kind="stable")]

    @cached_property
    def period(self) -> float:
        """The distance between droplets, as they first appear."""
        others = np.trace(self.covariance) - np.trace(self.across.T @ self.covariance @ self.across)
        if count := self.model.dimension - self.across.shape[1]:
            return _PERIOD * math.sqrt(others / count)
        return _TIGHT_PERIOD * max(self._term.tight)

    def separations(self, points: np.ndarray, sites: np.ndarray) -> np.ndarray:
        """[point, site, axis], to the nearest image."""
        away = points[:, None] - sites
        return away - self.periodic * self.lengths * np.round(away / self.lengths)

    def distances(self, points: np.ndarray, sites: np.ndarray) -> np.ndarray:
        """[point, site]: squared, and across the dipoles."""
        return np.square(self.separations(points, sites) @ self.across).sum(axis=-1)

    @cached_property
    def likely_count(self) -> float:
        """How many patches, each a period wide, the cloud covers."""
        turns = np.outer(np.arange(_SAMPLES) + 0.5, [1 / _SAMPLES, *np.sqrt([2, 3, 5])]) % 1
        chosen = np.searchsorted(np.cumsum(self.weights), turns[:, 0])
        points = self.points[chosen] + (turns[:, 1 : 1 + len(self.cells)] - 0.5) * self.cells
        return 1 / np.exp(-math.pi * self.distances(points, points) / self.period**2).mean()

    @cached_property
    def droplets(self) -> list[np.ndarray]:
        """The widths, along `frame`, if the atoms are shared among 1 up to the likely count."""
        if not self.model.saturates:
            return []
        turned, square = upright(self.model)[0], self.frame**2
        stiffness, cloud = self.stiffness @ square, np.sqrt(2 * self.covariance.diagonal() @ square)
        sideways = np.square(self.frame.T @ self.across).sum(axis=1) > 0.5
        # From a needle, since a barrier parts it from the smooth cloud that may be lower.
        start = np.where(sideways, np.minimum(self.period / _NEEDLE, cloud), cloud)
        widest = np.where(sideways, self.period, np.where(stiffness > 0, np.inf, cloud))
        counts = {max(round(share * self.likely_count), 1) for share in (0, 0.25, 0.5, 1)}
        return [one_droplet(turned, 1 / n, stiffness, start, widest) for n in sorted(counts)]

    @cached_property
    def spacing(self) -> np.ndarray:
        """By axis: the coarsest on which a search can be trusted."""
        sideways = np.sqrt(np.square(self.across).sum(axis=1))
        bounds = [
            self.period / _IN_PERIOD / np.maximum(sideways, 1e-9),
            np.where(self.periodic, np.inf, np.sqrt(2 * self.covariance.diagonal()) / 3),
            self.lengths / 8,
            *(chords(self.frame, widths) / IN_WIDTH for widths in self.droplets),
        ]
        return np.min(bounds, axis=0)

    @property
    def reach(self) -> np.ndarray:
        """By axis: how far from its centre a droplet of all atoms extends, without its tails."""
        if not self.droplets:
            return 0 * self.lengths
        return _LENGTH * shadows(self.frame, self.droplets[0]) * (self.stiffness > 0)
