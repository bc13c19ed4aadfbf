"""What the commands that solve have in common."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise
from typing import TYPE_CHECKING, TypeVar

from parsob.cli.streams import outlast_reader
from parsob.errors import InputError
from parsob.runtime.collective import guarded, together
from parsob.runtime.failures import is_petsc_error, petsc_reason, translate
from parsob.runtime.launcher import launch
from parsob.runtime.startup import start_alone_quickly, start_mpi, start_petsc

if TYPE_CHECKING:
    from mpi4py import MPI

T = TypeVar("T")


def read_input(read: Callable[[], T]) -> T:
    """One process refuses bad input before MPI starts. Several need MPI to agree on it."""
    start_alone_quickly()
    if launch().size == 1:
        return read()
    with guarded(start_mpi()) as comm, together(comm):
        return read()


@contextmanager
def solving(petsc_options: Sequence[str]) -> Iterator[MPI.Comm]:
    """Starts MPI and PETSc, and gives the communicator to work on."""
    for option, value in pairwise(petsc_options):
        if option == "-options_file" and not os.path.isfile(value):  # PETSc would print a page
            raise InputError(f"-options_file: there is no file {value}")
    if (petsc_options or os.environ.get("PETSC_OPTIONS")) and launch().variable is None:
        outlast_reader()
    with guarded(start_mpi()) as comm:
        try:
            start_petsc(petsc_options)
            yield comm
        except Exception as error:
            if not (petsc_options and is_petsc_error(translate(error))):
                raise
            raise InputError(
                f"PETSc failed with the options `{' '.join(petsc_options)}`: {petsc_reason(error)}"
            ) from error
