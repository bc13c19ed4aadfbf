"""A communicator of one process, so that reading and copying a result needs no MPI."""

from __future__ import annotations

from typing import Any


class Alone:
    """The few calls of mpi4py's communicators that result files need."""

    rank = 0
    size = 1

    def bcast(self, value: Any) -> Any:
        return value

    allreduce = bcast

    def allgather(self, value: Any) -> list[Any]:
        return [value]

    def Dup(self) -> Alone:
        return Alone()

    def Free(self) -> None:
        """There is nothing to free."""

    def py2f(self) -> int:
        return id(self)
