"""The Python interface: `solve` and `load`."""

from __future__ import annotations

import os
import warnings
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from parsob.api.arguments import Draft, Overrides, Progress, Source, communicator, log_for
from parsob.api.evolve import given_start, take_given
from parsob.api.start import held_start, take_start
from parsob.api.state import State
from parsob.errors import InputError
from parsob.job import Job
from parsob.runtime.alone import Alone
from parsob.runtime.blocks import hold
from parsob.runtime.collective import guarded, together
from parsob.runtime.launcher import launch
from parsob.runtime.startup import running_world, start_petsc
from parsob.runtime.threads import one_thread_meanwhile
from parsob.storage.stored import FileField, held_record, open_shared, potential_to_store

if TYPE_CHECKING:
    from mpi4py import MPI


def solve(
    case: Source = None,
    *,
    comm: MPI.Comm | None = None,
    overrides: Overrides = (),
    start: Any = None,
    output: str | os.PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: Progress = False,
) -> State:
    """Finds the ground state of a case: a TOML file, a dict of its shape, or an example's name.

    All ranks of `comm`, by default the world, call it together, and all raise any InputError or
    MachineError. A solve that does not converge returns too, with a RuntimeWarning: see `status`.

    overrides: {"gas.g": 10}, or ["gas.g=10"] as for --set.
    start: in place of solver.start: an earlier State on any grid, an array on the case's grid,
        the path of a result, a formula or a function.
    output: the file for checkpoints and the result; without it nothing is written.
    resume, overwrite: as --resume and --overwrite, for `output`.
    progress: True reports progress on standard error; a function is called with each Step.
    """
    comm = communicator(comm)
    with guarded(comm) as work:
        with together(work):
            if resume and output is None:
                raise InputError("resume: needs `output`, the file to resume from")
            draft = Draft.of(case, overrides)
            start = take_start(draft, start)
            take_given(draft)
            checked = draft.checked()
        first = held_start(work, checked, start)
        start_petsc(comm=work)
        log = log_for(work, progress)
        job = Job(checked, work, log, resume=resume, given=given_start(work, checked))
        if output is not None:
            from parsob.storage.destination import Destination

            job.destination = Destination(output, work, log, overwrite=overwrite)
        with one_thread_meanwhile():
            record, field = job.solve(first)
        with together(work):
            field = replace(field, values=field.values.copy())  # lets go of the solver's arrays
        # Sampled now, since a function or a file may have changed by the time of `save`.
        potential = potential_to_store(work, checked, field.mesh)
        state = State(comm, record, field, hold(work, potential) if potential else None, checked)
    if state.status != "converged" and comm.rank == 0:
        warnings.warn(f"{state.status}: {state.reason}", RuntimeWarning, stacklevel=2)
    return state


def load(path: str | os.PathLike[str], *, comm: MPI.Comm | None = None) -> State:
    """Reads a result or a checkpoint, a share on each rank of `comm`, and verifies its checksums.

    In one process it needs neither MPI nor PETSc.
    """
    alone = comm is None and launch().size == 1 and running_world() is None
    comm = Alone() if alone else communicator(comm)
    with guarded(comm) as work, open_shared(path, work) as result:
        field = hold(work, FileField(work, result))
        stored = result.potential is not None
        potential = hold(work, FileField(work, result, "potential")) if stored else None
        return State(comm, held_record(work, result), field, potential)
