"""The grids of one solve. Nested solves and multigrid share them, so each is set up once."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from parsob.grid.axis import Axes
from parsob.grid.exchange import Halo
from parsob.grid.grid import Grid
from parsob.grid.layout import layout
from parsob.grid.owner import Owner
from parsob.grid.transfer import Transfer


class GridCache(Owner):
    def __init__(self, comm: MPI.Comm, fields: int) -> None:
        self.comm, self.fields = comm, fields
        self._made: dict[Hashable, Any] = {}

    def grid(self, axes: Axes, *, coarse: bool = True) -> Grid:
        """A coarse grid keeps to as few ranks as pay."""
        parts = layout(tuple(axis.size for axis in axes), self.comm.size, coarse=coarse)
        return self._once(
            (axes, coarse), lambda: Grid(self.comm, axes, self.fields, parts, dmda=not coarse)
        )

    def halo(self, grid: Grid, reach: int, dtype: type = np.float64) -> Halo:
        return self._once((grid, reach, dtype), lambda: Halo(grid, reach, dtype))

    def linear_transfer(self, source: Grid, target: Grid) -> Transfer:
        return self._once((source, target), lambda: Transfer(source, target, 2))

    def scalar(self) -> GridCache:
        """The same grids with one field."""
        return self._once("scalar", lambda: GridCache(self.comm, 1))

    def _once(self, key: Hashable, make: Callable[[], Any]) -> Any:
        if key not in self._made:
            self._made[key] = self.keep(make())
        return self._made[key]


def interpolate(source: Grid, values: PETSc.Vec, target: Grid, into: PETSc.Vec, taps: int) -> None:
    with Transfer(source, target, taps) as transfer:
        transfer.interpolate(values, into)
