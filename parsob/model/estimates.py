"""Rough sizes and energies of a cloud, from V's histogram. Knows nothing of MPI or PETSc."""

from __future__ import annotations

import math

import numpy as np

from parsob.model.model import Model

LEVELS = 2.0 ** (np.arange(-400, 801) / 8)  # of V - min V
_RADII = (np.arange(36) + 0.5) / 8  # in widths, for integrals over a Gaussian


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


def gaussian_energies(model: Model, widths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Kinetic and interaction energy of densities ∝ exp(-Σ (x / width)²); widths is [..., axis]."""
    particles, dimension = np.array(model.particles), model.dimension
    kinetic = (particles / model.mass).sum() * (widths**-2.0).sum(axis=-1) / 4
    volume = widths.prod(axis=-1) * math.pi ** (dimension / 2)
    shell = 2 * _RADII ** (dimension - 1) * (_RADII[1] - _RADII[0]) / math.gamma(dimension / 2)
    density = np.multiply.outer(particles.sum() / volume, np.exp(-(_RADII**2)))
    interaction = volume * (model.local.energy(model.local.uniform(density)) @ shell)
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
