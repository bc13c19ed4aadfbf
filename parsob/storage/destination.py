"""Where a run's checkpoints and its result go, without destroying an earlier result."""

from __future__ import annotations

import errno
import itertools
import os
import resource
import shutil
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from parsob.errors import InputError
from parsob.runtime.collective import on_root
from parsob.runtime.log import Log
from parsob.storage.atomic import claim_room, explained, publish, staged, turn_in
from parsob.storage.fill import require_shared, takes_turns
from parsob.storage.record import Record
from parsob.storage.write import Arrays, write_result

if TYPE_CHECKING:
    from mpi4py import MPI

Identity = tuple[int, int, int]  # of a file, kept through a change of name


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
        """Finds out before a solve whether its result could be written."""
        with self._draft() as draft:
            on_root(self._comm, claim_room, draft, 1)
            require_shared(draft, self._comm)

    def require_room(self, size: int) -> None:
        with self._draft() as draft:
            on_root(self._comm, _require_room, draft.parent, size)

    def adopt(self) -> None:
        """The file that is there is a checkpoint of this run."""
        self._own = on_root(self._comm, _identity, self.absolute)

    def write(
        self, record: Record, arrays: Arrays, final_summary: Callable[[], dict[str, Any]]
    ) -> None:
        if takes_turns(self._comm):
            self._log.once("h5py is not parallel here, so the ranks take turns to write")
        with self._draft() as draft:
            write_result(draft, self._comm, record, arrays, final_summary)
            self._own, kept = on_root(self._comm, self._publish, draft)
        if kept:
            self._log.say(f"the earlier {self.path} is kept as {kept.name}")

    @contextmanager
    def _draft(self) -> Iterator[Path]:
        with explained(self.path), ExitStack() as stack:
            yield on_root(self._comm, stack.enter_context, staged(self.path))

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
    return Path(os.path.expanduser(name))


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
