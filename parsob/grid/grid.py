"""A grid spread over ranks. A rank stores its block as [field, x, y, z]."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from parsob.grid.axis import Axes, unknowns
from parsob.grid.layout import bound
from parsob.grid.owner import Owner
from parsob.grid.traffic import reduced
from parsob.runtime.blocks import nothing, slabs, within
from parsob.runtime.collective import together
from parsob.runtime.limits import require_room
from parsob.solution import Block

_SLAB = 2**15  # NumPy's temporaries then stay in the cache
_LARGE = 2**19  # NumPy gives so many numbers huge pages, which fault 5 times faster than PETSc's


class Grid(Owner):
    """Fields are the real and imaginary parts of each component."""

    def __init__(
        self,
        comm: MPI.Comm,
        axes: Axes,
        fields: int,
        layout: tuple[int, ...],
        *,
        dmda: bool = False,
    ) -> None:
        """A grid that only helps, such as a coarse one, saves a DMDA's set-up."""
        self.comm, self.axes, self.fields, self.layout = comm, axes, fields, layout
        self.sizes = tuple(axis.size for axis in axes)
        self.points = unknowns(axes)
        self.cell_volume = math.prod(axis.spacing * (1 + axis.mirrored) for axis in axes)
        self.ranks = math.prod(layout)
        self.dmda = self._dmda() if dmda and self.ranks == comm.size else None
        if self.dmda is not None:
            cut = [slice(*ends) for ends in self.dmda.getRanges()[::-1]]
            self.block: Block = (*cut, *(slice(0, n) for n in self.sizes[len(cut) :]))
        elif comm.rank < self.ranks:
            place = map(int, np.unravel_index(comm.rank, layout))
            self.block = tuple(
                slice(bound(n, parts, at), bound(n, parts, at + 1))
                for n, parts, at in zip(self.sizes, layout, place, strict=True)
            )
        else:
            self.block = nothing(self.sizes)
        self.shape = tuple(part.stop - part.start for part in self.block)
        self.owned = math.prod(self.shape)
        self.vector_sizes = (fields * self.owned, fields * self.points)

    def _dmda(self) -> PETSc.DMDA:
        """Without ghost points of its own: a Halo moves only those, not a copy of the block.

        Its set-up numbers every node, so a row that no rank shares is one node.
        """
        cut = len(self.sizes) - (len(self.sizes) > 1 and self.layout[-1] == 1)
        shares = [
            np.diff([bound(n, parts, at) for at in range(parts + 1)]).tolist()
            for n, parts in zip(self.sizes, self.layout, strict=True)
        ]
        # PETSc's first axis is the one that runs fastest in memory.
        return self.keep(
            PETSc.DMDA().create(
                dof=self.fields * math.prod(self.sizes[cut:]),
                sizes=self.sizes[:cut][::-1],
                proc_sizes=self.layout[:cut][::-1],
                ownership_ranges=shares[:cut][::-1],
                stencil_width=0,
                comm=self.comm,
            )
        )

    def vector(self) -> PETSc.Vec:
        if self.vector_sizes[1] > _LARGE * self.ranks:
            values = self.empty(self.fields).ravel()
            values[:] = 0
            return PETSc.Vec().createWithArray(values, self.vector_sizes, comm=self.comm)
        self.require_room(1)
        if self.dmda is not None:
            return self.dmda.createGlobalVec()
        return PETSc.Vec().createMPI(self.vector_sizes, comm=self.comm)

    def require_room(self, vectors: float) -> None:
        """Collective; comes before PETSc allocates that many vectors, as a KSP or a SNES does."""
        require_room(self.comm, 8 * vectors * self.vector_sizes[0])

    def view(self, vector: PETSc.Vec) -> np.ndarray:
        return vector.array.reshape(self.fields, *self.shape)

    def read(self, vector: PETSc.Vec) -> np.ndarray:
        return vector.array_r.reshape(self.fields, *self.shape)

    def empty(self, *leading: int, dtype: type = np.float64) -> np.ndarray:
        with together(self.comm):
            return np.empty((*leading, *self.shape), dtype)

    def coordinates(self, block: Block | None = None) -> list[np.ndarray]:
        return [
            axis.coordinates(np.arange(part.start, part.stop))
            for axis, part in zip(self.axes, block or self.block, strict=True)
        ]

    def slabs(self, limit: int = _SLAB) -> Iterator[tuple[Block, Block]]:
        """Small parts of the block: where each lies in the grid, and in this rank's arrays."""
        return ((slab, within(slab, self.block)) for slab in slabs(self.block, limit))

    def sum(self, values: np.ndarray) -> np.ndarray:
        return reduced(self.comm, values)

    def max(self, values: np.ndarray) -> np.ndarray:
        return reduced(self.comm, values, MPI.MAX)
