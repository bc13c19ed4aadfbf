"""Whether a grid fits: in PETSc's indices, and in the memory of each node and each process."""

from __future__ import annotations

import mmap
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from parsob.runtime import memory
from parsob.runtime.collective import together
from parsob.runtime.petsc_builds import debian_builds, loaded_petsc

if TYPE_CHECKING:
    from mpi4py import MPI

_SPARE = 2**24  # bytes, for the many small allocations between two large ones
_BLAS_BUFFER = 2**27 + 2**20  # the largest that OpenBLAS's usual builds ask for


def index_bits_needed(unknowns: int) -> int:
    return 32 if unknowns < 2**31 else 64


def index_bits() -> int:
    """Of the PETSc that a solve would use, which this does not start."""
    return int(8 * loaded_petsc().IntType().itemsize)


def index_shortage(unknowns: int) -> str | None:
    """Goes on from "64 × 64 points ". `unknowns` is the length of the longest PETSc vector."""
    if index_bits_needed(unknowns) == 32 or unknowns < 2 ** (index_bits() - 1):
        return None
    return (
        f"are {unknowns:.3g} unknowns, too many for this PETSc's {index_bits()}-bit indices; "
        f"expected fewer points, or a 64-bit build of PETSc ({wide_build_advice()}) and the "
        "memory for them"
    )


def wide_build_advice() -> str:
    builds = debian_builds()
    if wide := [build for build in builds if "petsc64" in build]:
        return f"set PETSC_DIR={wide[-1]}"
    debian = ", or Debian's python3-petsc4py-64-real with PETSC_DIR pointed at it" * bool(builds)
    return f"--with-64-bit-indices{debian}"


def memory_shortage(comm: MPI.Comm, need: float) -> str | None:
    """Collective. Goes on from "64 × 64 points ", if each rank needs `need` more bytes.

    A node's memory and a cgroup's limit are for all its ranks; `ulimit` is for each process.
    """
    from mpi4py import MPI

    with together(comm):
        _claim_blas_buffer()
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    on_node = node.size * need
    node.Free()
    shared, own = max(memory.available_bytes(), 1), max(memory.process_bytes(), 1)
    worst = max((on_node / shared, on_node, shared, False), (need / own, need, own, True))
    ratio, need, have, of_process = comm.allreduce(worst, op=MPI.MAX)
    if ratio <= 1:
        return None
    if of_process:
        return (
            f"need about {need / 1e9:.3g} GB of memory on a rank whose limit (ulimit -v or -d) "
            f"leaves it {have / 1e9:.3g} GB; expected fewer points, more ranks, or a higher limit"
        )
    return (
        f"need about {need / 1e9:.3g} GB of memory on a node that has {have / 1e9:.3g} GB free; "
        "expected fewer points, or more nodes"
    )


def require_room(comm: MPI.Comm, size: float) -> None:
    """Collective: raises MachineError on all ranks unless each could allocate `size` bytes.

    A rank whose allocation fails inside PETSc leaves the others waiting in PETSc's next
    collective call, and then only an abort ends them. The pages asked for here are never touched.
    """
    with together(comm):
        _try_mapping(int(size) + _SPARE)


@cache
def _claim_blas_buffer() -> None:
    """OpenBLAS maps its buffer at its first product, and tries for ever if it cannot."""
    _try_mapping(_BLAS_BUFFER)
    square = np.ones((128, 128))  # a smaller product may do without the buffer
    np.matmul(square, square)


def _try_mapping(size: int) -> None:
    try:
        mmap.mmap(-1, size, flags=mmap.MAP_PRIVATE).close()
    except (OSError, OverflowError):
        raise MemoryError(f"a rank cannot have {size / 1e6:.0f} MB more") from None
