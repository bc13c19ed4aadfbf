"""Filling the arrays of a file that is laid out: all ranks at once, or rank 0 for all."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import h5py
import numpy as np

from parsob.runtime.blocks import SLAB_POINTS, nothing, shape_of, share, slabs
from parsob.runtime.collective import highest, together
from parsob.solution import Block, StoredField
from parsob.storage import checksum
from parsob.storage.atomic import sync
from parsob.storage.mpi_io import plain_name
from parsob.storage.result import open_hdf5

if TYPE_CHECKING:
    from mpi4py import MPI

_LAYERS_A_SLAB = 4  # of more components or modes than this, a slab has fewer points


def fill(
    draft: Path, comm: MPI.Comm, arrays: Mapping[str, StoredField], *, at_once: bool
) -> dict[str, int]:
    """Collective: writes each array into the dataset of its name, and returns their checksums."""
    file, put = None, _put_own if at_once else _put_through_root
    with ExitStack() as stack:
        with together(comm):
            name = stack.enter_context(plain_name(draft)) if at_once else None
        with together(comm), as_os_error():
            if at_once:
                file = h5py.File(name, "r+", driver="mpio", comm=comm)
            elif comm.rank == 0:
                file = open_hdf5(draft, "r+")
        try:
            sums = {key: _fill_one(comm, put, file, key, array) for key, array in arrays.items()}
        finally:
            with together(comm), as_os_error():
                if file is not None:
                    file.close()
    with together(comm):
        if file is not None:
            sync(draft)  # each node has a cache of its own
    return {key: comm.allreduce(part) % checksum.MODULUS for key, part in sums.items()}


def _fill_one(
    comm: MPI.Comm, put: Callable[..., None], file: h5py.File | None, name: str, array: StoredField
) -> int:
    """Each rank takes a contiguous run of planes, however the field is spread over the ranks."""
    points = array.mesh.points
    layers = len(array.read(nothing(points)))
    limit = max(SLAB_POINTS * _LAYERS_A_SLAB // max(layers, _LAYERS_A_SLAB), 1)
    mine, total = list(slabs(share(points, comm.rank, comm.size), limit)), 0
    for slab in mine + [nothing(points)] * (highest(comm, len(mine)) - len(mine)):
        values = array.read(slab)
        with together(comm):
            values = np.ascontiguousarray(values)
            if values.size:
                total += checksum.of_block(values, (slice(0, layers), *slab), (layers, *points))
        put(comm, file, name, slab, values)
    return total


def _put_own(comm: MPI.Comm, file: h5py.File, name: str, slab: Block, values: np.ndarray) -> None:
    with together(comm):
        _store(file, name, slab, values)


def _put_through_root(
    comm: MPI.Comm, file: h5py.File | None, name: str, slab: Block, values: np.ndarray
) -> None:
    """One message a slab. After a failed write rank 0 still takes them all, so no rank waits."""
    parts = comm.allgather(slab)
    shapes = [(len(values), *shape_of(part)) for part in parts] if comm.rank == 0 else []
    with together(comm):
        room = np.empty(max(map(np.prod, shapes[1:]), default=0), values.dtype)
    if comm.rank and values.size:
        comm.Ssend(values.view(np.float64), dest=0)
    with together(comm):
        failure = None
        for rank, shape in enumerate(shapes):
            if rank:
                values = room[: np.prod(shape)].reshape(shape)
                if values.size:
                    comm.Recv(values.view(np.float64), source=rank)
            try:
                if failure is None:
                    _store(file, name, parts[rank], values)
            except Exception as error:
                failure = error
        if failure:
            raise failure


def _store(file: h5py.File, name: str, slab: Block, values: np.ndarray) -> None:
    if values.size:
        with as_os_error():
            dataset = file[name]
            for index, one in zip(np.ndindex(dataset.shape[: -len(slab)]), values, strict=True):
                dataset[(*index, *slab)] = one


@contextmanager
def as_os_error() -> Iterator[None]:
    """h5py reports a failed flush or close as a plain RuntimeError, and some as ValueError."""
    try:
        yield
    except (RuntimeError, ValueError) as error:
        if type(error) not in (RuntimeError, ValueError):
            raise
        raise OSError(str(error)) from error
