"""Where minima compete: many starts on a coarse grid, and the best few on a finer one."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from parsob.grid.axis import Axes
from parsob.ground.checks.binding import is_spike
from parsob.ground.nested import carry, rungs
from parsob.ground.run import Run
from parsob.ground.starts import guesses, patterns
from parsob.ground.window import window
from parsob.minimise.iterate import Iterate
from parsob.minimise.schedule import Goal
from parsob.model.functional import WIDEST
from parsob.observables.vortices import find_vortices
from parsob.solution import StoredField

Fill = Callable[[Iterate], None]
_GOALS = (Goal(1e-4, finest=False, most_steps=500), Goal(1e-5, finest=False, most_steps=500))
_FEW = 10  # vortices; far more of them form a lattice, and no other pattern competes
_SPACINGS = (1.0, 0.7)  # of the two grids with rotation, in units of 1 / sqrt(m mu)


class Search:
    """Finished trials are kept in the run's progress, so that a resumed run skips them."""

    def __init__(self, run: Run, unfinished: StoredField | None) -> None:
        self.run, self.case = run, run.case
        self._results: dict[str, Any] = run.journal.progress.setdefault("trials", {})
        self._unfinished = {run.journal.progress.get("trial"): unfinished}
        self._fills: dict[str, Fill] = {}
        self._states: dict[str, Iterate] = {}
        self._finalists = 3 * self.case.solver.search
        ladder = rungs(run.space.target.grid.axes)
        self._grids = [ladder[0], ladder[min(1, len(ladder) - 1)]]
        self._cloud: patterns.Ellipse | None = None

    def lowest(self) -> Iterate | None:
        """None if the coarse grid holds nothing but spikes."""
        gas = self.case.gas
        if self.case.model.frame_rotation:
            self._survey_cloud()
        pattern = self._count_vortices() if self._cloud else np.zeros(0)
        if pattern.size < _FEW:
            self._try("Thomas-Fermi", partial(self._fill, np.zeros(0), None))
        if self.case.model.is_attractive:
            self._try("Gaussian", guesses.compact)
        if self.case.model.may_separate:
            orders = 2 * self.case.solver.search * (len(gas.particles) - 1)
            for name, zones in patterns.separations(
                self.case.grid.dimension, len(gas.particles), orders
            ):
                self._try(name, partial(self._fill, pattern, zones))
        finalists = self._distinct()[: self._finalists]
        stage = int(len(finalists) > 1 and self._grids[0] != self._grids[1])
        finalists.sort(key=lambda name: self._energy(name, stage))
        sound = finalists and self._energy(finalists[0], stage) < math.inf
        best = self._state(finalists[0], stage) if sound else None
        for state in self._states.values():
            if state is not best:
                state.destroy()
        self.run.journal.progress["search"] = self._report()
        for key in ("trial", "trials"):
            self.run.journal.progress.pop(key, None)
        return best

    def _survey_cloud(self) -> None:
        """Chooses grids that just resolve the cores and just hold the cloud."""
        run, rotation = self.run, self.case.model.frame_rotation
        whole, mass = run.space.target.grid.axes, max(self.case.gas.mass)
        with run.iterate(run.space.grid(self._grids[0])) as pilot:
            effective = pilot.energy.potential.in_frame(rotation, pilot.energy.mass)
            levels = [guesses.energies(pilot.energy, c, v) for c, v in enumerate(effective.values)]
        dimension = len(whole)
        mu = np.array([[math.hypot(tf, dimension * zero_point)] for tf, zero_point in levels])
        barriers = [(2 * mass * (valley - mu)).min(axis=0) for valley in effective.valleys]
        ends = [
            axis.coordinates(
                (np.flatnonzero(barrier <= 0)[[0, -1]] + [0, 1]) * axis.size / barrier.size - 0.5
            )
            for axis, barrier in zip(self._grids[0], barriers, strict=True)
        ]
        radii = [(high - low) / 2 for low, high in ends]
        centre = complex(ends[0].mean(), ends[1].mean())
        self._cloud = patterns.Ellipse(centre, (radii[0], radii[1]), mass * rotation)
        # The phase also winds along the rim, at the speed of the rotation.
        wavenumber = max(
            math.sqrt(mass * mu.max()), 0.55 * abs(mass * rotation) * (abs(centre) + max(radii[:2]))
        )
        pilot_axes = self._grids[0]
        for stage, spacing in enumerate(_SPACINGS):
            axes: Axes = tuple(
                axis.divided(
                    min(axis.cells, math.ceil(axis.width / spacing * max(wavenumber, 3 / radius)))
                )
                for axis, radius in zip(whole, radii, strict=True)
            )
            self._grids[stage] = window(axes, pilot_axes, barriers, 1e-3 / 10**stage)

    def _count_vortices(self) -> np.ndarray:
        """Walks over the number of vortices, then tries every pattern near the best number."""
        assert self._cloud is not None
        effort, flat = self.case.solver.search, self.case.grid.dimension == 2
        best: dict[int, tuple[float, np.ndarray]] = {}

        def energy(n: int, every: bool = False) -> float:
            rng = np.random.default_rng([self.case.solver.seed, n])
            choices = patterns.vortex_patterns(n, rng, 2 * effort - 2 * (n > 4 * _FEW or not flat))
            for name, pattern in list(choices.items())[: None if every else 1]:
                found = self._try(f"{n} vortices, {name}", partial(self._fill, pattern, None))
                if n not in best or found < best[n][0]:
                    best[n] = (found, pattern)
            return best[n][0]

        n = self._cloud.likely_vortices
        step = max(round(math.sqrt(n) / 2), 1)
        while True:
            nearby = [m for m in (n, n - step, n + step, n + 2 * (n < 12)) if m >= 0]
            lowest = min(nearby, key=energy)
            if energy(lowest) < energy(n) - 1e-6 * abs(energy(n)):
                n = lowest
            elif step > 1:
                step //= 2
            else:
                break
        for m in sorted(best, key=energy)[: (2 + effort if flat else effort)]:
            energy(m, every=True)
        return min(best.values(), key=lambda pair: pair[0])[1]

    def _fill(self, pattern: np.ndarray, zones: tuple | None, state: Iterate) -> None:
        guesses.thomas_fermi(state)
        state.settle()
        if zones is not None:
            patterns.separate(state, *zones)
        if self._cloud is not None:
            patterns.imprint(state, self._cloud, pattern)
        guesses.stir(state, self.case.solver.seed, 0.1)

    def _try(self, name: str, fill: Fill) -> float:
        self._fills[name] = fill
        energy = self._energy(name, 0)
        keep = [f"0 {name}" for name in self._distinct()[: self._finalists]]
        for key in [key for key in self._states if key not in keep]:
            self._states.pop(key).destroy()
        return energy

    def _energy(self, name: str, stage: int) -> float:
        if f"{stage} {name}" not in self._results:
            self._state(name, stage)
        energy = self._results[f"{stage} {name}"]["energy_per_particle"]
        return math.inf if energy is None else energy

    def _state(self, name: str, stage: int) -> Iterate:
        run, key = self.run, f"{stage} {name}"
        if key in self._states:
            return self._states[key]
        unfinished = self._unfinished.pop(key, None)
        # The widest stencil makes up for a coarse grid, but the result's grid keeps its own.
        order = WIDEST * (self._grids[stage] != run.space.target.grid.axes)
        if stage and unfinished is None:
            state = carry(run, self._state(name, 0), run.space.grid(self._grids[1]), order)
        else:
            state = run.iterate(run.space.grid(self._grids[stage]), order)
            if unfinished is None:
                self._fills[name](state)
            else:
                guesses.stored(state, unfinished)
            state.settle()
        self._states[key] = run.keep(state)
        run.journal.progress["trial"] = key
        run.journal.report("start", state)
        goal = _GOALS[stage]
        run.minimise(state, replace(goal, most_steps=goal.most_steps * self.case.solver.search))
        found = find_vortices(state) if self._cloud else []
        self._results[key] = {
            "start": name,
            "energy_per_particle": None if is_spike(state) else state.energy_per_particle,
            "vortices": sum(abs(one.charge) for each in found for one in each)
            if self._cloud
            else None,
            "refined": bool(stage),
            "scale": state.scale,
        }
        return state

    def _distinct(self) -> list[str]:
        """Lowest first, and one for each state that several starts have reached."""
        names: list[str] = []
        last = -math.inf
        for name in sorted(self._fills, key=lambda name: self._energy(name, 0)):
            energy = self._energy(name, 0)
            if math.inf > energy > last + 2e-6 * self._results[f"0 {name}"]["scale"]:
                names.append(name)
                last = energy
        return names

    def _report(self) -> list[dict[str, Any]]:
        latest = {result["start"]: result for _, result in sorted(self._results.items())}
        rows = [
            {field: value for field, value in result.items() if field != "scale"}
            for result in latest.values()
            if result["energy_per_particle"] is not None
        ]
        return sorted(rows, key=lambda row: (not row["refined"], row["energy_per_particle"]))
