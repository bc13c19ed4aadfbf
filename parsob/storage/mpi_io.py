"""Whether a file may go through MPI-IO, and under which name.

An MPI-IO library can end the whole job where it should return an error, so what is known to do
that is found out without it.
"""

from __future__ import annotations

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import h5py

from parsob.inputs.messages import expected
from parsob.runtime.collective import highest, on_root, together

if TYPE_CHECKING:
    from mpi4py import MPI

SWITCH, CHOICES = "PARSOB_IO", ("auto", "serial")
ASKED = "serial writing was asked for"
# By urgency, so that one reduction settles it.
_OBSTACLES = (
    None,
    "MPI-IO cannot take this path",
    "this file system refuses locks, which MPI-IO needs",
    "the nodes do not share this folder",
    "h5py is not parallel here",
)
_PATH, _LOCKS, _UNSHARED, _SERIAL_H5PY = range(1, 5)
_LONGEST_NAME = 160  # bytes; Open MPI before 5.0.4 adds to the name in a buffer of 256
_failures: dict[int, str] = {}  # on rank 0: the file systems on which MPI-IO has failed, and how


def chosen(comm: MPI.Comm) -> str:
    """Collective. Rank 0's counts, since a launcher may not pass its variables to other nodes."""
    choice = on_root(comm, lambda: os.environ.get(SWITCH) or "auto")
    if choice not in CHOICES:
        raise expected(SWITCH, " or ".join(CHOICES), choice)
    return choice


def obstacle(draft: Path, comm: MPI.Comm) -> str | None:
    """Collective: why the ranks cannot write to this existing file at once, if they cannot."""
    if chosen(comm) == "serial":
        return ASKED
    with together(comm):
        own = _own_obstacle(draft, comm.rank)
    return _OBSTACLES[highest(comm, own)] or on_root(comm, lambda: _failures.get(_device(draft)))


def remember_failure(draft: Path, reason: str) -> None:
    _failures[_device(draft)] = reason


@contextmanager
def plain_name(draft: Path) -> Iterator[str]:
    """The path itself if MPI-IO can take it, or else a short way to the same file."""
    if _is_plain(str(draft)):
        yield str(draft)
        return
    folder = os.open(draft.parent, os.O_RDONLY)
    try:
        yield f"/proc/self/fd/{folder}/{draft.name}"
    finally:
        os.close(folder)


def _is_plain(name: str) -> bool:
    """ROMIO takes what comes before a colon for the type of the file system."""
    return ":" not in name and len(os.fsencode(name)) <= _LONGEST_NAME


def _own_obstacle(draft: Path, rank: int) -> int:
    if not h5py.get_config().mpi:
        return _SERIAL_H5PY
    if not draft.exists():
        return _UNSHARED
    with draft.open("r+b") as file:
        try:  # as ROMIO does whatever HDF5 is told, which aborts if it cannot
            fcntl.lockf(file, fcntl.LOCK_EX, 1, rank)
        except OSError:
            return _LOCKS
    with plain_name(draft) as name:
        return 0 if _is_plain(name) and os.path.exists(name) else _PATH


def _device(draft: Path) -> int:
    return draft.parent.stat().st_dev
