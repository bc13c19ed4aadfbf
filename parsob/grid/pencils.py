"""Moves an array [leading..., x, y, z] between two ways of cutting it into one block a rank."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence

import numpy as np
from mpi4py import MPI
from mpi4py.util.dtlib import from_numpy_dtype
from numpy.typing import DTypeLike

from parsob.grid.layout import bound
from parsob.grid.owner import Owner
from parsob.grid.traffic import tally
from parsob.runtime.blocks import nothing, overlap, shape_of, within
from parsob.solution import Block

_TAG = 7301  # of no other message on the same communicator


def pencil_layout(sizes: Sequence[int], ranks: int, whole: Collection[int]) -> tuple[int, ...]:
    """Ranks along each axis, with 1 along those in `whole`. Any ranks left over idle.

    The largest block is as small as can be. Of equal cuts, that across the earliest axes wins.
    """
    free = [axis for axis in range(len(sizes)) if axis not in whole]
    choices = [[1] * len(sizes)]
    for axis in free:
        choices = [
            [*parts[:axis], count, *parts[axis + 1 :]]
            for parts in choices
            for most in [max(1, min(sizes[axis], ranks // math.prod(parts)))]
            for count in ([most] if axis == free[-1] else range(most, 0, -1))
        ]
    return tuple(
        min(choices, key=lambda cut: math.prod(-(-n // p) for n, p in zip(sizes, cut, strict=True)))
    )


def block_of(sizes: Sequence[int], layout: Sequence[int], rank: int) -> Block:
    """A rank's block, as a Grid of that layout has it. It is empty for a rank that idles."""
    if rank >= math.prod(layout):
        return nothing(tuple(sizes))
    place = map(int, np.unravel_index(rank, tuple(layout)))
    return tuple(
        slice(bound(n, parts, at), bound(n, parts, at + 1))
        for n, parts, at in zip(sizes, layout, place, strict=True)
    )


def pencil(comm: MPI.Comm, sizes: Sequence[int], whole: Collection[int]) -> Block:
    """This rank's block of an array that is whole along the axes `whole`."""
    return block_of(sizes, pencil_layout(sizes, comm.size, whole), comm.rank)


class Redistribution(Owner):
    """Copies each point from the rank whose `source` block has it to those whose `target` has.

    Each rank names its own two blocks, in one numbering. They need not cover the same points:
    what no source holds is left as it is, so a larger target pads, and a smaller one crops.
    Making it and using it are collective. Arrays are C-contiguous, and the two do not overlap.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        source: Block,
        target: Block,
        leading: Sequence[int] = (),
        dtype: DTypeLike = np.complex128,
    ) -> None:
        self.comm, self.source, self.target = comm, source, target
        self.leading, self.dtype = tuple(leading), np.dtype(dtype)
        self.source_shape = (*leading, *shape_of(source))
        self.target_shape = (*leading, *shape_of(target))
        blocks = comm.allgather((source, target))
        # Each rank starts with its neighbour, so that they do not all address rank 0 at once.
        peers = [(comm.rank + shift) % comm.size for shift in range(1, comm.size)]
        self._types: list[MPI.Datatype] = []
        self._leaving = self._parts(source, [(peer, blocks[peer][1]) for peer in peers])
        self._arriving = self._parts(target, [(peer, blocks[peer][0]) for peer in peers[::-1]])
        own = _overlap(source, target)
        self._own = own and ((..., *within(own, source)), (..., *within(own, target)))

    def forward(self, source: np.ndarray, target: np.ndarray) -> None:
        self._check(source, target)
        requests = self._start(source, self._leaving, target, self._arriving)
        if self._own:
            target[self._own[1]] = source[self._own[0]]
        MPI.Request.Waitall(requests)

    def backward(self, target: np.ndarray, source: np.ndarray) -> None:
        """The way back, for targets that share no point."""
        self._check(source, target)
        requests = self._start(target, self._arriving, source, self._leaving)
        if self._own:
            source[self._own[0]] = target[self._own[1]]
        MPI.Request.Waitall(requests)

    def destroy(self) -> None:
        for datatype in self.__dict__.get("_types", []):
            datatype.Free()
        super().destroy()

    def _parts(self, own: Block, others: list[tuple[int, Block]]) -> list[tuple[int, MPI.Datatype]]:
        parts = []
        for peer, other in others:
            if shared := _overlap(own, other):
                element = from_numpy_dtype(self.dtype)
                count = math.prod(self.leading)
                datatype = element.Create_subarray(
                    (count, *shape_of(own)),
                    (count, *shape_of(shared)),
                    (0, *(part.start for part in within(shared, own))),
                ).Commit()
                element.Free()
                self._types.append(datatype)
                parts.append((peer, datatype))
        return parts

    def _start(
        self,
        read: np.ndarray,
        leaving: list[tuple[int, MPI.Datatype]],
        written: np.ndarray,
        arriving: list[tuple[int, MPI.Datatype]],
    ) -> list[MPI.Request]:
        tally["messages"] += len(leaving)
        tally["bytes"] += sum(datatype.size for _, datatype in leaving)
        return [
            *(self.comm.Irecv([written, 1, datatype], peer, _TAG) for peer, datatype in arriving),
            *(self.comm.Isend([read, 1, datatype], peer, _TAG) for peer, datatype in leaving),
        ]

    def _check(self, source: np.ndarray, target: np.ndarray) -> None:
        """MPI would read or write past the end of a wrong array."""
        for array, shape in ((source, self.source_shape), (target, self.target_shape)):
            if array.shape != shape or array.dtype != self.dtype or not array.flags.c_contiguous:
                raise ValueError(f"expected a contiguous {self.dtype} array of shape {shape}")


def _overlap(first: Block, second: Block) -> Block | None:
    shared = overlap(first, second)
    return shared if all(shape_of(shared)) else None
