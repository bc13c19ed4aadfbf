"""Reductions over all ranks, and a tally of what this rank has sent.

MPI only advises that an all-reduce give every rank the same last bit. Ranks that differed could
take different branches and hang, so whatever a decision rests on comes from rank 0.
"""

from __future__ import annotations

from collections import Counter
from typing import TYPE_CHECKING

import numpy as np
from mpi4py import MPI

if TYPE_CHECKING:
    from petsc4py import PETSc

tally: Counter[str] = Counter()  # "reductions", "messages" and "bytes"; PETSc's own are apart


def reduced(comm: MPI.Comm, values: np.ndarray, op: MPI.Op = MPI.SUM) -> np.ndarray:
    """`values`, reduced in place, with the same bits on all ranks."""
    if comm.size > 1:
        comm.Reduce(*((values, None) if comm.rank else (MPI.IN_PLACE, values)), op=op)
        comm.Bcast(values)
        tally["reductions"] += 1
    return values


def agreed(comm: MPI.Comm, value: float) -> float:
    """Rank 0's value of a number that PETSc has reduced, such as a norm."""
    if comm.size == 1:
        return value
    box = np.array([value], float)
    comm.Bcast(box)
    return float(box[0])


def agree_on_convergence(comm: MPI.Comm, ksp: PETSc.KSP) -> None:
    """For a KSP with PETSc's own test of convergence: all ranks take rank 0's verdict."""

    def test(ksp: PETSc.KSP, iteration: int, norm: float) -> int:
        ksp.setConvergenceTest(None)  # petsc4py's only way to PETSc's own
        reason = ksp.callConvergenceTest(iteration, norm)
        ksp.setConvergenceTest(test)
        return int(agreed(comm, reason))

    if comm.size > 1:
        ksp.setConvergenceTest(test)
