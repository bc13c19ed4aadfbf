"""Rectangular parts of a grid: cutting them up, and moving them between ranks."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import TYPE_CHECKING

import numpy as np

from parsob.mesh import Mesh
from parsob.runtime.collective import together
from parsob.solution import Block, Field, StoredField

if TYPE_CHECKING:
    from mpi4py import MPI

SLAB_POINTS = 2**18  # bounds every copy and transfer, far below the 2 GB at which MPI-IO fails


def whole(points: Sequence[int]) -> Block:
    return tuple(slice(0, n) for n in points)


def nothing(points: Sequence[int]) -> Block:
    return (slice(0, 0),) * len(points)


def explicit(block: Block, points: Sequence[int]) -> Block:
    """The same block with plain integers for all bounds."""
    ranges = (range(n)[part] for part, n in zip(block, points, strict=True))
    return tuple(slice(r.start, r.start + len(r)) for r in ranges)


def shape_of(block: Block) -> tuple[int, ...]:
    return tuple(max(part.stop - part.start, 0) for part in block)


def within(part: Block, block: Block) -> Block:
    """Where `part` lies in an array that holds `block`."""
    return tuple(
        slice(p.start - b.start, p.stop - b.start) for p, b in zip(part, block, strict=True)
    )


def overlap(one: Block, other: Block) -> Block:
    return tuple(
        slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(one, other, strict=True)
    )


def cropped(block: Block, box: Block) -> Block:
    """What `block` has of `box`, as a part of an array that holds `box`."""
    shared = overlap(block, box)
    return within(shared, box) if all(shape_of(shared)) else nothing(shape_of(box))


def share(points: Sequence[int], rank: int, size: int) -> Block:
    """A rank's run of planes across the first axis; empty for a surplus rank."""
    planes = slice(points[0] * rank // size, points[0] * (rank + 1) // size)
    return (planes, *whole(points[1:]))


def slabs(block: Block, limit: int = SLAB_POINTS) -> Iterator[Block]:
    """Parts of at most `limit` points that tile the block, in the order of its memory."""
    shape = shape_of(block)
    if 0 in shape:
        return
    first, plane = block[0], math.prod(shape[1:])
    if plane <= limit:
        for start in range(first.start, first.stop, limit // plane):
            yield (slice(start, min(start + limit // plane, first.stop)), *block[1:])
    else:
        for start in range(first.start, first.stop):
            for rest in slabs(block[1:], limit):
                yield (slice(start, start + 1), *rest)


def fetch(comm: MPI.Comm, field: Field, wanted: Block) -> np.ndarray:
    """Collective: each rank gets any block of a distributed field, as [component, x, y, z]."""
    held, wanted = explicit(field.block, field.mesh.points), explicit(wanted, field.mesh.points)
    components, dtype = field.values.shape[0], field.values.dtype
    with together(comm):
        result = np.empty((components, *shape_of(wanted)), dtype)
    for slab in slabs(overlap(held, wanted)):
        result[(..., *within(slab, wanted))] = field.values[(..., *within(slab, held))]
    all_held, all_wanted = zip(*comm.allgather((held, wanted)), strict=True)
    for shift in range(1, comm.size):
        target, source = (comm.rank + shift) % comm.size, (comm.rank - shift) % comm.size
        for outgoing, incoming in zip_longest(
            slabs(overlap(held, all_wanted[target])), slabs(overlap(all_held[source], wanted))
        ):
            if outgoing:
                sent = np.ascontiguousarray(field.values[(..., *within(outgoing, held))])
                request = comm.Isend(sent.view(np.float64), dest=target)
            if incoming:
                received = np.empty((components, *shape_of(incoming)), dtype)
                comm.Recv(received.view(np.float64), source=source)
                result[(..., *within(incoming, wanted))] = received
            if outgoing:
                request.Wait()
    return result


@dataclass(frozen=True)
class HeldField:
    """A distributed field in memory, as a StoredField."""

    comm: MPI.Comm
    field: Field

    @property
    def mesh(self) -> Mesh:
        return self.field.mesh

    def read(self, block: Block) -> np.ndarray:
        return fetch(self.comm, self.field, block)


def hold(comm: MPI.Comm, stored: StoredField) -> Field:
    """Collective: reads a stored field into memory, a share on each rank."""
    block = share(stored.mesh.points, comm.rank, comm.size)
    return Field(stored.mesh, block, stored.read(block))
