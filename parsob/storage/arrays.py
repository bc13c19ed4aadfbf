"""The arrays and groups of an open file, read in one process and checked against checksums."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import h5py
import numpy as np

from parsob.errors import InputError, ParsobError
from parsob.mesh import AXIS_NAMES, Mesh
from parsob.runtime.blocks import explicit, shape_of, share, slabs, within
from parsob.solution import Block, Group
from parsob.storage import checksum

HDF5_ERRORS = (OSError, KeyError, ValueError, TypeError, RuntimeError, AttributeError)


@dataclass(frozen=True)
class FileArray:
    """A StoredField for one process. Its first axis runs over all the dataset's leading axes."""

    path: Path
    dataset: h5py.Dataset
    mesh: Mesh

    @property
    def leading(self) -> tuple[int, ...]:
        return self.dataset.shape[: -len(self.mesh.points)]

    @property
    def count(self) -> int:
        return math.prod(self.leading)

    def part(self, index: int, slab: Block) -> np.ndarray:
        """One component or mode on a small block."""
        with damage_named(self.path):
            return self.dataset[(*np.unravel_index(index, self.leading), *slab)]

    def read(self, block: Block) -> np.ndarray:
        block = explicit(block, self.mesh.points)
        values = np.empty((self.count, *shape_of(block)), self.dataset.dtype)
        for index, one in enumerate(values):
            for slab in slabs(block):
                one[within(slab, block)] = self.part(index, slab)
        return values

    def sum(self, rank: int, size: int) -> int:
        shape = (self.count, *self.mesh.points)
        return sum(
            checksum.of_block(self.part(j, slab)[None], (slice(j, j + 1), *slab), shape)
            for j in range(self.count)
            for slab in slabs(share(self.mesh.points, rank, size))
        )


class Checked(Protocol):
    """An open file whose large arrays have checksums."""

    @property
    def path(self) -> Path: ...

    @property
    def arrays(self) -> Mapping[str, FileArray]: ...

    @property
    def checksums(self) -> Mapping[str, int]: ...


def sums(file: Checked, rank: int = 0, size: int = 1) -> dict[str, int]:
    """One rank's part of the checksum of each array."""
    return {name: array.sum(rank, size) for name, array in file.arrays.items()}


def check_sums(file: Checked, found: Mapping[str, int]) -> None:
    for name, value in found.items():
        if value % checksum.MODULUS != file.checksums[name]:
            raise corrupt(file.path, f"the checksum of `{name}` does not match")


def check_small(path: Path, checksums: Mapping[str, int], items: Mapping[str, Any]) -> None:
    for name, item in items.items():
        found = checksum.of_text(item) if isinstance(item, str) else checksum.of_table(item)
        if found != checksums[name]:
            raise corrupt(path, f"the checksum of `{name}` does not match")


def read_group(
    path: Path, file: h5py.File, prefix: str, layout: dict[str, Any], checksums: Mapping[str, int]
) -> Group[FileArray]:
    """Verifies all but the fields' values. `layout` is what `Contents.add` returned."""
    fields, axes = {}, ""
    if layout["fields"]:
        mesh = mesh_from(layout["mesh"])
        axes = AXIS_NAMES[: len(mesh.points)]
        for name in layout["fields"]:
            fields[name] = FileArray(path, file[prefix + name], mesh)
            if fields[name].dataset.shape != (*layout["leading"].values(), *mesh.points):
                raise corrupt(path, f"`{prefix}{name}` does not have the grid's shape")
    small = {prefix + name: file[prefix + name][...] for name in (*layout["tables"], *axes)}
    check_small(path, checksums, small)
    tables = {name: small[prefix + name] for name in layout["tables"]}
    return Group(fields, layout["leading"], tables, layout["notes"])


def mesh_from(lists: Mapping[str, list[Any]]) -> Mesh:
    return Mesh(**{name: tuple(values) for name, values in lists.items()})


@contextmanager
def damage_named(path: Path) -> Iterator[None]:
    try:
        yield
    except ParsobError:
        raise
    except HDF5_ERRORS as error:
        raise corrupt(path, f"a part of it cannot be read ({error})") from error


def corrupt(path: Path, cause: str) -> InputError:
    return InputError(f"{path} is corrupt: {cause}. Use another copy, or solve again.")
