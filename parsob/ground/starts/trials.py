"""The search's bookkeeping: relaxes each start that a source proposes, and keeps the best few."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

from parsob.grid.owner import Owner
from parsob.ground.checks.binding import is_spike
from parsob.ground.nested import carry, rungs
from parsob.ground.run import Run
from parsob.ground.starts import guesses
from parsob.ground.starts.race import Race
from parsob.ground.starts.teams import Task, Teams, team_count
from parsob.minimise.iterate import Iterate
from parsob.minimise.schedule import Goal
from parsob.model.functional import WIDEST
from parsob.model.model import Model
from parsob.solution import StoredField

Fill = Callable[[Iterate], None]
_TOLERANCES, _MOST_STEPS = (1e-4, 1e-5), 500  # that end a trial, on either grid
# Starts that race the same leader. It is fixed, so that the number of ranks changes no result.
_HEAT = 8
# On a grid with less than this share of the result's points, the winner first settles.
_CHEAP, _SETTLED = 0.5, Goal(1e-6, finest=False, most_steps=5000)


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
        self._leaders: dict[str, float] = {}  # the lowest energy known when each trial set out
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
        self._relax(finalists[:1], stage)
        for name in finalists[1:]:
            self._leaders[f"1 {name}"] = self._energy(finalists[0], stage)
        self._relax(finalists[1:], stage)
        finalists.sort(key=lambda name: self._energy(name, stage))
        sound = finalists and self._energy(finalists[0], stage) < math.inf
        best = self._state(finalists[0], stage) if sound else None
        for state in self._states.values():
            if state is not best:
                state.destroy()
        if best is not None and best.grid.points < _CHEAP * self.run.space.target.grid.points:
            # A pattern may creep on for long, which is cheaper here than on the result's grid.
            self.run.journal.report("start", best)
            self.run.minimise(best, _SETTLED)
        self.run.journal.progress["search"] = self._report()
        for key in ("trial", "trials"):
            self.run.journal.progress.pop(key, None)
        return best

    def outcome(self, name: str) -> dict[str, Any]:
        return self._results[f"0 {name}"]

    def attempt(self, name: str, fill: Fill) -> float:
        """The energy that this start relaxes to; infinite for a spike."""
        return self.attempt_all({name: fill})[0]

    def attempt_all(self, fills: Mapping[str, Fill]) -> list[float]:
        """The same for starts that do not depend on each other, so that ranks can share them."""
        new = [name for name in fills if name not in self._fills]
        while new:
            size = _HEAT if self._fills else 1  # the first sets the pace
            heat, new = new[:size], new[size:]
            leader = min((self._energy(name, 0) for name in self._fills), default=math.inf)
            for name in heat:
                self._fills[name], self._leaders[f"0 {name}"] = fills[name], leader
            self._relax(heat, 0)
            keep = [f"0 {name}" for name in self._distinct()[: self._finalists]]
            for key in [key for key in self._states if key not in keep]:
                self._states.pop(key).destroy()
        return [self._energy(name, 0) for name in fills]

    def _energy(self, name: str, stage: int) -> float:
        energy = self._results[f"{stage} {name}"]["energy_per_particle"]
        return math.inf if energy is None else energy

    def _relax(self, names: list[str], stage: int) -> None:
        """Those that have no result yet."""
        run, grid = self.run, self.run.space.grid(self.grids[stage])
        names = [name for name in names if f"{stage} {name}" not in self._results]
        # A resumed run lacks the coarse states. It makes and refines them one by one, so that it
        # gets on however often it is stopped.
        fresh = [
            name
            for name in names
            if f"{stage} {name}" not in self._unfinished
            and (not stage or f"0 {name}" in self._states)
        ]
        count = team_count(run, grid, len(fresh))
        for name in names:
            if count == 1 or name not in fresh:
                self._state(name, stage)
        if count == 1:
            return
        with Owner() as work:
            tasks = [
                Task(
                    f"{stage} {name}",
                    work.keep(self._carried(name)) if stage else self._fills[name],
                    self._goal(name, stage),
                )
                for name in fresh
            ]
            teams = work.keep(Teams(run, grid, self._order(stage), count))
            teams.work(tasks, self._record)
            teams.shown.destroy()

    def _order(self, stage: int) -> int:
        """The widest stencil makes up for a coarse grid, but the result's grid keeps its own."""
        pairs = zip(self.grids[stage], self.run.space.target.grid.axes, strict=True)
        return WIDEST * any(axis.spacing != whole.spacing for axis, whole in pairs)

    def _goal(self, name: str, stage: int) -> Goal:
        effort = self.run.case.solver.search
        race = Race(self._leaders.get(f"{stage} {name}", math.inf), effort)
        return Goal(_TOLERANCES[stage], finest=False, most_steps=_MOST_STEPS * effort, enough=race)

    def _carried(self, name: str) -> Iterate:
        grid = self.run.space.grid(self.grids[1])
        return carry(self.run, self._state(name, 0), grid, self._order(1))

    def _state(self, name: str, stage: int) -> Iterate:
        """Made by all ranks together, unless it is at hand."""
        run, key = self.run, f"{stage} {name}"
        if key in self._states:
            return self._states[key]
        unfinished = self._unfinished.pop(key, None)
        if stage and unfinished is None:
            state = run.keep(self._carried(name))
        else:
            state = run.keep(run.iterate(run.space.grid(self.grids[stage]), self._order(stage)))
            if unfinished is None:
                self._fills[name](state)
            else:
                guesses.stored(state, unfinished)
            state.settle()
        run.journal.progress["trial"] = key
        run.journal.report("start", state)
        run.minimise(state, self._goal(name, stage))
        self._record(key, state)
        return state

    def _record(self, key: str, state: Iterate) -> None:
        stage, name = key.split(" ", 1)
        self._states[key] = state
        self._results[key] = {
            "start": name,
            "energy_per_particle": None if is_spike(state) else state.energy_per_particle,
            "vortices": None,
            **{field: count(state) for field, count in self.counters.items()},
            "refined": stage == "1",
            "scale": state.scale,
        }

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
