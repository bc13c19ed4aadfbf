"""What all stages of one solve share: the case, its grids, and the link to the outside."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from parsob.case.spec import Case
from parsob.errors import InputError
from parsob.grid.axis import Axes, axes_of
from parsob.grid.cache import GridCache, interpolate
from parsob.grid.grid import Grid
from parsob.grid.owner import Owner
from parsob.grid.storage import to_field
from parsob.grid.traffic import reduced
from parsob.ground.forecast import field_count, working_bytes
from parsob.mesh import Mesh
from parsob.minimise.iterate import Iterate
from parsob.model.functional import Energy
from parsob.model.sampling import Sampled, check_walls, resample, sample
from parsob.observables.summary import describe
from parsob.runtime.memory import available_bytes
from parsob.solution import Checkpoint, Solution, Step, Watcher


class Interrupted(Exception):
    """Unwinds all ranks from the step at which they agreed to stop."""

    def __init__(self, solution: Solution) -> None:
        self.solution = solution


@contextmanager
def event(name: str) -> Iterator[None]:
    """A line of its own in PETSc's -log_view."""
    with PETSc.Log.Event("Parsob" + name):
        yield


class Run(Owner):
    mesh: Mesh  # of the result
    target: Sampled  # V on that mesh
    current: Iterate  # what a checkpoint would hold

    def __init__(
        self, case: Case, comm: MPI.Comm, watcher: Watcher, checkpoint: Checkpoint | None
    ) -> None:
        self.case, self.comm, self.watcher = case, comm, watcher
        self.grids = self.keep(GridCache(comm, field_count(case)))
        self.history = list(checkpoint.history) if checkpoint else []
        self.progress: dict[str, Any] = dict(checkpoint.progress) if checkpoint else {}
        self.iterations = {"descent": 0, "newton": 0, "linear": 0}
        self._check_seconds = 0.0
        self._began = time.perf_counter()

    def aim(self, mesh: Mesh) -> None:
        """Makes `mesh` the grid of the result."""
        if reason := self.too_large(mesh):
            raise InputError(f"grid.points: {reason}")
        self.mesh = mesh
        self.iterations.update(descent=0, newton=0, linear=0)
        with event("Potential"):
            grid = self.grids.grid(axes_of(mesh), coarse=False)
            self.target = sample(self.case.trap.potentials, grid)
            check_walls(self.case.trap.potentials, grid)

    def too_large(self, mesh: Mesh) -> str | None:
        shape = " × ".join(map(str, mesh.points))
        unknowns = math.prod(mesh.points) * self.grids.fields
        if (
            unknowns * (len(mesh.points) if self.case.grid.scheme == "paper" else 1)
            > np.iinfo(PETSc.IntType).max
        ):
            return (
                f"{shape} points are {unknowns:.3g} unknowns, too many for this PETSc's "
                f"{np.iinfo(PETSc.IntType).bits}-bit indices; expected fewer points, or a 64-bit "
                "build of PETSc (--with-64-bit-indices) and the memory for them"
            )
        node = self.comm.Split_type(MPI.COMM_TYPE_SHARED)
        neighbours = node.size
        node.Free()
        need = neighbours * working_bytes(self.case, mesh, self.comm.size)
        have = max(available_bytes(), 1)
        if reduced(self.comm, np.array([need / have]), MPI.MAX)[0] <= 1:
            return None
        _, need, have = self.comm.allreduce((need / have, need, have), op=MPI.MAX)
        return (
            f"{shape} points need about {need / 1e9:.3g} GB of memory on a node that has "
            f"{have / 1e9:.3g} GB free; expected fewer points, or more nodes"
        )

    def grid(self, axes: Axes, *, coarse: bool = True) -> Grid:
        target = self.target.grid
        return target if axes == target.axes else self.grids.grid(axes, coarse=coarse)

    def iterate(self, grid: Grid, order: int = 0) -> Iterate:
        """With u still to be filled. `order` replaces the case's own."""
        case, potentials = self.case, self.case.trap.potentials
        if grid is self.target.grid:
            return Iterate(Energy(case, self.grids, self.target, order))
        with event("Potential"):
            on_grid = any(potential.on_grid for potential in potentials)
            potential = (
                resample(self.target, grid) if on_grid else sample(potentials, grid, strict=False)
            )
        # The paper's scheme has spurious states, which a start should not inherit.
        return Iterate(Energy(case, self.grids, potential, order=order or case.grid.order))

    def report(self, stage: str, state: Iterate) -> None:
        points = tuple(axis.divisions for axis in state.grid.axes)
        step = Step(stage, points, state.energy_per_particle, state.residual)
        self.history.append(step)
        self.current = state
        self.watcher.step(step, self._snapshot)
        self.poll()

    def poll(self) -> None:
        if self.watcher.should_stop():
            raise Interrupted(self._snapshot())

    @contextmanager
    def checking(self) -> Iterator[None]:
        began = time.perf_counter()
        with event("Checks"):
            yield
        self._check_seconds += time.perf_counter() - began

    def solution(self, state: Iterate, summary: dict[str, Any]) -> Solution:
        mesh, grid = self.mesh, self.target.grid
        checks = self._check_seconds
        seconds = np.array([time.perf_counter() - self._began - checks, checks])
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
        solution = self.solution(state, describe(state, "interrupted"))
        solution.progress = {
            **self.progress,
            "divisions": [axis.divisions for axis in state.grid.axes],
        }
        return solution
