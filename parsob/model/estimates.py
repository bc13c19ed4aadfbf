"""Rough sizes and energies of a cloud, from V's histogram. Knows nothing of MPI or PETSc."""

from __future__ import annotations

import math

import numpy as np

from parsob.case.spec import Gas

LEVELS = 2.0 ** (np.arange(-400, 801) / 8)  # of V - min V


def histogram(potential: np.ndarray) -> np.ndarray:
    """How many points lie nearest to each level."""
    level = 8 * np.log2(np.clip(potential, LEVELS[0], LEVELS[-1])) + 400.5
    return np.bincount(level.astype(int).ravel(), minlength=LEVELS.size)


def cloud_energies(volume: np.ndarray, gas: Gas, c: int, dimension: int) -> tuple[float, float]:
    """Thomas and Fermi's mu, and the zero-point energy per axis, from the volume at each level."""
    below = np.cumsum(volume)
    held = np.concatenate([[0], np.cumsum(below[:-1] * np.diff(LEVELS))])
    strength = max(np.dot(gas.g[c], gas.particles), 0)
    mu = np.interp(strength, held, LEVELS)
    if gas.lhy > 0 or gas.quintic > 0:
        rho = gas.particles[0] / np.maximum(below, 1e-100)
        pressure = rho * (gas.g[0][0] + gas.lhy * np.sqrt(rho) + gas.quintic * rho)
        mu = max(mu, LEVELS[np.argmax(pressure <= LEVELS)])
    # Phase space holds one state; the constant makes that exact in a harmonic trap.
    ball = math.pi ** (dimension / 2) / math.gamma(dimension / 2 + 1)
    states = below / ball * (2 * gas.mass[c] * LEVELS / dimension**2) ** (dimension / 2)
    return float(mu), float(np.interp(1, states, LEVELS)) / dimension


def gaussian_width(gas: Gas, dimension: int, zero_point: float, low: float, high: float) -> float:
    """Of the first minimum of a Gaussian's energy; failing one, where it falls most gently."""
    particles, width = np.array(gas.particles), np.geomspace(low, high, 400)
    peak = (math.sqrt(math.pi) * width) ** -dimension
    kinetic = dimension * (particles / gas.mass).sum() / (4 * width**2)
    total = kinetic + dimension * (particles @ gas.mass) * (zero_point * width) ** 2
    total += particles @ gas.g @ particles * peak / 2 ** (1 + dimension / 2)
    total += 0.4 * gas.lhy * particles[0] ** 2.5 * peak**1.5 / 2.5 ** (dimension / 2)
    total += gas.quintic * particles[0] ** 3 * peak**2 / 3 ** (1 + dimension / 2)
    slope = np.gradient(total) / kinetic
    turns = np.flatnonzero((slope[:-1] < 0) & (slope[1:] >= 0))
    if turns.size:
        return float(width[turns[0]])
    if slope[0] < 0 or not zero_point:
        return float(width[np.argmax(slope) if slope[0] < 0 else -1])
    return min(max(low, 1 / math.sqrt(2 * gas.mass[0] * zero_point)), high)
