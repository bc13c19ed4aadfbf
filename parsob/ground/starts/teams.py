"""Independent minimisations side by side, each on a team of ranks.

A search's grid is too small to share among many ranks. So they split into teams, and meet every few
steps. A meeting hands out work, takes finished states back, and reports one state to the journal,
so that progress, checkpoints, signals and errors go their usual ways.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI

from parsob.grid.cache import GridCache
from parsob.grid.exchange import Exchange
from parsob.grid.grid import Grid
from parsob.grid.owner import Owner
from parsob.ground.run import Run
from parsob.minimise.iterate import Iterate
from parsob.minimise.schedule import Goal, minimise
from parsob.model.functional import Energy
from parsob.model.sampling import Sampled
from parsob.runtime.collective import highest

_MEETING = 8  # steps between meetings
_LARGEST_SHARE = 2**17  # points a rank, unless its share of the result's grid is larger


@dataclass(frozen=True)
class Task:
    name: str
    start: Callable[[Iterate], None] | Iterate  # fills u; or is a state on the teams' grid
    goal: Goal


def team_count(run: Run, grid: Grid, tasks: int) -> int:
    if run.space.paper:  # whose matrices belong to the result's grid
        return 1
    ranks = run.comm.size
    share = max(_LARGEST_SHARE, run.space.target.grid.points / ranks)
    return max(min(tasks, ranks // math.ceil(grid.points / share)), 1)


class Teams(Owner):
    """An Observer for each team's minimisation."""

    def __init__(self, run: Run, grid: Grid, order: int, count: int) -> None:
        self._run, self._grid, self._order, self._count = run, grid, order, count
        self._team = run.comm.rank * count // run.comm.size
        self.iterations = dict.fromkeys(run.journal.iterations, 0)
        self._comm = run.comm.Split(self._team)
        self._grids = self.keep(GridCache(self._comm, grid.fields))
        self._own = self._grids.grid(grid.axes)
        box = [np.arange(part.start, part.stop) for part in self._own.block]
        self._exchange = self.keep(Exchange(grid, [box]))
        # The journal may hold it for a while yet, so the run keeps it.
        self.shown = shown = run.keep(run.iterate(grid, order))
        potential, components = shown.energy.potential, run.model.components
        grid.view(shown.u)[:components] = potential.values
        values = self._hand_out(shown)[:components]
        self._potential = Sampled(self._own, values, potential.minimum, potential.flat)

    def destroy(self) -> None:
        comm = self.__dict__.get("_comm")
        super().destroy()
        if comm is not None:
            comm.Free()

    def work(self, tasks: Sequence[Task], finished: Callable[[str, Iterate], None]) -> None:
        """All ranks call `finished` with each task's name and final state, in any order."""
        self._tasks, self._finished = tasks, finished
        self._next, self._steps = self._count, 0
        self._doing: list[int | None] = list(range(self._count))
        starts = [self._hand_out(t.start) if isinstance(t.start, Iterate) else None for t in tasks]
        while any(task is not None for task in self._doing):
            if (number := self._doing[self._team]) is None:
                self._meet(None, done=False)
                continue
            task, order = tasks[number], self._order or self._run.space.order
            with Iterate(Energy(self._run.model, self._grids, self._potential, order)) as state:
                if isinstance(task.start, Iterate):
                    self._own.view(state.u)[...] = starts[number]
                else:
                    task.start(state)
                state.settle()
                self._steps, most = 0, min(task.goal.most_steps, self._run.case.solver.max_steps)
                minimise(state, replace(task.goal, most_steps=most), self)
                self._meet(state, done=True)

    def report(self, stage: str, state: Iterate) -> None:
        self._steps += 1
        if self._steps % _MEETING == 0:
            self._meet(state, done=False)

    def poll(self) -> None:
        """Only a meeting may stop a team."""

    def should_stop(self) -> bool:
        return False

    def _meet(self, state: Iterate | None, *, done: bool) -> None:
        run, doing = self._run, self._doing
        highest(run.comm, 0)  # raises the error of any rank that has failed
        finishers = run.comm.allreduce(done << self._team, op=MPI.BOR)
        busy = [team for team, task in enumerate(doing) if task is not None]
        ended = [team for team in busy if finishers >> team & 1]
        for team in ended or busy[:1]:
            task = self._tasks[doing[team] or 0]
            taken = run.keep(run.iterate(self._grid, self._order)) if ended else self.shown
            mine = state if team == self._team else None
            self._exchange.buffers[0][...] = 0 if mine is None else self._own.read(mine.u)
            self._exchange.sum_back(taken.u)
            taken.settle()
            run.journal.progress["trial"] = task.name
            if ended:
                doing[team] = self._next if self._next < len(self._tasks) else None
                self._next += 1
                self._finished(task.name, taken)
            run.journal.report("descent", taken)

    def _hand_out(self, state: Iterate) -> np.ndarray:
        self._exchange.gather(state.u)
        return self._exchange.buffers[0].copy()
