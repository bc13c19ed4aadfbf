"""Writing a file from all ranks. docs/file-format.md has the format.

Rank 0 lays the file out and claims its room on the disk; fill.py fills in the arrays; rank 0
adds the checksums. So only plain data goes through MPI-IO, into room that is already there.
"""

from __future__ import annotations

import json
import math
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import h5py
import numpy as np

from parsob import __version__
from parsob.case import to_toml
from parsob.errors import InputError
from parsob.mesh import AXIS_NAMES
from parsob.runtime.alone import Alone
from parsob.runtime.blocks import HeldField, nothing
from parsob.runtime.collective import on_root
from parsob.solution import Field, Group, StoredField
from parsob.storage import checksum, mpi_io
from parsob.storage.atomic import claim_room, sync
from parsob.storage.fill import as_os_error, fill
from parsob.storage.record import Record
from parsob.storage.result import FORMAT_VERSION, UNIT_ATTRIBUTES, open_hdf5
from parsob.storage.stored import open_shared

if TYPE_CHECKING:
    from mpi4py import MPI

Arrays = Mapping[str, StoredField]  # "psi" and perhaps "potential"

# The oldest layout whose metadata has checksums. Later ones mark a file as open for writing.
_LAYOUT = ("v108", "v108")
_METADATA_BYTES, _BYTES_A_DATASET = 2**15, 2**10


class _Array(NamedTuple):
    values: StoredField
    dtype: np.dtype
    axes: dict[str, int]  # the dataset that numbers each axis, and its length


@dataclass
class Contents:
    """What goes into a file, by its name there."""

    attributes: dict[str, Any] = field(default_factory=dict)  # without checksums
    texts: dict[str, str] = field(default_factory=dict)
    tables: dict[str, np.ndarray] = field(default_factory=dict)
    arrays: dict[str, _Array] = field(default_factory=dict)
    room_to_spare: int = 0  # bytes, for the texts that come last

    def add(self, comm: MPI.Comm, prefix: str, group: Group[Any]) -> dict[str, Any]:
        """Collective. Returns the layout from which `read_group` makes the group again."""
        self.tables |= {prefix + name: np.asarray(rows) for name, rows in group.tables.items()}
        meshes = {values.mesh for values in group.fields.values()}
        assert len(meshes) <= 1, "the fields of a group share its x, y and z"
        mesh = meshes.pop() if meshes else None
        if mesh:
            scales = {name: np.arange(length) for name, length in group.leading.items()}
            scales |= zip(AXIS_NAMES, mesh.axes, strict=False)
            for name, scale in scales.items():
                self.tables.setdefault(prefix + name, scale)
            axes = {prefix + name: len(scale) for name, scale in scales.items()}
            for name, values in group.fields.items():
                stored = HeldField(comm, values) if isinstance(values, Field) else values
                sample = stored.read(nothing(mesh.points))
                assert len(sample) == math.prod(group.leading.values()), f"{prefix}{name}"
                assert sample.dtype in (np.float64, np.complex128), f"{prefix}{name}"
                self.arrays[prefix + name] = _Array(stored, sample.dtype, axes)
        return {
            "mesh": asdict(mesh) if mesh else None,
            "leading": {name: int(length) for name, length in group.leading.items()},
            "fields": list(group.fields),
            "tables": list(group.tables),
            "notes": dict(group.notes),
        }

    @property
    def size(self) -> int:
        """At least that of the file."""
        small = sum(map(len, self.texts.values())) + sum(t.nbytes for t in self.tables.values())
        large = sum(a.dtype.itemsize * math.prod(a.axes.values()) for a in self.arrays.values())
        headers = _METADATA_BYTES + _BYTES_A_DATASET * (len(self.tables) + len(self.arrays))
        return headers + self.room_to_spare + small + large


def write_result(
    draft: Path,
    comm: MPI.Comm,
    record: Record,
    arrays: Arrays,
    final_summary: Callable[[], dict[str, Any]],
    *,
    serial: bool = False,
) -> str | None:
    """As `write_file`. `final_summary` is asked last, so that it can count the cost of writing."""
    contents = Contents(
        attributes={"format_version": FORMAT_VERSION, **_units(record)},
        texts={
            "case": to_toml(record.document),
            "mesh": json.dumps(asdict(record.mesh)),
            "progress": json.dumps(record.progress),
        },
        room_to_spare=len(json.dumps(record.summary)),
    )
    components = len(arrays["psi"].read(nothing(record.mesh.points)))
    leading = {"component": components} if record.mixture else {}
    contents.add(comm, "", Group(arrays, leading, _history_tables(record)))
    if record.groups:
        layouts = {name: contents.add(comm, f"{name}/", g) for name, g in record.groups.items()}
        contents.texts["groups"] = json.dumps(layouts)

    def last_texts() -> dict[str, str]:
        return {"summary": json.dumps(final_summary(), allow_nan=False)}

    return write_file(draft, comm, contents, last_texts, open_shared, serial=serial)


def write_file(
    draft: Path,
    comm: MPI.Comm,
    contents: Contents,
    last_texts: Callable[[], dict[str, str]],
    verified: Callable[[Path, MPI.Comm], AbstractContextManager[object]],
    *,
    serial: bool = False,
    read_back: bool = False,
) -> str | None:
    """Collective, and so are both functions. Returns why rank 0 wrote for all, if it did."""

    def verify(ranks: MPI.Comm) -> None:
        try:
            with verified(draft, ranks):
                pass
        except InputError as error:
            raise OSError("it does not read back as written, so the disk may be full") from error

    def attempt(*, at_once: bool) -> None:
        checksums = on_root(comm, _lay_out, draft, contents)
        claimed = on_root(comm, lambda: claim_room(draft, draft.stat().st_size))
        arrays = {name: array.values for name, array in contents.arrays.items()}
        checksums |= fill(draft, comm, arrays, at_once=at_once)
        on_root(comm, _seal, draft, last_texts(), checksums)
        if read_back or not claimed:  # the disk may have filled, which not every MPI-IO reports
            if at_once:
                verify(comm)
            else:
                on_root(comm, verify, Alone())

    on_root(comm, claim_room, draft, contents.size)
    reason = mpi_io.ASKED if serial else mpi_io.obstacle(draft, comm)
    if reason or comm.size == 1:
        attempt(at_once=False)
        return reason if comm.size > 1 else None
    try:
        attempt(at_once=True)
        return None
    except OSError as error:
        reason = f"writing through MPI-IO failed ({' '.join(str(error).split())})"
    on_root(comm, draft.unlink)  # HDF5 may still hold the file that it could not close
    attempt(at_once=False)
    on_root(comm, mpi_io.remember_failure, draft, reason)
    return reason


def _lay_out(draft: Path, contents: Contents) -> dict[str, int]:
    claim_room(draft, contents.size)  # HDF5 does not recover from a failed write
    with _opened(draft, "w", libver=_LAYOUT) as file:
        file.attrs.update(**contents.attributes, **contents.texts, **_versions())
        for name, table in contents.tables.items():
            file[name] = table
        for scale in {scale: None for array in contents.arrays.values() for scale in array.axes}:
            file[scale].make_scale(scale.rpartition("/")[2])
        for name, array in contents.arrays.items():
            dataset = _unfilled(file, name, tuple(array.axes.values()), array.dtype)
            for axis, scale in zip(dataset.dims, array.axes, strict=True):
                axis.attach_scale(file[scale])
                axis.label = scale.rpartition("/")[2]
    return {name: checksum.of_text(text) for name, text in contents.texts.items()} | {
        name: checksum.of_table(table) for name, table in contents.tables.items()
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


def _seal(draft: Path, texts: dict[str, str], checksums: dict[str, int]) -> None:
    checksums = checksums | {name: checksum.of_text(text) for name, text in texts.items()}
    with _opened(draft, "r+", libver=_LAYOUT) as file:
        file.attrs.update(**texts, checksums=checksum.to_text(checksums))
    sync(draft)


@contextmanager
def _opened(draft: Path, mode: str, **options: Any) -> Iterator[h5py.File]:
    with as_os_error(), open_hdf5(draft, mode, **options) as file:
        yield file
