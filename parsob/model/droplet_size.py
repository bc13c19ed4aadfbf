"""How large dipolar droplets are, and how many a trap may hold. Knows nothing of MPI or PETSc."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from parsob.model.estimates import cloud_energies, gaussian_energies, histogram
from parsob.model.model import Model
from parsob.terms.dipolar import Dipolar

# The roton's wavelength, in rms thicknesses of the contact gas along the dipoles, and in the tight
# trap's length. The first is that of erbium in a tube and of dysprosium in a cigar.
_PERIOD, _TIGHT_PERIOD = 3.2, 4.0
_FAINT = 0.02  # of the peak density: the rest of the cloud does not count
_SAMPLES = 1000  # points that stand for the cloud in a double sum
# The coarsest spacings that rank arrays rightly at order 12: in the period, in a droplet's width.
_IN_PERIOD, _IN_WIDTH = 6.5, 1.6
_MARGIN = 0.45  # in periods: a cloud of a smaller rms width holds a single row
_WIDEST = 8  # of a droplet, in the cloud's greatest width
_LENGTH = 1.5  # half of a droplet's, in its Gaussian's widths


def dipoles(model: Model) -> Dipolar | None:
    return model.long_range if isinstance(model.long_range, Dipolar) else None


def forms_droplets(model: Model) -> bool:
    """Dipoles can modulate the gas without making it collapse."""
    if dipoles(model) is None:
        return False
    return model.may_separate or (model.is_attractive and not model.can_collapse)


def upright(model: Model) -> tuple[Model, np.ndarray]:
    """The model turned until its dipoles lie along an axis; and its axes, as columns."""
    term, size = dipoles(model), model.dimension
    along = np.array(term.direction[:size] if term else [0.0] * size)
    if term is None or np.count_nonzero(along) < 2:
        return model, np.eye(size)
    a, length = int(np.argmax(abs(along))), float(np.linalg.norm(along))
    normal = along / length * np.sign(along[a]) + np.eye(size)[a]
    frame = np.eye(size) - np.outer(normal, normal) / normal[a]  # Householder's reflection
    direction = (*(length * np.eye(size)[a]).tolist(), *term.direction[size:])
    terms = (replace(term, direction=direction) if t is term else t for t in model.terms)
    return replace(model, terms=tuple(terms)), frame


@dataclass(frozen=True)
class Droplet:
    """A density ∝ exp(-Σ (x / width)²) along the columns of `frame`."""

    widths: np.ndarray
    frame: np.ndarray

    @property
    def shadows(self) -> np.ndarray:
        """The widths of its projections on the grid's axes."""
        return np.sqrt(self.frame**2 @ self.widths**2)

    @property
    def chords(self) -> np.ndarray:
        """Its widths on the lines through its centre, along the grid's axes."""
        return (self.frame**2 @ self.widths**-2.0) ** -0.5


def one_droplet(model: Model, stiffness: np.ndarray, start: np.ndarray, share: float) -> Droplet:
    """Of this share of the atoms, in V = Σ stiffness x² / 2. `start` has the widths of a cloud.

    Along an axis without a trap, the droplet is no wider than that.
    """
    turned, frame = upright(model)
    turned = replace(turned, particles=tuple(share * n for n in model.particles))
    springs = sum(turned.particles) * stiffness @ frame**2 / 4
    widest = np.where(springs > 0, _WIDEST * start.max(), start)

    def energy(widths: np.ndarray) -> np.ndarray:
        kinetic, interaction = gaussian_energies(turned, widths)
        total = np.nan_to_num(kinetic + interaction + widths**2 @ springs, nan=np.inf)
        return np.where((widths > widest).any(axis=-1), np.inf, total)

    # A droplet may lie behind a barrier, so the descent begins with a look at thinner shapes.
    moves = np.array([*product((0, -1, 1), repeat=len(start))])
    trials = start * 2.0 ** np.array([*product(range(-6, 2), repeat=len(start))])
    with np.errstate(all="ignore"):
        widths = trials[energy(trials).argmin()]
        for step in (1.4, 1.1):
            while best := int(energy(widths * step**moves).argmin()):
                widths = widths * step ** moves[best]
    return Droplet(widths, frame)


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
        away = points - self.centre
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
    def droplets(self) -> list[Droplet]:
        """Those that the atoms would make, shared among a few counts from 1 to the likely one."""
        if not self.model.saturates:
            return []
        counts = {max(round(share * self.likely_count), 1) for share in (0, 0.25, 0.5, 1)}
        widths = np.sqrt(2 * self.covariance.diagonal())
        shared = (self.stiffness == 0) & (abs(self.across).sum(axis=1) > 0.5)
        cells = {n: widths / n ** (shared / max(shared.sum(), 1)) for n in sorted(counts)}
        return [one_droplet(self.model, self.stiffness, cell, 1 / n) for n, cell in cells.items()]

    @cached_property
    def spacing(self) -> np.ndarray:
        """By axis: the coarsest on which a search can be trusted."""
        sideways = np.sqrt(np.square(self.across).sum(axis=1))
        bounds = [
            self.period / _IN_PERIOD / np.maximum(sideways, 1e-9),
            np.where(self.periodic, np.inf, np.sqrt(2 * self.covariance.diagonal()) / 3),
            self.lengths / 8,
            *(droplet.chords / _IN_WIDTH for droplet in self.droplets),
        ]
        return np.min(bounds, axis=0)

    @property
    def reach(self) -> np.ndarray:
        """By axis: how far from its centre a droplet of all atoms extends, without its tails."""
        if not self.droplets:
            return 0 * self.lengths
        return _LENGTH * self.droplets[0].shadows * (self.stiffness > 0)
