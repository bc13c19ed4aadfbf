"""Starts for a dipolar gas: a walk over the number of droplets, then over their arrangements."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np

from parsob.ground.starts import droplet_sites
from parsob.ground.starts.droplet_grids import DropletGrids
from parsob.ground.starts.trials import Fill, Source, Trials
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
_WIDE = 0.3  # in periods: if the cloud's rms width is more, they have room
_GAIN = 1e-6  # of s: a smaller one is within a trial's own error


class DropletArrays(Source):
    def __init__(self, trials: Trials) -> None:
        super().__init__(trials)
        self._tried: dict[str, None] = {}  # in order, so that all ranks break ties alike
        self._sites: dict[int, dict[str, np.ndarray]] = {}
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
        self._try_counts({max(round(n), 1) for n in (1, likely / 2, *near)})
        self._walk()
        # If all have melted, another arrangement of the likely count is the last hope.
        counts = self._reached()[: 1 + self._effort] or [max(round(likely), 1)]
        self._try_counts(counts, every=True)
        self._walk()
        n = max(counts[0], round(likely))
        if n >= _PLANE and min(self._cloud.spreads[1:], default=0) > _WIDE * self._cloud.period:
            self._try_textures(n)
        if self.trials.winding is not None:
            name, sites = next(iter(self._arrangements(counts[0]).items()))
            start = self.trials.shaped(partial(self._modulate, sites=sites))
            self.trials.attempt(f"{_named(counts[0])}, {name}, no vortices", start)

    def _walk(self) -> None:
        """Until the count of the lowest array, and its neighbours, have been starts."""
        while reached := self._reached():
            n, before = reached[0], self._ranked()[0]
            step = max(round(n / 12), 1)
            self._try_counts({m for m in (n - step, n - 1, n, n + 1, n + step) if m > 0}, row=True)
            gain = before["energy_per_particle"] - self._ranked()[0]["energy_per_particle"]
            if not gain > _GAIN * before["scale"]:
                return

    def _ranked(self) -> list[dict[str, Any]]:
        """The outcomes by energy, but for those whose droplets have melted: they show no way on."""
        outcomes = map(self.trials.outcome, self._tried)
        arrays = (o for o in outcomes if o["droplets"] and o["energy_per_particle"] is not None)
        return sorted(arrays, key=lambda outcome: outcome["energy_per_particle"])

    def _reached(self) -> list[int]:
        """The counts that the starts have relaxed to, the best first."""
        return list(dict.fromkeys(outcome["droplets"] for outcome in self._ranked()))

    def _arrangements(self, n: int) -> dict[str, np.ndarray]:
        if n not in self._sites:
            rng = np.random.default_rng([self.case.solver.seed, n])
            args = (self._cloud, n, rng, 2 * self._effort)
            self._sites[n] = on_root(self.run.comm, droplet_sites.arrangements, *args)
        return self._sites[n]

    def _try_counts(self, counts: Iterable[int], *, every: bool = False, row: bool = False) -> None:
        """In the likeliest arrangement, or in several; and perhaps in a row, if one has room."""
        starts = {}
        for n in sorted(counts):
            for k, (pattern, sites) in enumerate(self._arrangements(n).items()):
                if k < (4 * self._effort if every else 1) or (row and pattern == "in a row"):
                    starts[f"{_named(n)}, {pattern}"] = partial(self._modulate, sites=sites)
        self._attempt(starts)

    def _try_textures(self, n: int) -> None:
        """At higher densities droplets join into stripes, and stripes into a honeycomb."""
        cloud, sites = self._cloud, next(iter(self._arrangements(n).values()))
        starts = {f"honeycomb of {n} holes": partial(self._modulate, sites=sites, holes=True)}
        likely = round(math.sqrt(n * cloud.spreads[0] / cloud.spreads[1]))
        for count in range(max(likely - self._effort, 2), likely + self._effort + 1):
            sites = droplet_sites.rows(cloud, count, 1)
            starts[f"{count} stripes"] = partial(self._modulate, sites=sites, stripes=True)
        self._attempt(starts)

    def _attempt(self, shapes: Mapping[str, Fill]) -> None:
        trials = self.trials
        trials.attempt_all({name: trials.shaped(f, trials.winding) for name, f in shapes.items()})
        self._tried |= dict.fromkeys(shapes)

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
