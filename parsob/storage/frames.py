"""The frames of a motion. Until it ends each waits in a file of its own, beside the result.

A checkpoint thus costs the same however many there are. The finished result takes them in.
"""

from __future__ import annotations

import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from parsob.case import to_toml
from parsob.errors import InputError
from parsob.mesh import Mesh
from parsob.runtime.collective import on_root, together
from parsob.solution import Block, Field, Group
from parsob.storage.arrays import FileArray
from parsob.storage.atomic import explained
from parsob.storage.group_file import open_group_file, write_group_file
from parsob.storage.result import open_to_read

if TYPE_CHECKING:
    from mpi4py import MPI

    from parsob.storage.result import Result

PREFIX = "frames/"


def group_name(index: int) -> str:
    return f"{PREFIX}{index:05d}"


def tag_of(document: Mapping[str, Any]) -> str:
    """Sets one case's files apart from another's. A run of the same case takes them over."""
    return (
        f"{zlib.crc32(to_toml({k: v for k, v in document.items() if k != 'solver'}).encode()):08x}"
    )


class FramesInMemory:
    def __init__(self) -> None:
        self._frames: dict[int, Group[Field]] = {}

    def put(self, index: int, frame: Group[Field]) -> None:
        self._frames[index] = frame

    def groups(self, count: int) -> dict[str, Group[Any]]:
        return {group_name(index): self._frames[index] for index in range(count)}

    def discard(self) -> None:
        self._frames.clear()


class FrameFiles:
    """All methods are collective."""

    def __init__(self, comm: MPI.Comm, result: Path, tag: str) -> None:
        self._comm, self.folder, self.tag = comm, result.with_name(f"{result.name}.frames"), tag

    def path(self, index: int) -> Path:
        return self.folder / f"{self.tag}-{index:05d}.h5"

    def put(self, index: int, frame: Group[Field]) -> None:
        with explained(self.folder):
            on_root(self._comm, lambda: self.folder.mkdir(exist_ok=True))
        write_group_file(self.path(index), self._comm, frame)

    def groups(self, count: int) -> dict[str, Group[Any]]:
        """Of those that are still there, and whole. Their fields are read when they are needed."""
        found: dict[str, Group[Any]] = {}
        for index in range(count):
            with suppress(InputError), open_group_file(self.path(index), self._comm) as file:
                field: Any = _Waiting(self._comm, file.path, file.arrays["psi"].mesh)
                found[group_name(index)] = replace(file.group, fields={"psi": field})
        return found

    def discard(self) -> None:
        on_root(self._comm, self._discard)

    def _discard(self) -> None:
        with suppress(OSError):
            for path in self.folder.glob(f"{self.tag}-*.h5"):
                path.unlink()
            for draft in self.folder.glob(".parsob-*.partial"):  # of a run that was killed
                if not any(self.folder.glob("*.h5")):
                    for path in draft.iterdir():
                        path.unlink()
                    draft.rmdir()
            self.folder.rmdir()


@dataclass(frozen=True)
class _Waiting:
    """Opens its file for each block: there may be more frames than a process may have files."""

    comm: MPI.Comm
    path: Path
    mesh: Mesh

    def read(self, block: Block) -> np.ndarray:
        with together(self.comm), open_group_file(self.path, verify=False) as file:
            return file.arrays["psi"].read(block)


@dataclass(frozen=True)
class _Stored:
    """A frame that a result has taken in. Holding them all would make memory grow with time."""

    path: Path
    identity: tuple[int, int]
    name: str
    mesh: Mesh

    def read(self, block: Block) -> np.ndarray:
        if not self.path.exists() or _identity(self.path) != self.identity:
            raise InputError(
                f"The frames of this state are in {self.path}, which has since been replaced or "
                "removed. Use parsob.load on the file that holds them now."
            )
        with open_to_read(self.path) as file:
            return FileArray(self.path, file[self.name], self.mesh).read(block)


def _identity(path: Path) -> tuple[int, int]:
    return (status := path.stat()).st_size, status.st_mtime_ns


def frames_in(result: Path, groups: Mapping[str, Group[Any]]) -> dict[str, Group[Any]]:
    """The same frames, read on demand from the result that was just written."""
    found: dict[str, Group[Any]] = {}
    for name, group in groups.items():
        field = _Stored(result, _identity(result), f"{name}/psi", group.fields["psi"].mesh)
        found[name] = replace(group, fields={"psi": field})
    return found


def frames_of(result: Result) -> Iterator[Group[FileArray]]:
    """In one process: every stored field of a motion in turn, the last one included."""
    yield from (result.groups[name] for name in sorted(result.groups) if name.startswith(PREFIX))
    last, count = result.groups["evolution"], result.summary["evolution"]["frames"]
    if tag := result.progress.get("frames"):
        folder = result.path.with_name(f"{result.path.name}.frames")
        for index in range(count):
            with _if_there(folder / f"{tag}-{index:05d}.h5") as frame:
                if frame and frame.notes["time"] < last.notes["time"]:
                    yield frame
    yield last


@contextmanager
def _if_there(path: Path) -> Iterator[Group[FileArray] | None]:
    if not path.exists():
        yield None
        return
    with open_group_file(path) as file:
        yield file.group
