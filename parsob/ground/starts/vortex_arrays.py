"""Starts for a rotating gas: a walk over the number of vortices, then over their patterns."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from parsob.grid.axis import Axes
from parsob.ground.starts import guesses, patterns
from parsob.ground.starts.trials import Fill, Source, Trials
from parsob.ground.window import window
from parsob.minimise.iterate import Iterate
from parsob.model.model import Model
from parsob.observables.vortices import find_vortices

_FEW = 10  # vortices; far more of them form a lattice, and no other pattern competes
_SPACINGS = (1.0, 0.7)  # of the two grids, in units of 1 / sqrt(m mu)


class VortexArrays(Source):
    def __init__(self, trials: Trials) -> None:
        super().__init__(trials)
        self._cloud = self._survey_cloud()
        trials.counters["vortices"] = _count

    @staticmethod
    def applies(model: Model) -> bool:
        return bool(model.frame_rotation)

    def try_starts(self) -> None:
        pattern, fewest = self._count_vortices()
        if fewest > 0 and pattern.size < _FEW:
            self.trials.attempt("Thomas-Fermi", self._start(np.zeros(0)))
        self.trials.winding = partial(patterns.imprint, cloud=self._cloud, pattern=pattern)

    def _start(self, pattern: np.ndarray) -> Fill:
        return self.trials.shaped(partial(patterns.imprint, cloud=self._cloud, pattern=pattern))

    def _survey_cloud(self) -> patterns.Ellipse:
        """Chooses grids that just resolve the cores and just hold the cloud."""
        run, rotation = self.run, self.case.model.frame_rotation
        grids = self.trials.grids
        whole, mass = run.space.target.grid.axes, max(self.case.gas.mass)
        with run.iterate(run.space.grid(grids[0])) as pilot:
            effective = pilot.energy.potential.in_frame(rotation, pilot.energy.mass)
            levels = [guesses.energies(pilot.energy, c, v) for c, v in enumerate(effective.values)]
        dimension = len(whole)
        mu = np.array([[math.hypot(tf, dimension * zero_point)] for tf, zero_point in levels])
        barriers = [(2 * mass * (valley - mu)).min(axis=0) for valley in effective.valleys]
        ends = [
            axis.coordinates(
                (np.flatnonzero(barrier <= 0)[[0, -1]] + [0, 1]) * axis.size / barrier.size - 0.5
            )
            for axis, barrier in zip(grids[0], barriers, strict=True)
        ]
        radii = [(high - low) / 2 for low, high in ends]
        centre = complex(ends[0].mean(), ends[1].mean())
        # The phase also winds along the rim, at the speed of the rotation.
        wavenumber = max(
            math.sqrt(mass * mu.max()), 0.55 * abs(mass * rotation) * (abs(centre) + max(radii[:2]))
        )
        wavenumber += run.model.wavenumbers.max()
        pilot_axes = grids[0]
        for stage, spacing in enumerate(_SPACINGS):
            axes: Axes = tuple(
                axis.divided(
                    min(axis.cells, math.ceil(axis.width / spacing * max(wavenumber, 3 / radius)))
                )
                for axis, radius in zip(whole, radii, strict=True)
            )
            grids[stage] = window(axes, pilot_axes, barriers, 1e-3 / 10**stage)
        return patterns.Ellipse(centre, (radii[0], radii[1]), mass * rotation)

    def _count_vortices(self) -> tuple[np.ndarray, int]:
        """Walks over the number of vortices, then tries every pattern near the best number.

        Returns the best pattern, and the least number that was tried.
        """
        effort, flat = self.case.solver.search, self.case.grid.dimension == 2
        best: dict[int, tuple[float, np.ndarray]] = {}

        def attempt(numbers: list[int], every: bool = False) -> None:
            starts = {}
            for n in numbers:
                rng = np.random.default_rng([self.case.solver.seed, n])
                spirals = 2 * effort - 2 * (n > 4 * _FEW or not flat)
                choices = list(patterns.vortex_patterns(n, rng, spirals).items())
                for name, pattern in choices[: None if every else 1]:
                    starts[f"{n} vortices, {name}"] = pattern
            found = self.trials.attempt_all({k: self._start(v) for k, v in starts.items()})
            for level, pattern in zip(found, starts.values(), strict=True):
                if pattern.size not in best or level < energy(pattern.size):
                    best[pattern.size] = (level, pattern)

        def energy(n: int) -> float:
            return best[n][0]

        n = self._cloud.likely_vortices
        step = max(round(math.sqrt(n) / 2), 1)
        while True:
            nearby = [m for m in (n, n - step, n + step, n + 2 * (n < 12)) if m >= 0]
            attempt(nearby)
            lowest = min(nearby, key=energy)
            if energy(lowest) < energy(n) - 1e-6 * abs(energy(n)):
                n = lowest
            elif step > 1:
                step //= 2
            else:
                break
        attempt(sorted(best, key=energy)[: (2 + effort if flat else effort)], every=True)
        return min(best.values(), key=lambda pair: pair[0])[1], min(best)


def _count(state: Iterate) -> int:
    return sum(abs(one.charge) for each in find_vortices(state) for one in each)
