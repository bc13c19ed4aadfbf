"""Arrangements of n droplets in a cloud of any shape. Knows nothing of MPI or PETSc."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from parsob.ground.starts.patterns import vortex_patterns
from parsob.model.droplet_size import Outline

_SWEEPS = 25  # of Lloyd's method; descent does the rest
_HOPELESS = 1.25  # times the least mean squared distance to a site
_ROW = 4.0  # a row's length, in the cloud's rms lengths
_THIN = 0.1  # in periods: the rms width below which only a row can form
_ALIKE = 1e-3  # a smaller difference in that marks two arrangements as one


def arrangements(
    cloud: Outline, n: int, rng: np.random.Generator, randoms: int
) -> dict[str, np.ndarray]:
    """Sites [droplet, axis] by name. Those that cover the cloud most evenly come first."""
    if n == 1 or not cloud.across.size:
        return {"centred": cloud.centre[None]}
    found = {"in a row": rows(cloud, n, 1)}
    if cloud.across.shape[1] == 2 and cloud.spreads[1] > _THIN * cloud.period:
        found |= dict(_in_plane(cloud, n, rng, randoms))
    costs = {
        name: cloud.weights @ cloud.distances(cloud.points, sites).min(axis=1)
        for name, sites in found.items()
    }
    kept: list[str] = []
    for name in found:
        is_new = all(abs(costs[name] / costs[other] - 1) > _ALIKE for other in kept)
        # Dipoles narrow a cloud, so a row can win where it covers the outline badly.
        hopeful = name == "in a row" and n < _ROW * cloud.spreads[0] / cloud.period + 1
        if is_new and (hopeful or costs[name] < _HOPELESS * min(costs.values())):
            kept.append(name)
    return {name: found[name] for name in sorted(kept, key=costs.__getitem__)}


def rows(cloud: Outline, n: int, count: int) -> np.ndarray:
    """Staggered rows along the cloud's length, with about as many atoms for each droplet."""
    sites = []
    for row, members in enumerate(np.array_split(np.arange(n), count)):
        stagger = (row % 2 - 0.5) / 2 * (count > 1 and n % count == 0)
        along = _quantiles(cloud, 0, (np.arange(members.size) + 0.5 + stagger) / members.size)
        aside = _quantiles(cloud, 1, np.array([(row + 0.5) / count])) if count > 1 else 0.0
        sites.append(cloud.centre + along + aside)
    return np.concatenate(sites)


def _quantiles(cloud: Outline, direction: int, shares: np.ndarray) -> np.ndarray:
    """Displacements from the centre, before which these shares of the atoms lie."""
    unit = cloud.across[:, direction]
    x, cell = (cloud.points - cloud.centre) @ unit, abs(unit) @ cloud.cells
    edges = np.linspace(x.min() - cell / 2, x.max() + cell / 2, 200)
    before = np.clip((edges[:, None] - x) / cell + 0.5, 0, 1) @ cloud.weights
    return np.outer(np.interp(shares, before, edges), unit)


def _in_plane(
    cloud: Outline, n: int, rng: np.random.Generator, randoms: int
) -> Iterator[tuple[str, np.ndarray]]:
    radii = cloud.spreads
    ideal = math.sqrt(n * radii[1] / radii[0] * 2 / math.sqrt(3))
    wraps = (cloud.periodic @ abs(cloud.across)).astype(bool)
    for count in range(max(math.floor(ideal) - wraps[1], 2), min(math.ceil(ideal) + 1, n) + 1):
        sites = rows(cloud, n, count)
        yield f"in {count} rows", sites if wraps.all() and n % count == 0 else _evened(cloud, sites)
    for name, disc in vortex_patterns(n, rng, randoms).items():
        if not wraps.any() or name.startswith("spiral"):
            sites = cloud.centre + 2 * np.c_[disc.real, disc.imag] * radii @ cloud.across.T
            yield name, _evened(cloud, sites)


def _evened(cloud: Outline, sites: np.ndarray) -> np.ndarray:
    """Lloyd's method: each site moves to the middle of the atoms that are nearest to it."""
    every = np.arange(len(cloud.points))
    for _ in range(_SWEEPS):
        away = cloud.separations(cloud.points, sites) @ cloud.across
        nearest = np.square(away).sum(axis=-1).argmin(axis=1)
        mass = np.bincount(nearest, cloud.weights, len(sites))
        pull = [np.bincount(nearest, cloud.weights * x, len(sites)) for x in away[every, nearest].T]
        sites = sites + (pull / np.maximum(mass, 1e-300)).T @ cloud.across.T
    return sites
