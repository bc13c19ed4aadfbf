"""Reductions over all ranks, and a tally of what this rank has sent."""

from __future__ import annotations

from collections import Counter

import numpy as np
from mpi4py import MPI

tally: Counter[str] = Counter()  # "reductions", "messages" and "bytes"; PETSc's own are apart


def reduced(comm: MPI.Comm, values: np.ndarray, op: MPI.Op = MPI.SUM) -> np.ndarray:
    """`values`, reduced in place."""
    if comm.size > 1:
        comm.Allreduce(MPI.IN_PLACE, values, op=op)
        tally["reductions"] += 1
    return values
