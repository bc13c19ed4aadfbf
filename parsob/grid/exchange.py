"""Copies of points that other ranks own: a stencil's halo, or what a transfer reads."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import product
from typing import Any, TypeAlias

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from parsob.grid.axis import Axis
from parsob.grid.grid import Grid
from parsob.grid.layout import bound
from parsob.grid.owner import Owner
from parsob.grid.traffic import tally
from parsob.kernels import native
from parsob.runtime.collective import together

Box = Sequence[np.ndarray]  # the tensor product of one sorted list of unknowns per axis
Field: TypeAlias = "PETSc.Vec | np.ndarray"  # an array is [field, x, y, z] on the rank's block
_TAG = 17


class Exchange(Owner):
    """Fills a buffer [field, x, y, z] for each box, by one message for each rank that it meets.

    A PETSc scatter would number every point, which costs more than all its uses on most grids.
    """

    def __init__(self, grid: Grid, boxes: Sequence[Box], dtype: type = np.float64) -> None:
        self._grid, comm = grid, grid.comm
        self._copies: list[tuple[np.ndarray, tuple]] = []
        # With the other rank: each part of a buffer, and where it arrives; each part of this
        # rank's block, and whence it leaves.
        self._taken: list[tuple[int, np.ndarray, np.ndarray]] = []
        self._given: list[tuple[int, tuple, np.ndarray]] = []
        wishes: list[list[tuple[tuple, tuple[int, ...]]]] = [[] for _ in range(comm.size)]
        with together(comm):
            self.buffers = [np.zeros((grid.fields, *map(len, box)), dtype) for box in boxes]
            for box, buffer in zip(boxes, self.buffers, strict=True):
                for rank, place, selection in _by_owner(grid, box):
                    part = buffer[place]
                    if rank == comm.rank:
                        self._copies.append((part, selection))
                    else:
                        self._taken.append((rank, part, np.ascontiguousarray(part)))
                        wishes[rank].append((selection, part.shape))
        wishes = comm.alltoall(wishes)
        with together(comm):
            for rank, asked in enumerate(wishes):
                self._given += [(rank, at, np.empty(shape, dtype)) for at, shape in asked]
        self._traffic = {
            "messages": len(self._taken),
            "bytes": sum(part.nbytes for _, part, _ in self._taken),
        }

    def gather(self, field: Field) -> None:
        tally.update(self._traffic)
        comm = self._grid.comm
        values = field if isinstance(field, np.ndarray) else self._grid.read(field)
        requests = [comm.Irecv(arriving, rank, _TAG) for rank, _, arriving in self._taken]
        for rank, selection, leaving in self._given:
            if not (part := values[selection]).flags.c_contiguous:
                leaving[...], part = part, leaving
            requests.append(comm.Isend(part, rank, _TAG))
        for part, selection in self._copies:
            part[...] = values[selection]
        MPI.Request.Waitall(requests)
        for _, part, arrived in self._taken:
            if arrived is not part:
                part[...] = arrived

    def sum_back(self, vector: PETSc.Vec) -> None:
        """The transpose of `gather`, for one box."""
        tally.update(self._traffic)
        comm, values = self._grid.comm, self._grid.view(vector)
        requests = [comm.Irecv(arriving, rank, _TAG) for rank, _, arriving in self._given]
        for rank, part, leaving in self._taken:
            if leaving is not part:
                leaving[...] = part
            requests.append(comm.Isend(leaving, rank, _TAG))
        values[...] = 0
        for part, selection in self._copies:
            values[selection] = part
        MPI.Request.Waitall(requests)
        for _, selection, arrived in self._given:
            values[selection] += arrived


def _by_owner(grid: Grid, box: Box) -> Iterator[tuple[int, tuple, tuple]]:
    """The box's parts: whose each is, where it lies in the box, and where in that rank's block."""
    if not all(map(len, box)):
        return
    for cuts in product(*map(_cuts, box, grid.sizes, grid.layout)):
        rank = 0
        for (part, _, _), parts in zip(cuts, grid.layout, strict=True):
            rank = rank * parts + part
        index = [local for _, _, local in cuts]
        if sum(isinstance(each, np.ndarray) for each in index) > 1:
            index = list(np.ix_(*(np.r_[each] for each in index)))
        yield rank, (slice(None), *(place for _, place, _ in cuts)), (slice(None), *index)


def _cuts(index: np.ndarray, size: int, parts: int) -> list[tuple[int, slice, Any]]:
    starts = [bound(size, parts, part) for part in range(parts + 1)]
    ends, found = index.searchsorted(starts).tolist(), []
    for part, (start, low, high) in enumerate(zip(starts, ends, ends[1:], strict=False)):
        if high > low:
            first, last = int(index[low]) - start, int(index[high - 1]) - start
            local = slice(first, last + 1) if last - first == high - low - 1 else None
            found.append((part, slice(low, high), local or index[low:high] - start))
    return found


@lru_cache(maxsize=64)
def _neighbours(axis: Axis, start: int, stop: int, reach: int) -> tuple[np.ndarray, dict[str, Any]]:
    """The planes that a block needs of other ranks, and the members of its native.Axis."""
    n, index = stop - start, np.arange(start - reach, stop + reach)
    source, sign = axis.fold(index)
    direct = (source == index) | (axis.boundary == "periodic")
    planes, local = source[:0], source - start
    if 0 < n < axis.size:
        foreign = (local < 0) | (local >= n)
        planes = np.array(sorted(set(source[foreign].tolist())), int)
        local[foreign] = n + planes.searchsorted(source[foreign])
    members = {"n": n, "reach": reach, "planes": planes.size, "source": local, "sign": sign}
    scale = 1.0 if start else axis.first_scale
    return planes, members | {"direct": direct.astype(float), "first_scale": scale}


class Halo(Owner):
    """Describes a block to the kernels, with `reach` neighbours beyond each face."""

    def __init__(self, grid: Grid, reach: int, dtype: type = np.float64) -> None:
        found = [
            _neighbours(axis.unit, part.start, part.stop, reach)
            for axis, part in zip(grid.axes, grid.block, strict=True)
        ]
        axes = [native.Axis(**members) for _, members in found]
        self._exchange = None
        if grid.ranks > 1:
            own = [np.arange(part.start, part.stop) for part in grid.block]
            boxes = [[*own[:a], planes, *own[a + 1 :]] for a, (planes, _) in enumerate(found)]
            self._exchange = self.keep(Exchange(grid, boxes, dtype))
            for described, buffer in zip(axes, self._exchange.buffers, strict=True):
                described.set(ghost=buffer)
        absent = [native.Axis(n=1, first_scale=1.0) for _ in range(3 - len(axes))]
        self.block = native.Block(axis=absent + axes, fields=grid.fields)

    def update(self, field: Field) -> None:
        if self._exchange is not None:
            self._exchange.gather(field)
