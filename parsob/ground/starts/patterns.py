"""Starts for problems with competing minima: patterns of vortices, and of separated components."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice, permutations

import numpy as np

from parsob.mesh import AXIS_NAMES
from parsob.minimise.iterate import Iterate
from parsob.observables.moments import moments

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
    """Multiplies a real u by vortices. Each further component's are turned, to lie between."""
    grid, values = state.grid, state.grid.view(state.u)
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
        np.multiply(values[2 * c], factor.imag * np.sign(cloud.flux), out=values[2 * c + 1])
        values[2 * c] *= factor.real


def separations(dimension: int, components: int, most: int) -> Iterator[tuple[str, tuple]]:
    """Names and arguments for `separate`: layers along a direction, or shells, in each order."""
    directions = {f"layers along {AXIS_NAMES[a]}": np.eye(dimension)[a] for a in range(dimension)}
    shapes: dict[str, tuple[np.ndarray, bool]] = {k: (v, False) for k, v in directions.items()}
    shapes["shells"] = (np.ones(dimension), True)
    for a in range(dimension * (dimension > 1)):
        shapes[f"sandwich along {AXIS_NAMES[a]}"] = (np.eye(dimension)[a], True)
    for order in islice(permutations(range(components)), most):
        for name, shape in shapes.items():
            yield f"{name}, order {' '.join(str(c + 1) for c in order)}", (*shape, order)


def separate(state: Iterate, direction: np.ndarray, radial: bool, order: tuple[int, ...]) -> None:
    """Gives each component a zone of the cloud, in proportion to its atoms."""
    grid, parts, shape = state.grid, state.energy.parts, moments(state)
    share = state.energy.norm / state.energy.norm.sum()
    centre = share @ shape.mean
    spread = np.sqrt(np.maximum(share @ shape.square - centre**2, 1e-300))
    edges = np.concatenate([[-1], np.cumsum(share[list(order)])[:-1], [2]])
    values = grid.view(state.u)
    for slab, local in grid.slabs():
        scaled = np.ix_(
            *(
                d * (x - at) / s
                for d, x, at, s in zip(
                    direction, grid.coordinates(slab), centre, spread, strict=True
                )
            )
        )
        if radial:
            rank = 1 - np.exp(-0.7 * sum(x * x for x in scaled) / direction.sum())
        else:
            rank = (1 + np.tanh(0.7 * sum(scaled))) / 2
        for place, c in enumerate(order):
            zone = np.tanh(20 * (rank - edges[place])) - np.tanh(20 * (rank - edges[place + 1]))
            values[(slice(c * parts, (c + 1) * parts), *local)] *= zone + 0.02
