"""Rough sizes and energies of a cloud, from V's histogram. Knows nothing of MPI or PETSc."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from parsob.model.model import Model
from parsob.model.upright import upright

LEVELS = 2.0 ** (np.arange(-400, 801) / 8)  # of V - min V
_RADII = (np.arange(36) + 0.5) / 8  # in widths, for integrals over a Gaussian
WIDTHS = np.geomspace(1e-4, 1e5, 436)  # that a gas which holds itself may have; 5% apart
_THINNEST = 1e-6
_KINETIC_SLOPE = 0.2  # the kinetic energy's relative fall in two such steps
_ASPECTS = (4.0, 16.0)  # of the long and flat Gaussians that are tried where dipoles may bind them


def histogram(potential: np.ndarray) -> np.ndarray:
    """How many points lie nearest to each level."""
    level = 8 * np.log2(np.clip(potential, LEVELS[0], LEVELS[-1])) + 400.5
    return np.bincount(level.astype(int).ravel(), minlength=LEVELS.size)


def cloud_energies(volume: np.ndarray, model: Model, c: int) -> tuple[float, float]:
    """Thomas and Fermi's mu, and the zero-point energy per axis, from the volume at each level."""
    below, dimension = np.cumsum(volume), model.dimension
    held = np.concatenate([[0], np.cumsum(below[:-1] * np.diff(LEVELS))])
    strength = max(np.dot(model.pair_coupling[c], model.particles), 0)
    mu = np.interp(strength, held, LEVELS)
    if model.energy_densities:  # then the level that a flat-topped cloud fills up to
        n = model.local.uniform(sum(model.particles) / np.maximum(below, 1e-100))
        field = model.local.mean_field(n)[c]
        if not model.local.vanishes_in_vacuum:  # only its rise with the density pushes
            field = 3 * (field - model.local.mean_field(n / 2)[c])
        mu = max(mu, LEVELS[np.argmax(field <= LEVELS)])
    # Phase space holds one state; the constant makes that exact in a harmonic trap.
    ball = math.pi ** (dimension / 2) / math.gamma(dimension / 2 + 1)
    states = below / ball * (2 * model.mass[c] * LEVELS / dimension**2) ** (dimension / 2)
    return float(mu), float(np.interp(1, states, LEVELS)) / dimension


def temperature(model: Model, c: int) -> float:
    """T, if the mean field of a thin gas is T log n: its density then falls only as exp(-V / T)."""
    if model.local.vanishes_in_vacuum:
        return 0.0
    thin, thinner = model.local.mean_field(model.local.uniform(1e-8 * np.exp([0.0, -1.0])))[c]
    return max(float(thin - thinner), 0.0)


def gaussian_energies(
    model: Model, widths: np.ndarray, centre: Sequence[float] | np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Kinetic and interaction energy of densities ∝ exp(-Σ (x / width)²); widths is [..., axis].

    An interaction that varies in space is taken along the axes through the centre.
    """
    particles, dimension = np.array(model.particles), model.dimension
    kinetic = (particles / model.mass).sum() * (widths**-2.0).sum(axis=-1) / 4
    volume = widths.prod(axis=-1) * math.pi ** (dimension / 2)
    shell = 2 * _RADII ** (dimension - 1) * (_RADII[1] - _RADII[0]) / math.gamma(dimension / 2)
    density = np.multiply.outer(particles.sum() / volume, np.exp(-(_RADII**2)))
    n = model.local.uniform(density)
    if centre is None or not model.local.varies:
        energy = model.local.energy(n)
    else:
        reach = np.moveaxis(widths[..., None] * _RADII, -2, 0)
        ways = np.vstack([np.eye(dimension), -np.eye(dimension)])
        places = ([x + w * r for x, w, r in zip(centre, way, reach, strict=True)] for way in ways)
        energy = sum(np.nan_to_num(model.local.energy(n, at)) for at in places) / len(ways)
    interaction = volume * (energy @ shell)
    return kinetic, interaction + sum(t.gaussian_energy(particles, widths) for t in model.terms)


def gaussian_width(model: Model, zero_point: float, low: float, high: float) -> float:
    """Of the first minimum of a Gaussian's energy; failing one, where it falls most gently."""
    width = np.geomspace(low, high, 400)
    kinetic, interaction = gaussian_energies(model, np.outer(width, np.ones(model.dimension)))
    trap = model.dimension * np.dot(model.particles, model.mass) * (zero_point * width) ** 2
    total = kinetic + trap + interaction
    slope = np.gradient(total) / kinetic
    turns = np.flatnonzero((slope[:-1] < 0) & (slope[1:] >= 0))
    if turns.size:
        return float(width[turns[0]])
    if slope[0] < 0 or not zero_point:
        return float(width[np.argmax(slope) if slope[0] < 0 else -1])
    return min(max(low, 1 / math.sqrt(2 * model.mass[0] * zero_point)), high)


@dataclass(frozen=True)
class Gaussian:
    widths: np.ndarray
    self_held: np.ndarray  # the axes along which V hardly helps to hold it
    frame: np.ndarray  # its own axes, as columns: the grid's, unless oblique dipoles turn it


def least_gaussian(
    model: Model, cuts: Sequence[tuple[np.ndarray, np.ndarray]], centre: np.ndarray
) -> Gaussian | None:
    """The one, with a width for each axis, at which an attractive gas's energy has a minimum.

    `cuts` has, for each axis, distances from the centre and V's rise there. A gas that just fails
    as a Gaussian may yet bind, so it gets the nearest miss. None if it is far from binding.
    """
    frame = np.eye(model.dimension)
    if model.is_uniform and not any(np.ptp(v) for _, v in cuts):
        model, frame = upright(model)
    trial = _Trials(model, cuts, centre)
    start, turns = trial.scan()
    if start is None:
        return None
    found = trial.descend(start)
    if found is None and not (turns or model.saturates or trial.is_guide or not model.is_uniform):
        return None
    index = start if found is None else found
    kinetic, interaction = gaussian_energies(model, WIDTHS[index], centre)
    if interaction >= 0 and found is not None and not trial.free.any():
        return None
    each = kinetic * WIDTHS[index] ** -2.0 / (WIDTHS[index] ** -2.0).sum()
    weak = abs(trial.trap[np.arange(len(index)), index]) < np.maximum(each, -interaction / 5) / 2
    return Gaussian(WIDTHS[index], weak, frame)


class _Trials:
    """Gaussians by the indices of their widths in WIDTHS."""

    def __init__(
        self, model: Model, cuts: Sequence[tuple[np.ndarray, np.ndarray]], centre: np.ndarray
    ) -> None:
        self._model, self._centre, atoms = model, centre, sum(model.particles)
        away = np.outer(WIDTHS, np.concatenate([-_RADII, _RADII]))
        weight = np.tile(np.exp(-(_RADII**2)), 2)
        rises = [np.interp(away, x, np.minimum(v, 1e100)) for x, v in cuts]
        self.trap = atoms * np.array(rises) @ weight / weight.sum()
        self.free = ~self.trap.any(axis=1)
        self.is_guide = self.free.sum() == 1 < len(cuts)
        ideal = self.trap + atoms / (4 * model.mass[0] * WIDTHS**2)
        rising = np.diff(ideal, axis=1, append=np.inf) > 0
        self._ideal = rising.argmax(axis=1)  # with no interaction

    def _too_thin(self, index: np.ndarray) -> np.ndarray:
        """For a formula such as log(1 + n) - n, whose rounding would then make minima."""
        density = sum(self._model.particles) / WIDTHS[index].prod(axis=-1)
        return (density < _THINNEST) & bool(self._model.energy_densities)

    def energies(self, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The whole, and the kinetic part."""
        kinetic, interaction = gaussian_energies(self._model, WIDTHS[index], self._centre)
        trap = self.trap[np.arange(index.shape[-1]), index].sum(axis=-1)
        return np.nan_to_num(kinetic + interaction + trap, nan=np.inf), kinetic

    def scan(self) -> tuple[np.ndarray | None, bool]:
        """Along families that widen until V stops them: the lowest minimum, or the nearest miss."""
        dimension, last = len(self.free), WIDTHS.size - 1
        shifts = [np.zeros(dimension, int)]
        if self._model.long_range is not None:
            steps = np.log(_ASPECTS) / np.log(WIDTHS[1] / WIDTHS[0])
            shifts += [int(n) * row for n in steps for row in np.eye(dimension, dtype=int)]
        minima, misses = [], []
        for shift in shifts:
            index = np.minimum(np.arange(0, last, 2)[:, None] + shift, self._ideal)
            index = np.unique(index[~self._too_thin(index)], axis=0)
            total, kinetic = self.energies(index)
            slope = np.diff(total) / kinetic[1:]
            turns = 1 + np.flatnonzero((slope[:-1] < 0) & (slope[1:] >= 0))
            minima += [(total[k], tuple(index[k])) for k in turns]
            if slope.size and slope[0] < 0:
                nearest = np.argmax(slope >= slope.max() - 0.02 * min(-slope[0], _KINETIC_SLOPE))
                misses.append((-slope.max(), tuple(index[nearest])))
        if minima or (misses and self.free.any() and not self.is_guide):
            return np.array(min(minima or misses)[1]), bool(minima)
        if self.free.all():
            return None, False
        return np.minimum(self._ideal, self._ideal[~self.free].max()), False

    def descend(self, index: np.ndarray) -> np.ndarray | None:
        """None if it collapses or spreads without end."""
        moves = np.array([*product((0, -1, 1), repeat=len(index))])
        for stride in (4, 1):  # a longer one might cross the barrier before a collapse
            while best := int(self.energies(_inside(index + stride * moves))[0].argmin()):
                index = index + stride * moves[best]
                if index.min() <= 0 or index.max() >= WIDTHS.size - 1 or self._too_thin(index):
                    return None
        return index


def _inside(index: np.ndarray) -> np.ndarray:
    return np.clip(index, 0, WIDTHS.size - 1)
