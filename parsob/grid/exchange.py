"""Copies of points that other ranks own: a stencil's halo, or what a transfer reads."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from petsc4py import PETSc

from parsob.grid.grid import Grid
from parsob.grid.owner import Owner
from parsob.grid.traffic import tally
from parsob.kernels import native

Box = Sequence[np.ndarray]  # the tensor product of one list of unknowns per axis


class Exchange(Owner):
    """One PETSc scatter from a grid's vector into a buffer for each box."""

    def __init__(self, grid: Grid, boxes: Sequence[Box]) -> None:
        numbers, ranks = zip(*(grid.numbering(box) for box in boxes), strict=True)
        wanted = np.concatenate(numbers)
        first = grid.numbering([np.array([part.start]) for part in grid.block])[0][0]
        remote = np.count_nonzero((wanted < first) | (wanted >= first + grid.vector_sizes[0]))
        peers = set(np.concatenate(ranks).tolist()) - {grid.comm.rank}
        self._traffic = {"messages": len(peers), "bytes": 8 * int(remote)}
        storage = np.zeros(wanted.size)
        self.buffers = np.split(storage, np.cumsum([n.size for n in numbers])[:-1])
        self._copy = self.keep(PETSc.Vec().createWithArray(storage, comm=PETSc.COMM_SELF))
        with Owner() as scratch:
            indices = scratch.keep(PETSc.IS().createGeneral(wanted, comm=PETSc.COMM_SELF))
            # The scatter needs only the layout, and untouched pages cost nothing.
            model = PETSc.Vec().createWithArray(
                np.empty(grid.vector_sizes[0]), grid.vector_sizes, comm=grid.comm
            )
            self._scatter = self.keep(
                PETSc.Scatter().create(scratch.keep(model), indices, self._copy, None)
            )

    def gather(self, vector: PETSc.Vec) -> None:
        tally.update(self._traffic)
        self._scatter.scatter(vector, self._copy)

    def add_back(self, vector: PETSc.Vec) -> None:
        tally.update(self._traffic)
        self._scatter.scatter(self._copy, vector, addv=True, mode=True)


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
                )
            )
        self._exchange = self.keep(Exchange(grid, boxes)) if grid.ranks > 1 else None
        if self._exchange is not None:
            for described, buffer in zip(axes, self._exchange.buffers, strict=True):
                described.set(ghost=buffer)
        absent = [native.Axis(n=1) for _ in range(3 - len(axes))]
        self.block = native.Block(axis=absent + axes, fields=grid.fields)

    def update(self, vector: PETSc.Vec) -> None:
        if self._exchange is not None:
            self._exchange.gather(vector)
