"""Where a run's checkpoints and its result go, without destroying an earlier result."""

from __future__ import annotations

import errno
import itertools
import math
import os
import re
import resource
import shutil
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np

from parsob.errors import InputError
from parsob.mesh import Mesh
from parsob.runtime.blocks import share
from parsob.runtime.collective import on_root, together
from parsob.runtime.log import Log
from parsob.solution import Field, Group
from parsob.storage import mpi_io
from parsob.storage.atomic import claim_room, explained, publish, staged, turn_in
from parsob.storage.group_file import write_draft
from parsob.storage.record import Record
from parsob.storage.write import Arrays, write_result

if TYPE_CHECKING:
    from mpi4py import MPI

Identity = tuple[int, int, int]  # of a file, kept through a change of name
_OTHER_FORMATS = re.compile(r"\.(np[yz]|mat|csv|vt[ik]|png|pdf|svg|gif|json|toml|txt|pkl)", re.I)


class Destination:
    """One run's hold on a file name. All methods are collective, and rank 0's path counts."""

    def __init__(
        self, path: str | os.PathLike[str], comm: MPI.Comm, log: Log, *, overwrite: bool
    ) -> None:
        self.path: Path = on_root(comm, _file_name, path)
        self.absolute: Path = on_root(comm, self.path.absolute)
        self._comm, self._log, self._overwrite = comm, log, overwrite
        self._own: Identity | None = None  # the checkpoint that the next write supersedes

    def probe(self) -> None:
        """Finds out before a solve whether its result could be written, by writing a small one."""
        comm = self._comm
        mesh = Mesh((comm.size, 2), (1.0, 1.0), (0.0, 0.0), ("periodic", "periodic"))
        row = Field(mesh, share(mesh.points, comm.rank, comm.size), np.full((1, 1, 2), math.pi))
        with self._draft() as draft:
            on_root(comm, claim_room, draft, 1)
            if mpi_io.chosen(comm) == "auto":
                _require_shared(draft, comm)
            if not self._overwrite:
                on_root(comm, _require_second_name, Path(os.path.realpath(self.absolute)))
            self._tell(write_draft(draft, comm, Group({"psi": row}), read_back=True))

    def require_room(self, size: int) -> None:
        with self._draft() as draft:
            on_root(self._comm, _require_room, draft.parent, size)

    def adopt(self) -> None:
        """The file that is there is a checkpoint of this run."""
        self._own = on_root(self._comm, _identity, self.absolute)

    def write(
        self, record: Record, arrays: Arrays, final_summary: Callable[[], dict[str, Any]]
    ) -> None:
        with self._draft() as draft:
            self._tell(write_result(draft, self._comm, record, arrays, final_summary))
            self._own, kept = on_root(self._comm, self._publish, draft)
        if kept:
            self._log.say(f"the earlier {self.path} is kept as {kept.name}")

    def _tell(self, reason: str | None) -> None:
        if reason not in (None, mpi_io.ASKED):
            self._log.once(f"{reason}, so the ranks take turns to hand their parts to rank 0")

    @contextmanager
    def _draft(self) -> Iterator[Path]:
        with explained(self.path), ExitStack() as stack:
            yield on_root(self._comm, stack.enter_context, staged(self.path, ".h5"))

    def _publish(self, draft: Path) -> tuple[Identity | None, Path | None]:
        target, written, kept = Path(os.path.realpath(self.absolute)), _identity(draft), None
        with turn_in(target.parent):
            there = _identity(target)
            if there not in (None, self._own) and not self._overwrite:
                kept = keep_earlier(target)
            publish(draft, target)
            if self._own not in (None, there):
                _discard(target, self._own)
        return written, kept


def _file_name(path: str | os.PathLike[str]) -> Path:
    name = os.fsdecode(path)
    if not name or name.endswith(os.sep) or "\0" in name:
        raise InputError(f"Cannot write {name!r}: expected the name of a file, such as result.h5.")
    path = Path(os.path.expanduser(name))
    if _OTHER_FORMATS.fullmatch(path.suffix) and not h5py.is_hdf5(path):
        raise InputError(
            f"Cannot write {name}: a result is HDF5, which its suffix would belie. Name it .h5; "
            "`parsob export` and a State's `export` write .npy, .mat, .vti and .csv."
        )
    return path


def _require_shared(draft: Path, comm: MPI.Comm) -> None:
    """Rank 0 could write for all, but no such checkpoint could be resumed."""
    with together(comm):
        if not draft.exists():
            raise InputError(
                f"Rank {comm.rank} on {os.uname().nodename} does not see what rank 0 writes in "
                f"{draft.parent.parent}. Put the result on a file system that all nodes share."
            )


def _require_second_name(target: Path) -> None:
    """An earlier file must be put aside when the result is there, which is too late to fail."""
    if target.exists():
        with suppress(FileNotFoundError):
            _numbered(target, 1).lstat()


def _require_room(folder: Path, size: int) -> None:
    limit, _ = resource.getrlimit(resource.RLIMIT_FSIZE)
    if limit != resource.RLIM_INFINITY and size > limit:
        raise OSError(errno.EFBIG, os.strerror(errno.EFBIG))
    disk = shutil.disk_usage(folder)
    if disk.total and size > disk.free:  # some network file systems report no size
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def _identity(path: Path) -> Identity | None:
    try:
        status = path.stat()
    except FileNotFoundError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns


def _numbered(target: Path, number: int) -> Path:
    return target.with_name(f"{target.stem}.{number}{target.suffix}")


def keep_earlier(target: Path) -> Path:
    """Gives the file the first free numbered name too, so that its own name is never vacant."""
    for number in itertools.count(1):
        name = _numbered(target, number)
        if os.path.lexists(name):
            continue
        try:
            os.link(target, name)
        except FileExistsError:
            continue
        except OSError:  # a file system without hard links
            os.rename(target, name)
        break
    return name


def _discard(target: Path, superseded: Identity | None) -> None:
    """Another run with the same output has put this run's last checkpoint aside."""
    for other in target.parent.iterdir():
        number = other.name.removeprefix(f"{target.stem}.").removesuffix(target.suffix)
        with suppress(OSError):
            if number.isdecimal() and _identity(other) == superseded:
                other.unlink()
