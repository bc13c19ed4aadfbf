"""Helpers that run parsob as its users do: in processes of its own, with or without mpiexec."""

from __future__ import annotations

import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path

import pytest

from parsob.runtime.launcher import PERMISSIONS, find_mpiexec

ROOT = Path(__file__).resolve().parent.parent
Run = Callable[..., "subprocess.CompletedProcess[str]"]


class Launcher:
    """Starts this interpreter in a folder. `ranks=None` means without mpiexec."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.started: list[subprocess.Popen[str]] = []

    def start(
        self,
        *args: object,
        ranks: int | None = None,
        env: Mapping[str, str] | None = None,
        cwd: Path | None = None,
    ) -> subprocess.Popen[str]:
        command = [sys.executable, *map(str, args)]
        if ranks is not None:
            command = [find_mpiexec() or "mpiexec", "-n", str(ranks), *command]
        process = subprocess.Popen(
            command,
            cwd=cwd or self.folder,
            env={
                **os.environ,
                **PERMISSIONS,
                "PYTHONPATH": os.pathsep.join(filter(None, [str(ROOT), os.getenv("PYTHONPATH")])),
                "OMPI_MCA_mpi_yield_when_idle": "1",
                "OMPI_MCA_hwloc_base_binding_policy": "none",
                "OMPI_MCA_orte_execute_quiet": "1",
                "OMPI_MCA_odls_base_sigkill_timeout": "0",
                **(env or {}),
            },
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            encoding="utf-8",
        )
        self.started.append(process)
        return process

    def run(self, *args: object, timeout: float = 120, **options) -> subprocess.CompletedProcess:
        process = self.start(*args, **options)
        try:
            out, err = process.communicate(timeout=timeout)
        except subprocess.TimeoutExpired:
            self.stop()
            pytest.fail(f"{process.args} still ran after {timeout} s")
        return subprocess.CompletedProcess(process.args, process.returncode, out, err)

    def stop(self) -> None:
        for process in self.started:
            if process.poll() is None:
                process.terminate()  # which mpiexec passes on to its ranks
                try:
                    process.communicate(timeout=10)
                except subprocess.TimeoutExpired:
                    process.kill()


@pytest.fixture
def launcher(tmp_path: Path):
    launcher = Launcher(tmp_path)
    yield launcher
    launcher.stop()


@pytest.fixture
def cli(launcher: Launcher) -> Run:
    """cli("case.toml", "--json", ranks=2, timeout=60, env={...}) runs parsob in tmp_path."""
    return lambda *args, **options: launcher.run("-m", "parsob", *args, **options)


@pytest.fixture
def python(launcher: Launcher) -> Run:
    """python("import parsob; ...", ranks=2) runs a program in tmp_path."""
    return lambda program, *args, **options: launcher.run("-c", program, *args, **options)


@pytest.fixture
def small_case(tmp_path: Path) -> str:
    """case.toml in tmp_path: a 2D gas that solves in a moment."""
    (tmp_path / "case.toml").write_text(
        "grid = { points = [64, 57], half_width = 8.0 }\n"
        "trap = { frequencies = [1, 1.3] }\n"
        "gas = { particles = 100, g = 1 }\n"
    )
    return "case.toml"


@pytest.fixture
def world():
    from mpi4py import MPI

    return MPI.COMM_WORLD


@pytest.fixture
def folder(world):
    path = Path(world.bcast(tempfile.mkdtemp() if world.rank == 0 else None))
    yield path
    world.Barrier()
    if world.rank == 0:
        shutil.rmtree(path)
