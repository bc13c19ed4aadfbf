"""Files that appear under their name only when they are whole and on the disk."""

from __future__ import annotations

import ctypes
import errno
import fcntl
import os
import shutil
import stat
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from parsob.errors import InputError, MachineError, ParsobError

_SUFFIX = ".partial"
_ABANDONED_AFTER = 6 * 3600  # seconds without a write, where no lock tells if the writer lives
_WRONG_PATH = {errno.ENOENT, errno.ENOTDIR, errno.EISDIR, errno.ENAMETOOLONG, errno.ELOOP}
_WRONG_PATH |= {errno.EACCES, errno.EPERM, errno.EROFS}


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Gives a path to write to, with the same suffix, which replaces `path` if all goes well."""
    with explained(path), staged(path) as draft:
        yield draft
        sync(draft)
        publish(draft, path)


@contextmanager
def explained(path: str | os.PathLike[str]) -> Iterator[None]:
    """Names `path` in the system's errors."""
    try:
        yield
    except OSError as error:
        raise write_error(path, error) from error


def write_error(path: str | os.PathLike[str], error: OSError) -> ParsobError:
    kind = InputError if error.errno in _WRONG_PATH else MachineError
    cause = os.strerror(error.errno) if error.errno else str(error)
    if error.errno == errno.ENOENT and not Path(path).parent.is_dir():
        cause = f"the folder {Path(path).parent} does not exist"
    return kind(f"Cannot write {path}: {cause}.")


@contextmanager
def staged(path: str | os.PathLike[str], suffix: str | None = None) -> Iterator[Path]:
    """A new name in a hidden folder beside `path`. The folder goes with all that is left in it."""
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():
        kind = "a folder" if target.is_dir() else "not a regular file"
        raise InputError(f"Cannot write {path}: it is {kind}.")
    prefix = f".parsob-{_tag(target.name)}-"
    here = f"{prefix}{_tag(os.uname().nodename)}-"
    token = os.urandom(6).hex()
    folder = target.with_name(f"{here}{token}{_SUFFIX}")
    with turn_in(target.parent):
        for other in target.parent.glob(f"{prefix}*{_SUFFIX}"):
            with suppress(OSError):
                if _abandoned(other, same_host=other.name.startswith(here)):
                    shutil.rmtree(other)
        folder.mkdir()
        sign_of_life = os.open(folder, os.O_RDONLY)
        try_lock(sign_of_life)
    try:
        # Open MPI names a semaphore after the file, so the name is new each time too.
        yield folder / f"{token}{suffix or Path(path).suffix}"
    finally:
        shutil.rmtree(folder, ignore_errors=True)
        os.close(sign_of_life)


def publish(draft: Path, path: str | os.PathLike[str]) -> None:
    target = Path(os.path.realpath(path))
    with suppress(OSError):
        draft.chmod(stat.S_IMODE(target.stat().st_mode))
    os.replace(draft, target)
    with suppress(OSError):  # not every file system can sync a folder
        sync(target.parent)


def claim_room(path: Path, size: int) -> bool:
    """Raises OSError unless the file can have this many bytes; False if the disk cannot promise.

    Where it cannot, os.posix_fallocate would write the whole file from this one process.
    """
    fallocate = getattr(ctypes.CDLL(None, use_errno=True), "fallocate", None)
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    try:
        if fallocate and fallocate(descriptor, 0, ctypes.c_int64(0), ctypes.c_int64(size)) == 0:
            return True
        number = ctypes.get_errno()
        if fallocate and number in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise OSError(number, os.strerror(number))
        os.ftruncate(descriptor, size)
        return False
    finally:
        os.close(descriptor)


def sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextmanager
def turn_in(folder: Path) -> Iterator[None]:
    """Keeps other runs out of a folder for a moment, where its file system has locks."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        deadline = time.monotonic() + 2
        while try_lock(descriptor) is False and time.monotonic() < deadline:
            time.sleep(0.002)
        yield
    finally:
        os.close(descriptor)


def try_lock(descriptor: int) -> bool | None:
    """False if another process holds the lock, and None if there are no locks here."""
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError:
        return None
    return True


def _abandoned(folder: Path, *, same_host: bool) -> bool:
    descriptor = os.open(folder, os.O_RDONLY | os.O_NOFOLLOW)
    try:
        free = try_lock(descriptor)
    finally:
        os.close(descriptor)
    # Some file systems keep locks within a node, so a free one proves nothing of other nodes.
    if free is False or (free and same_host):
        return free
    last_write = max(entry.stat().st_mtime for entry in (folder, *folder.iterdir()))
    return time.time() - last_write > _ABANDONED_AFTER


def _tag(name: str) -> str:
    return f"{zlib.crc32(os.fsencode(name)):08x}"
