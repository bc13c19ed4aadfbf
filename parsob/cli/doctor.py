"""`parsob doctor`: checks MPI, PETSc and HDF5 against each other, then tries them."""

from __future__ import annotations

import argparse
import os
from collections.abc import Callable, Mapping

from parsob import __version__
from parsob.cli import trial
from parsob.cli.streams import emit
from parsob.errors import MachineError
from parsob.runtime import libraries
from parsob.runtime.launcher import launch
from parsob.runtime.libraries import Library
from parsob.runtime.startup import keep_mpi_off, start_mpi

_SETUP = "Run scripts/setup in parsob's checkout"
_NO_IMPORT = "does not import"
_BUILDS = {
    "mpi4py": "load your MPI and run `pip install --no-cache-dir --no-binary mpi4py mpi4py`",
    "petsc4py": "point PETSC_DIR at a PETSc with real scalars, built on mpi4py's MPI, and "
    "install the petsc4py of its version",
    "h5py": "run `CC=mpicc HDF5_MPI=ON pip install --no-build-isolation --no-binary h5py h5py` "
    "with a parallel HDF5, or `pip install h5py` for a serial one",
    "slepc4py": "install the slepc4py of your PETSc's version (Debian's python3-slepc4py-real, "
    "conda-forge's slepc4py, or `pip install slepc4py` with SLEPC_DIR set)",
    "kernels": "install parsob again with pip, with a C compiler at hand",
}
_PACKAGES = "numpy scipy pyfftw matplotlib PIL pint periodictable threadpoolctl tomli_w"
_PROJECTS = {"PIL": "pillow"}  # as pip knows them
_ONLY_FOR = {"slepc4py": "[modes]"}  # all else works without these
_PROBES: dict[str, Callable[[], Library]] = {
    "python": libraries.python,
    "kernels": libraries.kernels,
    "mpi4py": libraries.mpi4py,
    "petsc4py": libraries.petsc4py,
    "slepc4py": libraries.slepc4py,
    "h5py": libraries.h5py,
    **{_PROJECTS.get(name, name): libraries.plain(name) for name in _PACKAGES.split()},
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Alone, it tries a solve under mpiexec on 2 ranks. Under mpiexec or srun, it tries one "
        "on those ranks. The trial writes in the current folder, and leaves nothing behind."
    )


def run(args: argparse.Namespace) -> int:
    launched, environment = launch(), dict(os.environ)
    comm, problems = None, []
    if launched.size == 1:
        keep_mpi_off()  # a process that has started MPI cannot run mpiexec
        os.environ.setdefault("H5PY_ALWAYS_USE_MPI", "1")  # Debian's h5py, as ranks get it
    else:
        try:
            comm = start_mpi()
        except MachineError as error:
            problems.append(str(error))

    def say(name: str, text: str) -> None:
        if launched.rank == 0:
            emit(f"{name:<14}{text}")

    say("parsob", __version__)
    found = {}
    for name, probe in _PROBES.items():
        found[name] = library = _examined(probe)
        say(name, library.description)
        if library.mpi:
            say("", f"on {library.mpi}")
    absent = {name: found[name] for name in _ONLY_FOR if found[name].description == _NO_IMPORT}
    problems += diagnose({name: found[name] for name in found if name not in absent})
    if comm:
        problems = list(dict.fromkeys(text for own in comm.allgather(problems) for text in own))
    if problems:
        say("trial", "not made")
    else:
        try:
            say("trial", trial.on_ranks(comm) if comm else trial.launched(environment))
        except MachineError as error:
            say("trial", "failed")
            problems.append(str(error))
    if launched.rank > 0:
        return 0  # rank 0's status is the job's
    if not found["h5py"].flaw and found["h5py"].description.endswith("serial"):
        emit(
            "\nNote: h5py is serial. That works, but rank 0 writes for all. For parallel "
            f"writing, {_BUILDS['h5py'].partition(', or')[0]}."
        )
    for name, library in absent.items():
        emit(f"\nNote: only {_ONLY_FOR[name]} will not work, since {_remedied(name, library.flaw)}")
    for problem in problems:
        emit(f"\nProblem: {problem}")
    if not problems:
        emit("\nAll is well.")
    return 1 if problems else 0


def diagnose(found: Mapping[str, Library]) -> list[str]:
    """What is wrong, each with its remedy."""
    problems, reference = [], found["mpi4py"].mpi
    for name, library in found.items():
        flaw = library.flaw
        if not flaw and reference and library.mpi not in (None, reference):
            flaw = f"is built on {library.mpi}, but mpi4py on {reference}; they need the same MPI"
        if flaw:
            problems.append(_remedied(name, flaw))
    return problems


def _remedied(name: str, flaw: str | None) -> str:
    return f"{name} {flaw}.\n  {_SETUP}, or {_BUILDS.get(name, f'run `pip install {name}`')}."


def _examined(probe: Callable[[], Library]) -> Library:
    try:
        return probe()
    except Exception as error:  # a broken build can raise anything
        return Library(_NO_IMPORT, flaw=f"{_NO_IMPORT}: {str(error).rstrip('.')}")
