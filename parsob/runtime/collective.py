"""Errors that every rank shares, so that no rank is left waiting for one that has failed."""

from __future__ import annotations

import os
import pickle
import sys
import time
from array import array
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, NoReturn

from parsob.errors import MachineError
from parsob.runtime.failures import describe, exit_status, translate

if TYPE_CHECKING:
    from mpi4py import MPI

PATIENCE = 5.0  # seconds that a failed rank waits for the others before it aborts the job

# Inside `guarded`, ranks agree on a communicator that carries nothing else. A rank that failed
# anywhere then meets the others at their next `together`.
_side_channels: dict[int, MPI.Comm] = {}


@contextmanager
def together(comm: MPI.Comm) -> Iterator[None]:
    """Around rank-local code: if any rank raises, all raise the lowest failing rank's error."""
    error: BaseException | None = None
    try:
        yield
    except BaseException as caught:
        # The caller may know which file an OSError is about.
        error = caught if isinstance(caught, OSError) else translate(caught)
    if comm.size > 1:
        error, _, _ = _agree(_side_channels.get(comm.py2f(), comm), error, leaving=False)
    if error is not None:
        raise error


@contextmanager
def guarded(comm: MPI.Comm) -> Iterator[MPI.Comm]:
    """Around collective code, which gets a private copy of `comm` to work on.

    An error is raised on all ranks. If the others do not turn up, because they wait in a
    collective call, the failed rank prints its message and aborts the job.
    """
    work, side = comm.Dup(), comm.Dup()
    _side_channels[work.py2f()] = side
    error: BaseException | None = None
    try:
        yield work
    except BaseException as caught:
        error = translate(caught)
    all_left = comm.size == 1
    while not all_left:
        error, all_left, _ = _agree(side, error, leaving=True)
    del _side_channels[work.py2f()]
    work.Free()
    side.Free()
    if error is not None:
        raise translate(error)


def on_root(comm: MPI.Comm, function: Any, *args: Any) -> Any:
    """Call `function` on rank 0 alone; all ranks get its result or its error."""
    result = None
    with together(comm):
        if comm.rank == 0:
            result = function(*args)
    return comm.bcast(result)


def highest(comm: MPI.Comm, level: int) -> int:
    """The largest `level` of any rank. The same reduction raises the error of a failed rank."""
    if comm.size > 1:
        side = _side_channels.get(comm.py2f(), comm)
        error, _, level = _agree(side, None, leaving=False, level=level)
        if error is not None:
            raise error
    return level


def _agree(
    comm: MPI.Comm, error: BaseException | None, *, leaving: bool, level: int = 0
) -> tuple[BaseException | None, bool, int]:
    from mpi4py import MPI

    votes = array("i", [comm.size if error is None else comm.rank, leaving, -level])
    request = comm.Iallreduce(MPI.IN_PLACE, votes, op=MPI.MIN)
    if error is None:
        request.Wait()
    else:
        # Inside `together` the others are on their way, however slow their share of the work.
        deadline = time.monotonic() + PATIENCE if leaving else float("inf")
        while not request.Test():
            if time.monotonic() > deadline:
                _abort(comm, error)
            time.sleep(0.001)
    first, all_left, negated_level = votes
    if first < comm.size:
        packed = comm.bcast(_pack(error) if comm.rank == first else None, root=first)
        if comm.rank != first:
            error = pickle.loads(packed)
    return error, bool(all_left), -negated_level


def _pack(error: Any) -> bytes:
    try:
        packed = pickle.dumps(error)
        pickle.loads(packed)
    except Exception:
        return pickle.dumps(MachineError(f"{type(error).__name__}: {error}"))
    return packed


def _abort(comm: MPI.Comm, error: BaseException) -> NoReturn:
    """Of the ranks that give up at about the same time, the lowest speaks."""
    notices = [comm.Isend(b"", dest=rank) for rank in range(comm.rank + 1, comm.size)]
    outranked = False
    for _ in range(50):
        outranked = comm.Iprobe() or outranked
        time.sleep(0.01)
    del notices
    if outranked:
        time.sleep(2 * PATIENCE)
    print(f"parsob: rank {comm.rank}: {describe(error)}", file=sys.stderr, flush=True)
    comm.Abort(exit_status(error))
    os._exit(exit_status(error))
