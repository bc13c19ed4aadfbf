"""Starting MPI and PETSc without disturbing a host program."""

from __future__ import annotations

import os
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING

from parsob.errors import MachineError
from parsob.runtime.failures import DOCTOR
from parsob.runtime.launcher import launch
from parsob.runtime.petsc_builds import find_petsc4py, find_slepc4py

if TYPE_CHECKING:
    from mpi4py import MPI


def start_mpi() -> MPI.Comm:
    """The world, once it is known to be the one that the launcher meant."""
    launched = launch()  # first: MPI's own start adds such variables
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise MachineError(f"mpi4py does not import: {error}. {DOCTOR}") from error
    if MPI.Is_finalized():
        raise MachineError("MPI has been finalized, and cannot start again in this process.")
    if not MPI.Is_initialized():
        raise MachineError("MPI is not initialized: mpi4py.rc.initialize is off. Call MPI.Init().")
    if launched.size > 1 and MPI.COMM_WORLD.size == 1:
        name, version = MPI.get_vendor()
        raise MachineError(
            f"The launcher started several ranks (it set {launched.variable}), but each is alone "
            f"in its MPI world: the launcher belongs to another MPI. Use the mpiexec of {name} "
            f"{'.'.join(map(str, version))}, which mpi4py runs on, or give srun the right --mpi "
            "(`srun --mpi=list` shows the choices)."
        )
    if MPI.COMM_WORLD.size > 1:
        # Debian's h5py loads its parallel build only under launchers that it knows.
        os.environ.setdefault("H5PY_ALWAYS_USE_MPI", "1")
    return MPI.COMM_WORLD


def start_petsc(args: Sequence[str] = (), comm: MPI.Comm | None = None) -> None:
    """After this, `from petsc4py import PETSc` is safe. Only the first call's options count.

    `comm` holds the ranks that make this call, if not all do.
    """
    world = start_mpi()
    loaded = sys.modules.get("petsc4py.PETSc")
    if not (loaded and loaded.Sys.isInitialized()):
        find_petsc4py()
        try:
            import petsc4py
            from mpi4py import MPI

            # PETSc's start is collective over its own world, which absent ranks cannot be in.
            own = MPI.COMM_SELF if comm is not None and comm.size < world.size else None
            petsc4py.init(["parsob", "-no_signal_handler", *args], comm=own)
        except (ImportError, ValueError) as error:
            raise MachineError(f"petsc4py does not import: {error}. {DOCTOR}") from error
        sys.modules["petsc4py.PETSc"].Options().delValue("-no_signal_handler")
    from petsc4py import PETSc

    if PETSc.ScalarType.__name__ != "float64":
        raise MachineError(
            f"PETSc was built for {PETSc.ScalarType.__name__} scalars, and parsob needs real "
            "double precision, even for complex fields. Point PETSC_DIR at a real build."
        )


def start_slepc() -> None:
    """After `start_petsc` and this, `from slepc4py import SLEPc` is safe."""
    loaded = sys.modules.get("slepc4py.SLEPc")
    if loaded and loaded.Sys.isInitialized():
        return
    try:
        find_slepc4py()
        import slepc4py

        slepc4py.init(["parsob"])
    except (ImportError, ValueError) as error:
        raise MachineError(
            f"Modes need SLEPc, and slepc4py does not import: {error}. {DOCTOR}"
        ) from error


def keep_mpi_off() -> None:
    """For commands of one process. Importing a parallel h5py would otherwise start MPI."""
    os.environ["MPI4PY_RC_INITIALIZE"] = "0"


def start_alone_quickly() -> None:
    """Without a launcher, Open MPI need not start a daemon or look for networks."""
    if launch().variable is None:
        for name, value in (("ess_singleton_isolated", "1"), ("pml", "ob1"), ("btl", "self")):
            os.environ.setdefault(f"OMPI_MCA_{name}", value)


def running_world() -> MPI.Comm | None:
    """The world, if something has started MPI already."""
    mpi = sys.modules.get("mpi4py.MPI")
    return mpi.COMM_WORLD if mpi and mpi.Is_initialized() and not mpi.Is_finalized() else None
