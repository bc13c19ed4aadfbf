"""The Python interface: `solve` and `load`."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from parsob.api.state import State
from parsob.case import load_case
from parsob.errors import InputError
from parsob.job import Job
from parsob.runtime.alone import Alone
from parsob.runtime.blocks import HeldField, hold
from parsob.runtime.collective import guarded, together
from parsob.runtime.launcher import launch
from parsob.runtime.log import Log
from parsob.runtime.startup import running_world, start_mpi, start_petsc
from parsob.runtime.threads import one_thread_meanwhile
from parsob.storage.stored import FileField, held_record, open_shared, potential_to_store

if TYPE_CHECKING:
    from mpi4py import MPI


def solve(
    case: str | os.PathLike[str] | Mapping[str, Any] | None = None,
    *,
    comm: MPI.Comm | None = None,
    overrides: Sequence[str] = (),
    start: State | None = None,
    output: str | os.PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = False,
) -> State:
    """Finds the ground state of a case: a TOML file, or a dict of the same shape.

    All ranks of `comm`, by default the world, call it together, and all raise any InputError or
    MachineError. A solve that does not converge returns too, with a RuntimeWarning: see `status`.

    overrides: "SECTION.KEY=VALUE", as for --set.
    start: an earlier state of the same ranks, on any grid, in place of solver.start.
    output: the file for checkpoints and the result; without it nothing is written.
    resume, overwrite: as --resume and --overwrite, for `output`.
    progress: whether to report progress on standard error.
    """
    comm = _checked(comm)
    with guarded(comm) as work:
        with together(work):
            if resume and output is None:
                raise InputError("resume: needs `output`, the file to resume from")
            if start is not None:
                _check_start(start, work)
            checked = load_case(case, overrides)
        start_petsc(comm=work)
        log = Log(speaks=work.rank == 0, chatty=progress)
        job = Job(checked, work, log, resume=resume)
        if output is not None:
            from parsob.storage.destination import Destination

            job.destination = Destination(output, work, log, overwrite=overwrite)
        with one_thread_meanwhile():
            record, field = job.solve(HeldField(work, start._field) if start else None)
        with together(work):
            field = replace(field, values=field.values.copy())  # lets go of the solver's arrays
        # Sampled now, since a function or a file may have changed by the time of `save`.
        potential = potential_to_store(work, checked, field.mesh)
        state = State(comm, record, field, hold(work, potential) if potential else None)
    if state.status != "converged" and comm.rank == 0:
        warnings.warn(f"{state.status}: {state.reason}", RuntimeWarning, stacklevel=2)
    return state


def load(path: str | os.PathLike[str], *, comm: MPI.Comm | None = None) -> State:
    """Reads a result or a checkpoint, a share on each rank of `comm`, and verifies its checksums.

    In one process it needs neither MPI nor PETSc.
    """
    alone = comm is None and launch().size == 1 and running_world() is None
    comm = Alone() if alone else _checked(comm)
    with guarded(comm) as work, open_shared(path, work) as result:
        field = hold(work, FileField(work, result))
        stored = result.potential is not None
        potential = hold(work, FileField(work, result, "potential")) if stored else None
        return State(comm, held_record(work, result), field, potential)


def _checked(comm: Any) -> MPI.Comm:
    world = start_mpi()
    from mpi4py import MPI

    if comm is None:
        return world
    if hasattr(comm, "tompi4py"):  # PETSc's kind
        comm = comm.tompi4py()
    if not isinstance(comm, MPI.Comm) or not comm or comm.Is_inter():
        raise InputError(
            "comm: expected an mpi4py communicator that this rank belongs to, and that is neither "
            "freed nor an intercommunicator"
        )
    return comm


def _check_start(start: Any, comm: MPI.Comm) -> None:
    if not isinstance(start, State):
        raise InputError(f"start: expected a State, got {type(start).__name__}")
    held = start._comm
    if not held or (held.rank, held.size) != (comm.rank, comm.size):
        raise InputError(
            "start: is held by other ranks than those of this solve; save it, and give the file "
            "as solver.start"
        )
