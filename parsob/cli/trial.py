"""The doctor's small solve and write, checked against the harmonic oscillator's closed form."""

from __future__ import annotations

import math
import os
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

import parsob
from parsob.errors import MachineError, ParsobError
from parsob.runtime.collective import on_root
from parsob.runtime.launcher import PERMISSIONS, find_mpiexec

if TYPE_CHECKING:
    from mpi4py import MPI

_CASE = """
grid = { points = [96, 96], half_width = 7.0 }
trap = { frequencies = [1, 2] }
gas = { particles = 1, g = 0 }
"""
_EXACT = 1.5
_PATIENCE = 90  # seconds


def on_ranks(comm: MPI.Comm) -> str:
    """Collective: the trial in these very processes."""
    from parsob.case import from_toml

    with ExitStack() as stack:
        result = Path(on_root(comm, lambda: stack.enter_context(_folder()))) / "trial.h5"
        try:
            parsob.solve(from_toml(_CASE), comm=comm, output=result)
            return _verdict(parsob.load(result, comm=comm), comm.size)
        except ParsobError as error:
            raise MachineError(f"The trial failed: {error}") from error


def launched(environment: Mapping[str, str]) -> str:
    """The trial under the mpiexec that the user would get, or in one process without one."""
    mpiexec = find_mpiexec()
    with _folder() as name:
        case, result = Path(name, "trial.toml"), Path(name, "trial.h5")
        case.write_text(_CASE)
        command = [sys.executable, "-m", "parsob", str(case), "-o", str(result), "--quiet"]
        _complete([mpiexec, "-n", "2", *command] if mpiexec else command, environment)
        try:
            verdict = _verdict(parsob.load(result), 2 if mpiexec else 1)
        except ParsobError as error:
            raise MachineError(f"The trial failed: {error}") from error
    if mpiexec:
        return f"{verdict}, under {mpiexec}"
    return f"{verdict}; there is no mpiexec on PATH, so try `srun -n 2 parsob doctor` too"


def _folder() -> tempfile.TemporaryDirectory[str]:
    """In the current folder if possible, since its file system is the one that matters."""
    try:
        return tempfile.TemporaryDirectory(prefix=".parsob-doctor-", dir=os.getcwd())
    except OSError:
        return tempfile.TemporaryDirectory(prefix="parsob-doctor-")


def _complete(command: list[str], environment: Mapping[str, str]) -> None:
    process = subprocess.Popen(
        command,
        cwd=Path(parsob.__file__).parents[1],  # `-m` then finds this parsob, and no other checkout
        env={**PERMISSIONS, **environment},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        errors="replace",
    )
    try:
        said = process.communicate(timeout=_PATIENCE)[1]
        outcome = f"ended with status {process.returncode}"
    except subprocess.TimeoutExpired:
        process.terminate()
        said, outcome = "", f"still ran after {_PATIENCE} s"
    if process.returncode != 0:
        lines = "".join(f"\n    {line}" for line in said.strip().splitlines()[:20])
        advice = (
            "\n  Put the mpiexec of mpi4py's MPI first on PATH. If this node allows no MPI jobs, "
            "run `srun -n 2 parsob doctor`."
        )
        if "parsob: error" in said:  # the launcher did its part, and parsob names the cause
            advice = ""
        raise MachineError(f"The trial under {command[0]} {outcome}.{lines}{advice}")


def _verdict(state: parsob.State, ranks: int) -> str:
    mu = state.chemical_potential
    if state.ranks != ranks or not math.isclose(mu, _EXACT, rel_tol=1e-5):
        raise MachineError(
            f"it gave μ = {mu} on {state.ranks} ranks, not {_EXACT} on {ranks}. Check that the "
            "launcher belongs to mpi4py's MPI, and install parsob again."
        )
    return f"solved, wrote and read back a case on {ranks} rank{'s' * (ranks > 1)}"
