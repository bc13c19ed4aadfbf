"""Reading a result file in one process, without MPI. docs/file-format.md has the format."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from parsob.case import from_toml
from parsob.case.spec import Units
from parsob.errors import InputError, MachineError, ParsobError
from parsob.solution import Block, Step
from parsob.storage import checksum
from parsob.storage.arrays import (
    HDF5_ERRORS,
    FileArray,
    check_small,
    check_sums,
    corrupt,
    damage_named,
    mesh_from,
    read_group,
    sums,
)
from parsob.storage.heaps import heaps_are_whole
from parsob.storage.record import Record

FORMAT_VERSION = 1
TEXTS = ("case", "summary", "mesh", "progress")
UNIT_ATTRIBUTES = {"length": "length_unit_m", "energy": "energy_unit_j", "mass": "mass_unit_kg"}
_SIGNATURE = b"\x89HDF\r\n\x1a\n"


@dataclass(frozen=True)
class Result(Record):
    """An open result. In a mixture, `psi` and `potential` have a leading component axis."""

    path: Path
    psi: h5py.Dataset
    potential: h5py.Dataset | None  # None if the stored case alone gives V
    checksums: dict[str, int]

    @property
    def record(self) -> Record:
        """What outlives the open file, but for the fields of its groups: see `held_record`."""
        return Record(**{field.name: getattr(self, field.name) for field in fields(Record)})

    @property
    def components(self) -> int:
        return self.psi.shape[0] if self.mixture else 1

    @cached_property
    def arrays(self) -> dict[str, FileArray]:
        """Every large array, by its name in the file."""
        own = {"psi": self.psi, "potential": self.potential}
        arrays = {n: FileArray(self.path, d, self.mesh) for n, d in own.items() if d is not None}
        for name, group in self.groups.items():
            arrays |= {f"{name}/{key}": array for key, array in group.fields.items()}
        return arrays

    def read(self, name: str, component: int, slab: Block) -> np.ndarray:
        """One component of "psi" or "potential" on a small block."""
        return FileArray(self.path, getattr(self, name), self.mesh).part(component, slab)


@contextmanager
def open_result(path: str | os.PathLike[str], *, verify: bool = True) -> Iterator[Result]:
    """Raises InputError for any file but a whole result.

    With `verify=False` the large arrays go unchecked, and only the slices taken are read.
    """
    path = Path(path)
    with open_to_read(path) as file:
        with damage_named(path):
            result = _read(path, file)
        if verify:
            check_sums(result, sums(result))
        yield result


def open_hdf5(path: Path, mode: str, **options: Any) -> h5py.File:
    """Without locks, which fail on NFS and Lustre; no file changes once it has its name."""
    try:
        return h5py.File(path, mode, locking=False, **options)
    except (OSError, ValueError) as error:
        # HDF5 is too old for the choice, or this process has the file open with locks.
        if "locking" not in str(error) and "lock file" not in str(error):
            raise
    try:
        return h5py.File(path, mode, **options)
    except OSError as error:
        if "lock" not in str(error):
            raise
        raise MachineError(
            f"HDF5 cannot lock {path}: another program is writing to it, or its file system has "
            "no locks. parsob needs none: set HDF5_USE_FILE_LOCKING=FALSE."
        ) from error


def open_to_read(path: Path) -> h5py.File:
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a parsob result: it is not a regular file.")
        with path.open("rb") as stream:
            head = stream.read(64)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    try:
        return open_hdf5(path, "r")
    except ParsobError:
        raise
    except HDF5_ERRORS as error:
        if not head:
            raise InputError(f"{path} is empty, not a parsob result.") from error
        if not _SIGNATURE.startswith(head[:8]):
            raise InputError(f"{path} is not a parsob result: it is not an HDF5 file.") from error
        if "truncated" in str(error) or len(head) < 64:
            raise InputError(
                f"{path} is truncated: it ends after {path.stat().st_size} bytes. "
                "If it is a copy, copy it again."
            ) from error
        raise corrupt(path, f"HDF5 cannot open it ({error})") from error


def _read(path: Path, file: h5py.File) -> Result:
    attributes = file.attrs
    # Listing them fails if their storage is damaged, which `get` would pass off as absence.
    ours = "format_version" in list(attributes)
    with path.open("rb") as stream:
        if ours and not heaps_are_whole(file, stream):
            raise corrupt(path, "the part that holds its texts is damaged")
    version = attributes["format_version"] if ours else None
    if isinstance(version, np.integer) and version > FORMAT_VERSION:
        raise InputError(
            f"{path} has the newer format version {version}, and this parsob reads up to "
            f"{FORMAT_VERSION}. Update parsob."
        )
    if not isinstance(version, np.integer) or "parsob_version" not in attributes:
        raise InputError(f"{path} is an HDF5 file, but not a parsob result.")
    checksums = checksum.from_text(attributes["checksums"])
    texts = {name: attributes[name] for name in (*TEXTS, *checksums.keys() & {"groups"})}
    check_small(path, checksums, texts)
    mesh = mesh_from(json.loads(texts["mesh"]))
    names = [*"xyz"[: len(mesh.points)], *(f"history/{name}" for name in Step._fields)]
    tables = {name: file[name][...] for name in names}
    check_small(path, checksums, tables)
    arrays = {name: file[name] for name in ("psi", "potential") if name in file}
    for name in ("psi", "potential"):
        if (name in arrays) != (name in checksums) or "psi" not in arrays:
            raise corrupt(path, f"`{name}` or its checksum is missing")
        if name in arrays and arrays[name].shape[-len(mesh.points) :] != mesh.points:
            raise corrupt(path, f"`{name}` does not have the grid's shape")
    columns = (tables[f"history/{name}"].tolist() for name in Step._fields)
    history = [
        Step(stage.decode(), tuple(points), energy, residual)
        for stage, points, energy, residual in zip(*columns, strict=True)
    ]
    units = None
    if UNIT_ATTRIBUTES["length"] in attributes:
        units = Units(
            **{field: float(attributes[name]) for field, name in UNIT_ATTRIBUTES.items()},
            transverse=tuple(attributes.get("transverse", np.empty(0)).tolist()),
        )
    return Result(
        path=path,
        summary=json.loads(texts["summary"]),
        document=from_toml(texts["case"]),
        mesh=mesh,
        history=history,
        progress=json.loads(texts["progress"]),
        units=units,
        mixture=arrays["psi"].ndim > len(mesh.points),
        psi=arrays["psi"],
        potential=arrays.get("potential"),
        checksums=checksums,
        groups={
            name: read_group(path, file, f"{name}/", layout, checksums)
            for name, layout in json.loads(texts.get("groups", "{}")).items()
        },
    )
