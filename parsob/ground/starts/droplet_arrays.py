"""Starts for a dipolar gas: a walk over the number of droplets, then over their arrangements."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np

from parsob.ground.starts import droplet_sites
from parsob.ground.starts.droplet_grids import DropletGrids
from parsob.ground.starts.trials import Source, Trials
from parsob.minimise.iterate import Iterate
from parsob.model.droplet_size import forms_droplets
from parsob.model.model import Model
from parsob.observables.droplets import find_droplets
from parsob.runtime.collective import on_root

# Near the threshold only the right count survives, so all counts near the likely one are tried.
_NEAR, _MOST_NEAR = (0.7, 1.3), 10
_THICKNESS = 0.3  # of a droplet in a start, in distances to its neighbour
_BACKGROUND = 0.05  # of u between droplets, through which atoms can move from one to another
_PLANE = 7  # droplets, in several rows: from so many on, stripes and honeycombs compete
_GAIN = 1e-6  # of s: a smaller one is within a trial's own error


class DropletArrays(Source):
    def __init__(self, trials: Trials) -> None:
        super().__init__(trials)
        self._best: dict[int, tuple[float, str]] = {}
        self._effort = self.case.solver.search
        grids = DropletGrids(self.run)
        self._cloud = grids.cloud
        sites = next(iter(self._arrangements(max(round(grids.cloud.likely_count), 1)).values()))
        trials.grids = grids.chosen(
            trials.shaped(partial(self._modulate, sites=sites)), trials.grids
        )
        trials.counters["droplets"] = lambda state: len(find_droplets(state))

    @staticmethod
    def applies(model: Model) -> bool:
        return forms_droplets(model)

    def try_starts(self) -> None:
        likely = self._cloud.likely_count
        near = np.geomspace(*(likely * share for share in _NEAR), _MOST_NEAR * self._effort)
        for n in sorted({max(round(n), 1) for n in (1, likely / 2, *near)}):
            self._energy(n)
        self._walk()
        for n in self._ranked()[: 1 + self._effort]:
            self._energy(n, every=True)
        self._walk()
        n = self._ranked()[0]
        name, sites = next(iter(self._arrangements(n).items()))
        if n >= _PLANE and name != "in a row":
            self._try_textures(n, sites)
        if self.trials.winding is not None:
            start = self.trials.shaped(partial(self._modulate, sites=sites))
            self.trials.attempt(f"{_named(n)}, {name}, no vortices", start)

    def _walk(self) -> None:
        """Until the best count's neighbours, and the count that it relaxed to, have been tried."""
        while True:
            n = self._ranked()[0]
            reached = self.trials.outcome(self._best[n][1])["droplets"]
            if reached == 0 or (reached == 1 == n and 2 in self._best):
                return
            step = max(round(n / 12), 1)
            nearby = {reached, reached - 1, reached + 1, n - step, n + step}
            if not (untried := sorted(m for m in nearby if m > 0 and m not in self._best)):
                return
            before = self._best[n][0]
            gain = before - min([self._energy(m) for m in untried])
            if not gain > _GAIN * self.trials.outcome(self._best[n][1])["scale"]:
                return

    def _ranked(self) -> list[int]:
        """By energy, but starts whose droplets have all melted come last: they show no way on."""

        def rank(n: int) -> tuple[bool, float]:
            energy, name = self._best[n]
            return self.trials.outcome(name)["droplets"] == 0 or energy == math.inf, energy

        return sorted(self._best, key=rank)

    def _arrangements(self, n: int) -> dict[str, np.ndarray]:
        rng = np.random.default_rng([self.case.solver.seed, n])
        args = (self._cloud, n, rng, 2 * self._effort)
        return on_root(self.run.comm, droplet_sites.arrangements, *args)

    def _energy(self, n: int, *, every: bool = False) -> float:
        for pattern, sites in list(self._arrangements(n).items())[
            : 4 * self._effort if every else 1
        ]:
            name = f"{_named(n)}, {pattern}"
            found = (self._attempt(name, sites), name)
            self._best[n] = min(self._best.get(n, found), found)
        return self._best[n][0]

    def _try_textures(self, n: int, sites: np.ndarray) -> None:
        """At higher densities droplets join into stripes, and stripes into a honeycomb."""
        cloud = self._cloud
        self._attempt(f"honeycomb of {n} holes", sites, holes=True)
        likely = round(math.sqrt(n * cloud.spreads[0] / cloud.spreads[1]))
        for count in range(max(likely - self._effort, 2), likely + self._effort + 1):
            self._attempt(f"{count} stripes", droplet_sites.rows(cloud, count, 1), stripes=True)

    def _attempt(self, name: str, sites: np.ndarray, **kind: Any) -> float:
        trials = self.trials
        shape = partial(self._modulate, sites=sites, **kind)
        return trials.attempt(name, trials.shaped(shape, trials.winding))

    def _modulate(
        self, state: Iterate, sites: np.ndarray, *, holes: bool = False, stripes: bool = False
    ) -> None:
        cloud, grid, model = self._cloud, state.grid, self.run.model
        apart = cloud.distances(sites, sites) + np.diag(np.full(len(sites), np.inf))
        gap = min(math.sqrt(np.median(apart.min(axis=1))), 1.5 * cloud.period)
        across = cloud.across[:, : 1 if stripes else None] / (_THICKNESS * gap)
        values, parts = grid.view(state.u), state.energy.parts
        for slab, local in grid.slabs(max(2**18 // len(sites), 1)):
            points = np.stack(np.broadcast_arrays(*np.ix_(*grid.coordinates(slab))), axis=-1)
            away = cloud.separations(points.reshape(-1, model.dimension), sites) @ across
            bumps = np.exp(-np.square(away).sum(axis=-1).min(axis=1) / 2).reshape(points.shape[:-1])
            for c in range(model.components):
                # Where a mixture separates, the other components fill the gaps.
                inverse = holes != (model.may_separate and c != cloud.component)
                factor = _BACKGROUND + (1 - bumps if inverse else bumps)
                values[(slice(c * parts, (c + 1) * parts), *local)] *= factor


def _named(n: int) -> str:
    return f"{n} droplet{'s' * (n > 1)}"
