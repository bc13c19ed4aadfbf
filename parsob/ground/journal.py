"""A solve's link to the outside: its history, its clock, and checkpoints at any step."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from parsob.grid.cache import interpolate
from parsob.grid.owner import Owner
from parsob.grid.storage import to_field
from parsob.minimise.iterate import Iterate
from parsob.model.discretisation import Discretisation, event
from parsob.observables.summary import describe
from parsob.solution import Checkpoint, Solution, Step, Watcher


class Interrupted(Exception):
    """Unwinds all ranks from the step at which they agreed to stop."""

    def __init__(self, solution: Solution) -> None:
        self.solution = solution


class Journal:
    current: Iterate  # what a checkpoint would hold

    def __init__(
        self, space: Discretisation, watcher: Watcher, checkpoint: Checkpoint | None, mixture: bool
    ) -> None:
        self._space, self._watcher, self._mixture = space, watcher, mixture
        self.note, self.should_stop = watcher.note, watcher.should_stop
        self.history = list(checkpoint.history) if checkpoint else []
        self.progress: dict[str, Any] = dict(checkpoint.progress) if checkpoint else {}
        self.iterations = {"descent": 0, "newton": 0, "linear": 0}  # on the result's grid
        self._check_seconds = 0.0
        self.began = time.perf_counter()

    def report(self, stage: str, state: Iterate) -> None:
        points = tuple(axis.divisions for axis in state.grid.axes)
        step = Step(stage, points, state.energy_per_particle, state.residual)
        self.history.append(step)
        self.current = state
        self._watcher.step(step, self._snapshot)
        self.poll()

    def poll(self) -> None:
        if self.should_stop():
            raise Interrupted(self._snapshot())

    @contextmanager
    def checking(self) -> Iterator[None]:
        began = time.perf_counter()
        with event("Checks"):
            yield
        self._check_seconds += time.perf_counter() - began

    def solution(self, state: Iterate, summary: dict[str, Any]) -> Solution:
        mesh, grid = self._space.mesh, self._space.target.grid
        checks = self._check_seconds
        seconds = np.array([time.perf_counter() - self.began - checks, checks])
        with Owner() as scratch:
            u = state.u
            if state.grid is not grid:
                u = scratch.keep(grid.vector())
                interpolate(state.grid, state.u, grid, u, taps=8)
            field = to_field(grid, u, mesh, state.energy.parts)
        summary = {
            **summary,
            "points": list(mesh.points),
            "half_width": list(mesh.half_width),
            "center": list(mesh.center),
            "iterations": dict(self.iterations),
            "seconds": dict(zip(("solve", "checks"), grid.max(seconds).tolist(), strict=True)),
        }
        return Solution(field, summary, list(self.history), {})

    def _snapshot(self) -> Solution:
        state = self.current
        solution = self.solution(state, describe(state, "interrupted", mixture=self._mixture))
        solution.progress = {
            **self.progress,
            "divisions": [axis.divisions for axis in state.grid.axes],
        }
        return solution
