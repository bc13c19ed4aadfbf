"""Writing a result file from all ranks. docs/file-format.md has the format.

Rank 0 lays the file out and claims its room on the disk; all ranks fill in the arrays; rank 0
adds the checksums. So only plain data goes through MPI-IO, into room that is already there.
"""

from __future__ import annotations

import json
import math
import os
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np

from parsob import __version__
from parsob.case import to_toml
from parsob.errors import InputError
from parsob.mesh import AXIS_NAMES
from parsob.runtime.blocks import nothing, share, slabs
from parsob.runtime.collective import highest, on_root, together
from parsob.solution import Block, StoredField
from parsob.storage import checksum
from parsob.storage.atomic import claim_room, sync
from parsob.storage.record import Record
from parsob.storage.result import FORMAT_VERSION, UNIT_ATTRIBUTES, open_hdf5
from parsob.storage.stored import open_shared

if TYPE_CHECKING:
    from mpi4py import MPI

Arrays = Mapping[str, StoredField]  # "psi" and perhaps "potential"

# The oldest layout whose metadata has checksums. Later ones mark a file as open for writing.
_LAYOUT = ("v108", "v108")
_METADATA_BYTES = 2**15


def takes_turns(comm: MPI.Comm) -> bool:
    """Collective: whether some rank's h5py is serial, so that the ranks write one at a time."""
    return comm.size > 1 and bool(highest(comm, not h5py.get_config().mpi))


def write_result(
    draft: Path,
    comm: MPI.Comm,
    record: Record,
    arrays: Arrays,
    final_summary: Callable[[], dict[str, Any]],
) -> None:
    """Collective. `final_summary` is asked last, so that it can count the cost of writing."""
    samples = {name: array.read(nothing(record.mesh.points)) for name, array in arrays.items()}
    checksums = on_root(comm, _lay_out, draft, record, samples)
    claimed = on_root(comm, lambda: claim_room(draft, draft.stat().st_size))
    require_shared(draft, comm)
    fill = _fill_in_turns if comm.size == 1 or takes_turns(comm) else _fill_at_once
    sums = dict.fromkeys(arrays, 0)
    fill(draft, comm, record, arrays, sums)
    with together(comm):
        sync(draft)  # each node has a cache of its own
    totals = {name: comm.allreduce(part) % checksum.MODULUS for name, part in sums.items()}
    on_root(comm, _seal, draft, final_summary(), checksums | totals)
    if not claimed:  # then the disk may have filled, which not every MPI-IO reports
        try:
            with open_shared(draft, comm):
                pass
        except InputError as error:
            raise OSError("it does not read back as written, so the disk may be full") from error


def require_shared(draft: Path, comm: MPI.Comm) -> None:
    with together(comm):
        if not draft.exists():
            raise InputError(
                f"Rank {comm.rank} on {os.uname().nodename} does not see what rank 0 writes in "
                f"{draft.parent.parent}. Put the result on a file system that all nodes share."
            )


def _lay_out(draft: Path, record: Record, samples: Mapping[str, np.ndarray]) -> dict[str, int]:
    points = record.mesh.points
    texts = {
        "case": to_toml(record.document),
        "mesh": json.dumps(asdict(record.mesh)),
        "progress": json.dumps(record.progress),
    }
    tables = dict(zip(AXIS_NAMES, record.mesh.axes, strict=False)) | _history_tables(record)
    size = _METADATA_BYTES + sum(map(len, texts.values())) + len(json.dumps(record.summary))
    size += sum(table.nbytes for table in tables.values())
    size += sum(len(sample) * sample.itemsize * math.prod(points) for sample in samples.values())
    claim_room(draft, size)  # HDF5 does not recover from a failed write, so it must meet none

    with _opened(draft, "w", libver=_LAYOUT) as file:
        file.attrs.update(format_version=FORMAT_VERSION, **texts, **_versions(), **_units(record))
        for name, table in tables.items():
            file[name] = table
        scales = list(AXIS_NAMES[: len(points)])
        if record.mixture:
            file["component"] = np.arange(len(samples["psi"]))
            scales.insert(0, "component")
        for name in scales:
            file[name].make_scale(name)
        for name, sample in samples.items():
            shape = (len(sample), *points) if record.mixture else points
            dataset = _unfilled(file, name, shape, sample.dtype)
            for axis, scale in zip(dataset.dims, scales, strict=True):
                axis.attach_scale(file[scale])
                axis.label = scale
    return {name: checksum.of_text(text) for name, text in texts.items()} | {
        name: checksum.of_table(table) for name, table in tables.items()
    }


def _unfilled(file: h5py.File, name: str, shape: tuple[int, ...], dtype: np.dtype) -> h5py.Dataset:
    """A contiguous dataset that has its place in the file at once, and is not zeroed first."""
    plist = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    plist.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    plist.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    kind, space = h5py.h5t.py_create(dtype), h5py.h5s.create_simple(shape)
    return h5py.Dataset(h5py.h5d.create(file.id, name.encode(), kind, space, dcpl=plist))


def _history_tables(record: Record) -> dict[str, np.ndarray]:
    steps, dimension = record.history, len(record.mesh.points)
    return {
        "history/stage": np.array([step.stage for step in steps], "S"),
        "history/points": np.array([step.points for step in steps], "i8").reshape(-1, dimension),
        "history/energy_per_particle": np.array([s.energy_per_particle for s in steps], "f8"),
        "history/residual": np.array([step.residual for step in steps], "f8"),
    }


def _units(record: Record) -> dict[str, Any]:
    if record.units is None:
        return {}
    units = {name: getattr(record.units, field) for field, name in UNIT_ATTRIBUTES.items()}
    return units | ({"transverse": record.units.transverse} if record.units.transverse else {})


def _versions() -> dict[str, str]:
    versions = {"parsob_version": __version__, "hdf5_version": h5py.version.hdf5_version}
    for name in ("numpy", "h5py", "mpi4py", "petsc4py"):
        if name in sys.modules:
            versions[f"{name}_version"] = sys.modules[name].__version__
    return versions


def _fill_at_once(
    draft: Path, comm: MPI.Comm, record: Record, arrays: Arrays, sums: dict[str, int]
) -> None:
    """Each rank writes a contiguous run of planes, however the field is spread over the ranks."""
    points = record.mesh.points
    mine = list(slabs(share(points, comm.rank, comm.size)))
    rounds = highest(comm, len(mine))
    with together(comm), _as_os_error():
        file = h5py.File(draft, "r+", driver="mpio", comm=comm)
    try:
        for slab in mine + [nothing(points)] * (rounds - len(mine)):
            _put(file, comm, record, arrays, slab, sums)
    finally:
        with together(comm), _as_os_error():
            file.close()


def _fill_in_turns(
    draft: Path, comm: MPI.Comm, record: Record, arrays: Arrays, sums: dict[str, int]
) -> None:
    points = record.mesh.points
    for writer in range(comm.size):
        file = None
        with together(comm), _as_os_error():
            if comm.rank == writer:
                file = open_hdf5(draft, "r+")
        try:
            for slab in slabs(share(points, writer, comm.size)):
                _put(file, comm, record, arrays, slab if file else nothing(points), sums)
        finally:
            with together(comm), _as_os_error():
                if file:
                    file.close()


def _put(
    file: h5py.File,
    comm: MPI.Comm,
    record: Record,
    arrays: Arrays,
    slab: Block,
    sums: dict[str, int],
) -> None:
    """Writes one slab of each array, and adds its part to their checksums."""
    for name, array in arrays.items():
        values = array.read(slab)
        with together(comm), _as_os_error():
            if values.size:
                for j, component in enumerate(values):
                    file[name][(j, *slab) if record.mixture else slab] = component
                shape = (len(values), *record.mesh.points)
                sums[name] += checksum.of_block(values, (slice(0, len(values)), *slab), shape)


def _seal(draft: Path, summary: dict[str, Any], checksums: dict[str, int]) -> None:
    text = json.dumps(summary, allow_nan=False)
    checksums = checksums | {"summary": checksum.of_text(text)}
    with _opened(draft, "r+", libver=_LAYOUT) as file:
        file.attrs["summary"] = text
        file.attrs["checksums"] = json.dumps({k: f"{v:x}" for k, v in checksums.items()})
    sync(draft)


@contextmanager
def _opened(draft: Path, mode: str, **options: Any) -> Iterator[h5py.File]:
    with _as_os_error(), open_hdf5(draft, mode, **options) as file:
        yield file


@contextmanager
def _as_os_error() -> Iterator[None]:
    """h5py reports a failed flush or close as a plain RuntimeError."""
    try:
        yield
    except RuntimeError as error:
        if type(error) is not RuntimeError:
            raise
        raise OSError(str(error)) from error
