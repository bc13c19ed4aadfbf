"""A model on the grid of the result, and on any other grid that helps to get there."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from mpi4py import MPI
from petsc4py import PETSc

from parsob.grid.axis import Axes, axes_of
from parsob.grid.cache import GridCache
from parsob.grid.grid import Grid
from parsob.grid.owner import Owner
from parsob.mesh import Mesh
from parsob.model.functional import Energy
from parsob.model.model import Model
from parsob.model.sampling import Sampled, check_walls, resample, sample


@contextmanager
def event(name: str) -> Iterator[None]:
    """A line of its own in PETSc's -log_view."""
    with PETSc.Log.Event("Parsob" + name):
        yield


class Discretisation(Owner):
    mesh: Mesh  # of the result
    target: Sampled  # V on that mesh

    def __init__(self, model: Model, comm: MPI.Comm, order: int, *, paper: bool = False) -> None:
        self.model, self.order, self.paper = model, order, paper
        self._mass = () if paper else model.mass  # the paper's scheme takes V at the points
        self.grids = self.keep(GridCache(comm, model.fields))

    def aim(self, mesh: Mesh) -> None:
        """Makes `mesh` the grid of the result."""
        self.mesh = mesh
        with event("Potential"):
            grid = self.grids.grid(axes_of(mesh), coarse=False)
            self.target = sample(self.model.potentials, grid, mass=self._mass)
            check_walls(self.model.potentials, grid)

    def grid(self, axes: Axes, *, coarse: bool = True) -> Grid:
        target = self.target.grid
        return target if axes == target.axes else self.grids.grid(axes, coarse=coarse)

    def energy(self, grid: Grid, order: int = 0, softer: float = 1.0) -> Energy:
        """`order` replaces the case's own order or scheme. `softer` rounds steps more."""
        model, grids = self.model, self.grids
        if grid is self.target.grid and softer == 1:
            paper = self.paper and not order
            return Energy(model, grids, self.target, order or self.order, paper=paper, strict=True)
        with event("Potential"):
            if any(potential.on_grid for potential in model.potentials):
                potential = resample(self.target, grid)
            else:
                potential = sample(
                    model.potentials, grid, strict=False, mass=self._mass, softer=softer
                )
        # The paper's scheme has spurious states, which a start should not inherit.
        return Energy(model, grids, potential, order or self.order)
