"""Patterns of points in a disc, and vortices imprinted at them."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from parsob.minimise.iterate import Iterate

_CENTRINGS = {"site": 0, "bond": 0.5, "triangle": 0.5 + 0.5j / math.sqrt(3)}


@dataclass(frozen=True)
class Ellipse:
    """The cloud's outline in the plane of rotation."""

    centre: complex
    radii: tuple[float, float]
    flux: float  # m Omega: the vortices that solid-body rotation needs in an area of pi

    @property
    def likely_vortices(self) -> int:
        """A rim of the cloud stays free of them."""
        return round(max(math.sqrt(abs(self.flux) * math.prod(self.radii)) - 1.5, 0) ** 2)


def vortex_patterns(n: int, rng: np.random.Generator, randoms: int) -> dict[str, np.ndarray]:
    """n points in the unit disc, as complex numbers. The first pattern is the likeliest."""
    if n < 2:
        return {"centred": np.zeros(n, complex)}
    patterns = {}
    if n < 20:
        inner = 0 if n < 6 else 1 if n < 9 else round((n - 5) / 2.1)
        for k in dict.fromkeys([inner, max(inner - 1, 0), inner + (n > 4)]):
            core = _ring(k, 0.42 * (k > 1)) if k < 6 else np.append(_ring(k - 1, 0.48), 0)
            patterns[f"rings {k}+{n - k}"] = np.append(core, _ring(n - k, 0.85 if k else 0.7))
    if n > 6:
        span = np.arange(-n, n + 1)[n - math.isqrt(n) - 2 : n + math.isqrt(n) + 3]
        sites = np.add.outer(span, span * np.exp(1j * np.pi / 3)).ravel()
        for name, centre in _CENTRINGS.items():
            # A slight tilt breaks the ties within a shell, always the same way.
            nearest = sites[np.argsort(abs(sites - centre - 1e-3 - 7e-4j))[:n]] - centre
            patterns[f"lattice about a {name}"] = nearest / math.sqrt(
                n * math.sqrt(3) / (2 * math.pi)
            )
    for k in range(randoms):
        turns = np.arange(n) * (3 - math.sqrt(5)) / 2 + rng.random(n) * 0.3 * k
        patterns[f"spiral {k + 1}"] = np.sqrt((np.arange(n) + 0.5) / n) * np.exp(2j * np.pi * turns)
    return patterns


def _ring(n: int, radius: float) -> np.ndarray:
    return radius * np.exp(2j * np.pi * (np.arange(n) / max(n, 1) + radius))


def imprint(state: Iterate, cloud: Ellipse, pattern: np.ndarray) -> None:
    """Multiplies u by vortices. Each further component's are turned, to lie between."""
    grid, values = state.grid, state.grid.view(state.u)
    states = state.energy.model.spin_states
    mean_radius = math.sqrt(math.prod(cloud.radii))
    fill = min(math.sqrt(pattern.size / abs(cloud.flux)) / mean_radius, 0.85)
    x, y = np.ix_(*grid.coordinates())[:2]
    plane = x + 1j * y - cloud.centre
    for c, mass in enumerate(state.energy.mass):
        core = 1 / (mass * state.measure.scale[c])
        turned = fill * pattern * np.exp(0.5j * c) + 0.1 * c
        # A cloud away from the axis moves round it as a whole.
        factor = np.exp(1j * abs(cloud.flux) * (np.conj(cloud.centre) * plane).imag)
        for at in turned.real * cloud.radii[0] + 1j * turned.imag * cloud.radii[1]:
            factor *= (plane - at) / np.sqrt(abs(plane - at) ** 2 + core)
        factor.imag *= np.sign(cloud.flux)
        for f in range(2 * c * states, 2 * (c + 1) * states, 2):
            for _, local in grid.slabs():
                real, imaginary = values[f][local], values[f + 1][local]
                wound = (real + 1j * imaginary) * factor[local[:2]]
                real[...], imaginary[...] = wound.real, wound.imag
