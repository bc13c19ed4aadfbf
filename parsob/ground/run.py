"""One solve of one case, as its stages share it."""

from __future__ import annotations

import math
import time
from dataclasses import replace

from mpi4py import MPI

from parsob.case.spec import Case
from parsob.errors import InputError
from parsob.grid.grid import Grid
from parsob.grid.owner import Owner
from parsob.ground.autogrid.first_grid import survey
from parsob.ground.forecast import working_bytes
from parsob.ground.journal import Journal
from parsob.mesh import Mesh
from parsob.minimise.iterate import Iterate
from parsob.minimise.saddle import find_saddle
from parsob.minimise.schedule import Goal, minimise
from parsob.model.discretisation import Discretisation
from parsob.runtime.collective import on_root
from parsob.runtime.limits import index_shortage, memory_shortage
from parsob.solution import Checkpoint, Watcher


class Run(Owner):
    """`site` is where the cloud was found, and `case` the case as it is solved there.

    `space` puts the model on grids, and `journal` tells the outside of each step.
    """

    def __init__(
        self, case: Case, comm: MPI.Comm, watcher: Watcher, checkpoint: Checkpoint | None
    ) -> None:
        began = time.perf_counter()
        self.site = on_root(comm, survey, case)
        self.case = case = self.site.settled(case)
        self.model, self.comm = case.model, comm
        paper = case.grid.scheme == "paper"
        self.space = self.keep(Discretisation(case.model, comm, case.grid.order, paper=paper))
        self.journal = Journal(self.space, watcher, checkpoint, case.gas.mixture)
        self.pinned = False  # the gas is one lump, and is to stay where it starts
        self.journal.began = began  # finding the cloud is part of the solve

    def aim(self, mesh: Mesh) -> None:
        """Makes `mesh` the grid of the result."""
        if reason := self.too_large(mesh):
            raise InputError(f"grid.points: {reason}")
        self.journal.iterations.update(descent=0, newton=0, linear=0)
        self.space.aim(mesh)

    def iterate(self, grid: Grid, order: int = 0) -> Iterate:
        """With u still to be filled. `order` replaces the case's own."""
        return Iterate(self.space.energy(grid, order))

    def minimise(self, state: Iterate, goal: Goal) -> str | None:
        """Within the case's limit of steps, and on the finest grids by its method."""
        solver = self.case.solver
        most, paper = min(goal.most_steps, solver.max_steps), solver.method == "paper"
        goal = replace(
            goal, most_steps=most, as_the_paper=paper and goal.finest, pinned=self.pinned
        )
        return (find_saddle if solver.stationary else minimise)(state, goal, self.journal)

    def too_large(self, mesh: Mesh) -> str | None:
        shape = " × ".join(map(str, mesh.points))
        slopes = len(mesh.points) if self.case.grid.scheme == "paper" else 1
        reason = index_shortage(math.prod(mesh.points) * self.model.fields * slopes)
        need = working_bytes(self.case, mesh, self.comm.size)
        reason = reason or memory_shortage(self.comm, need)
        return reason and f"{shape} points {reason}"
