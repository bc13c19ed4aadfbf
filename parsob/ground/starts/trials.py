"""The search's bookkeeping: relaxes each start that a source proposes, and keeps the best few."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from parsob.ground.checks.binding import is_spike
from parsob.ground.nested import carry, rungs
from parsob.ground.run import Run
from parsob.ground.starts import guesses
from parsob.minimise.iterate import Iterate
from parsob.minimise.schedule import Goal
from parsob.model.functional import WIDEST
from parsob.model.model import Model
from parsob.solution import StoredField

Fill = Callable[[Iterate], None]
_GOALS = (Goal(1e-4, finest=False, most_steps=500), Goal(1e-5, finest=False, most_steps=500))


class Source:
    """One kind of start. All are made before any tries a start, so they may choose the grids."""

    def __init__(self, trials: Trials) -> None:
        self.trials, self.run, self.case = trials, trials.run, trials.run.case

    @staticmethod
    def applies(model: Model) -> bool:
        return True

    def try_starts(self) -> None:
        raise NotImplementedError


class Trials:
    """Finished trials are kept in the run's progress, so that a resumed run skips them."""

    def __init__(self, run: Run, unfinished: StoredField | None) -> None:
        self.run = run
        ladder = rungs(run.space.target.grid.axes, run.model.wavenumbers)
        self.grids = [ladder[0], ladder[min(1, len(ladder) - 1)]]  # for all, and for the finalists
        self.counters: dict[str, Callable[[Iterate], int]] = {}  # further fields of the report
        self.winding: Fill | None = None  # imprints the best vortices found
        self._results: dict[str, Any] = run.journal.progress.setdefault("trials", {})
        self._unfinished = {run.journal.progress.get("trial"): unfinished}
        self._fills: dict[str, Fill] = {}
        self._states: dict[str, Iterate] = {}
        self._finalists = 3 * run.case.solver.search

    def shaped(self, *shapes: Fill | None, cloud: Fill = guesses.thomas_fermi) -> Fill:
        """A start: the cloud, changed by each shape in turn, and stirred."""

        def fill(state: Iterate) -> None:
            cloud(state)
            for shape in filter(None, shapes):
                state.settle()
                shape(state)
            guesses.stir(state, self.run.case.solver.seed, 0.1)

        return fill

    def lowest(self) -> Iterate | None:
        """Ends the search."""
        finalists = self._distinct()[: self._finalists]
        stage = int(len(finalists) > 1 and self.grids[0] != self.grids[1])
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

    def outcome(self, name: str) -> dict[str, Any]:
        return self._results[f"0 {name}"]

    def attempt(self, name: str, fill: Fill) -> float:
        """The energy that this start relaxes to; infinite for a spike."""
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
        order = WIDEST * (self.grids[stage] != run.space.target.grid.axes)
        if stage and unfinished is None:
            state = carry(run, self._state(name, 0), run.space.grid(self.grids[1]), order)
        else:
            state = run.iterate(run.space.grid(self.grids[stage]), order)
            if unfinished is None:
                self._fills[name](state)
            else:
                guesses.stored(state, unfinished)
            state.settle()
        self._states[key] = run.keep(state)
        run.journal.progress["trial"] = key
        run.journal.report("start", state)
        goal = _GOALS[stage]
        run.minimise(state, replace(goal, most_steps=goal.most_steps * self.run.case.solver.search))
        self._results[key] = {
            "start": name,
            "energy_per_particle": None if is_spike(state) else state.energy_per_particle,
            "vortices": None,
            **{field: count(state) for field, count in self.counters.items()},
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
