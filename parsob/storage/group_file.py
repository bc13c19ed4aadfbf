"""A Group in a file of its own, such as one frame of a motion. Its datasets lie at the top."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from parsob.errors import InputError
from parsob.runtime.collective import on_root, together
from parsob.solution import Group
from parsob.storage import checksum
from parsob.storage.arrays import (
    FileArray,
    check_small,
    check_sums,
    corrupt,
    damage_named,
    read_group,
    sums,
)
from parsob.storage.atomic import explained, publish, staged
from parsob.storage.heaps import heaps_are_whole
from parsob.storage.result import open_to_read
from parsob.storage.stored import verify_together
from parsob.storage.write import Contents, write_file

if TYPE_CHECKING:
    from mpi4py import MPI


@dataclass(frozen=True)
class GroupFile:
    path: Path
    group: Group[FileArray]
    checksums: dict[str, int]

    @property
    def arrays(self) -> Mapping[str, FileArray]:
        return self.group.fields


def write_group_file(path: str | os.PathLike[str], comm: MPI.Comm, group: Group[Any]) -> None:
    """Collective. The file appears whole or not at all, and replaces one of that name."""
    with explained(path), ExitStack() as stack:
        draft = on_root(comm, stack.enter_context, staged(path, ".h5"))
        write_draft(draft, comm, group)
        on_root(comm, publish, draft, path)


def write_draft(
    draft: Path, comm: MPI.Comm, group: Group[Any], *, read_back: bool = False
) -> str | None:
    """As `write_file`."""
    contents = Contents()
    contents.texts["group"] = json.dumps(contents.add(comm, "", group))
    return write_file(draft, comm, contents, dict, open_group_file, read_back=read_back)


@contextmanager
def open_group_file(
    path: str | os.PathLike[str], comm: MPI.Comm | None = None, *, verify: bool = True
) -> Iterator[GroupFile]:
    """In one process, or with `comm` on all its ranks, which then read through FileField."""
    path = Path(path)
    with ExitStack() as stack:
        if comm is None:
            opened = _read(path, stack)
            if verify:
                check_sums(opened, sums(opened))
        else:
            with together(comm):
                opened = _read(path, stack)
            if verify:
                verify_together(comm, opened)
        yield opened


def _read(path: Path, stack: ExitStack) -> GroupFile:
    file = stack.enter_context(open_to_read(path))
    with damage_named(path), path.open("rb") as stream:
        if "group" not in list(file.attrs):
            raise InputError(f"{path} is an HDF5 file, but not a field that parsob stored.")
        if not heaps_are_whole(file, stream):
            raise corrupt(path, "the part that holds its texts is damaged")
        checksums, text = checksum.from_text(file.attrs["checksums"]), file.attrs["group"]
        check_small(path, checksums, {"group": text})
        return GroupFile(path, read_group(path, file, "", json.loads(text), checksums), checksums)
