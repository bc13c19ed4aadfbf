"""Copies of points that other ranks own: a stencil's halo, or what a transfer reads."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np
from petsc4py import PETSc

from parsob.grid.grid import Grid
from parsob.grid.owner import Owner
from parsob.grid.traffic import tally
from parsob.kernels import native

Box = Sequence[np.ndarray]  # the tensor product of one sorted list of unknowns per axis


class Exchange(Owner):
    """Fills a buffer [field, x, y, z] for each box: by one PETSc scatter, and one plain copy.

    Only other ranks' points go through the scatter, whose set-up costs far more than its use.
    """

    def __init__(self, grid: Grid, boxes: Sequence[Box]) -> None:
        self._grid = grid
        shapes = [(grid.fields, *(index.size for index in box)) for box in boxes]
        starts = np.cumsum([0, *map(math.prod, shapes)])
        storage = np.zeros(starts[-1])
        self.buffers = [
            storage[a:b].reshape(s) for a, b, s in zip(starts, starts[1:], shapes, strict=False)
        ]
        self._copies: list[tuple[np.ndarray, tuple]] = []
        sources, places, peers = [np.zeros(0, int)], [np.zeros(0, int)], set()
        for box, buffer, start in zip(boxes, self.buffers, starts, strict=False):
            own = [
                np.searchsorted(i, [p.start, p.stop]) for i, p in zip(box, grid.block, strict=True)
            ]
            for part in _around(own, buffer.shape[1:]):
                numbers, ranks = grid.numbering(
                    [index[at] for index, at in zip(box, part, strict=True)]
                )
                place = np.ravel_multi_index(np.ix_(np.arange(grid.fields), *part), buffer.shape)
                sources.append(numbers)
                places.append(start + place.ravel())
                peers.update(ranks.tolist())
            if (inner := buffer[(..., *(slice(*ends) for ends in own))]).size:
                index = [
                    i[a:b] - p.start for i, (a, b), p in zip(box, own, grid.block, strict=True)
                ]
                self._copies.append((inner, (slice(None), *_selection(index))))
        source, place = (np.concatenate(each).astype(PETSc.IntType) for each in (sources, places))
        self._traffic = {"messages": len(peers), "bytes": 8 * source.size}
        self._storage = self.keep(PETSc.Vec().createWithArray(storage, comm=PETSc.COMM_SELF))
        with Owner() as scratch:
            taken, put = (
                scratch.keep(PETSc.IS().createGeneral(i, comm=PETSc.COMM_SELF))
                for i in (source, place)
            )
            # The scatter needs only the layout, and untouched pages cost nothing.
            model = PETSc.Vec().createWithArray(
                np.empty(grid.vector_sizes[0]), grid.vector_sizes, comm=grid.comm
            )
            self._scatter = self.keep(
                PETSc.Scatter().create(scratch.keep(model), taken, self._storage, put)
            )

    def gather(self, vector: PETSc.Vec) -> None:
        tally.update(self._traffic)
        self._scatter.begin(vector, self._storage)
        for inner, own in self._copies:
            inner[...] = self._grid.read(vector)[own]
        self._scatter.end(vector, self._storage)

    def sum_back(self, vector: PETSc.Vec) -> None:
        """The transpose of `gather`, for one box."""
        tally.update(self._traffic)
        vector.zeroEntries()
        for inner, own in self._copies:
            self._grid.view(vector)[own] = inner
        self._scatter.scatter(self._storage, vector, addv=True, mode=True)


def _around(inner: Sequence[np.ndarray], shape: Sequence[int]) -> Iterator[list[np.ndarray]]:
    """Boxes that tile an array but for the part between the given ends."""
    for a, (low, high) in enumerate(inner):
        part = [np.arange(*ends) for ends in inner[:a]]
        part += [np.r_[:low, high : shape[a]], *map(np.arange, shape[a + 1 :])]
        if all(index.size for index in part):
            yield part


def _selection(index: Sequence[np.ndarray]) -> tuple:
    if all(i[-1] - i[0] + 1 == i.size for i in index):
        return tuple(slice(i[0], i[-1] + 1) for i in index)
    return np.ix_(*index)


class Halo(Owner):
    """Describes a block to the kernels, with `reach` neighbours beyond each face."""

    def __init__(self, grid: Grid, reach: int) -> None:
        own = [np.arange(part.start, part.stop) for part in grid.block]
        axes, boxes = [], []
        for a, (axis, part) in enumerate(zip(grid.axes, grid.block, strict=True)):
            n = part.stop - part.start
            index = np.arange(part.start - reach, part.stop + reach)
            source, sign = axis.fold(index)
            foreign = ((source < part.start) | (source >= part.stop)) & (n > 0)
            planes, plane = np.unique(source[foreign], return_inverse=True)
            direct = (source == index) | (axis.boundary == "periodic")
            source = source - part.start
            source[foreign] = n + plane
            boxes.append([*own[:a], planes, *own[a + 1 :]])
            axes.append(
                native.Axis(
                    n=n,
                    reach=reach,
                    planes=planes.size,
                    source=source.astype(np.int64),
                    sign=sign,
                    direct=direct.astype(float),
                    first_scale=1.0 if part.start else axis.first_scale,
                )
            )
        self._exchange = self.keep(Exchange(grid, boxes)) if grid.ranks > 1 else None
        if self._exchange is not None:
            for described, buffer in zip(axes, self._exchange.buffers, strict=True):
                described.set(ghost=buffer)
        absent = [native.Axis(n=1, first_scale=1.0) for _ in range(3 - len(axes))]
        self.block = native.Block(axis=absent + axes, fields=grid.fields)

    def update(self, vector: PETSc.Vec) -> None:
        if self._exchange is not None:
            self._exchange.gather(vector)
