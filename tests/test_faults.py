"""When the machine or one rank fails: one message, no hang, and nothing lost."""

import json
import os
import shutil
from pathlib import Path

import pytest

import parsob
from parsob.cli.doctor import diagnose
from parsob.runtime.libraries import Library

DATA = Path(__file__).parent / "data"
# Runs the command after the statement in sys.argv[1].
PREPARED = """
import sys
exec(sys.argv[1])
from parsob.cli import main
sys.exit(main(sys.argv[2:]))
"""
ON_RANK_1 = """
import os, numpy
from parsob.monitor import Monitor
from parsob.runtime import collective
collective.PATIENCE = 0.5
def step(self, *_):
    if self._comm.rank == 1:
        {}
    {}
Monitor.step = step
"""


IN_PETSC = (
    "import resource as r; from petsc4py import PETSc; r.setrlimit(r.RLIMIT_AS, (2**33, 2**33)); "
    "PETSc.Vec().createSeq(2**31 - 9, comm=PETSc.COMM_SELF)"
)


@pytest.mark.parametrize(("allocation", "ranks"), [("numpy.ones(2**55)", 3), (IN_PETSC, 2)])
def test_a_failed_allocation_on_one_rank_ends_all(python, small_case, tmp_path, allocation, ranks):
    fault = ON_RANK_1.format(allocation, "")
    run = python(PREPARED, fault, small_case, ranks=ranks, timeout=60)
    assert run.returncode == 1 and run.stderr.count("Out of memory") == 1, run.stderr
    assert "Traceback" not in run.stderr and os.listdir(tmp_path) == ["case.toml"]


def test_ranks_that_wait_for_a_failed_one_are_aborted(python, small_case):
    fault = ON_RANK_1.format("raise KeyError('only' + 'here')", "self._comm.Barrier()")
    run = python(PREPARED, fault, small_case, ranks=2, timeout=60)
    assert run.returncode == 1 and run.stderr.count("onlyhere") == 1, run.stderr
    assert "rank 1" in run.stderr


def test_a_launcher_of_another_mpi_is_refused(cli, small_case, tmp_path):
    # Variables that an MPI does not know as its own leave it alone in its world.
    run = cli(small_case, env={"MV2_COMM_WORLD_SIZE": "4", "MV2_COMM_WORLD_RANK": "0"})
    assert run.returncode == 1 and "another MPI" in run.stderr
    assert os.listdir(tmp_path) == ["case.toml"]


@pytest.mark.parametrize(("every", "ranks"), [(0, 2), (600, None)])
def test_a_disk_that_fills_leaves_the_checkpoint_whole(python, small_case, tmp_path, every, ranks):
    shutil.copy(DATA / "format1_checkpoint.h5", tmp_path / "case.h5")
    fills = """
import resource
from parsob.job import Job
Job._check_room = lambda _: resource.setrlimit(resource.RLIMIT_FSIZE, (20000, 20000))
"""
    setting = f"solver.checkpoint_every={every}"
    run = python(PREPARED, fills, small_case, "--resume", "--set", setting, ranks=ranks)
    assert run.returncode == 1 and run.stderr.count("error: Cannot write case.h5") == 1, run.stderr
    assert every == 0 or "μ = " in run.stdout  # the answer outlives its file
    assert sorted(os.listdir(tmp_path)) == ["case.h5", "case.toml"]
    assert (tmp_path / "case.h5").read_bytes() == (DATA / "format1_checkpoint.h5").read_bytes()


def test_a_disk_without_room_is_found_before_the_solve(python, small_case):
    full = "import shutil as s; u = s.disk_usage('.'); s.disk_usage = lambda _: u._replace(free=9)"
    run = python(PREPARED, full, small_case)
    assert run.returncode == 1 and "No space" in run.stderr and "E/N" not in run.stderr


def test_with_a_serial_h5py_the_ranks_take_turns(python, small_case, tmp_path):
    serial = "import h5py, types; h5py.get_config = lambda: types.SimpleNamespace(mpi=False)"
    run = python(PREPARED, serial, small_case, "--set", "solver.checkpoint_every=0", ranks=3)
    assert run.returncode == 0 and run.stderr.count("take turns") == 1, run.stderr
    expected = parsob.load(DATA / "format1_result.h5").gather()
    assert parsob.load(tmp_path / "case.h5").gather() == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("chosen", ["", "2"])
def test_one_blas_thread_unless_the_user_chose(python, chosen):
    program = """
import os
from parsob.cli import main
main(["example"])
print(os.environ.get("OPENBLAS_NUM_THREADS"), os.environ["OMP_NUM_THREADS"])
"""
    run = python(program, env={"OMP_NUM_THREADS": chosen, "OPENBLAS_NUM_THREADS": ""})
    assert run.stdout.splitlines()[-1] == (" 2" if chosen else "1 1")


def test_a_host_program_keeps_its_signals_arguments_and_options(python, small_case):
    program = """
import json, os, signal, sys
def settings():
    return [str(signal.getsignal(n)) for n in signal.valid_signals()], list(sys.argv)
signal.signal(signal.SIGUSR1, print)
before = settings(), dict(os.environ)
import parsob
assert (settings(), dict(os.environ)) == before and "mpi4py" not in sys.modules
parsob.solve("case.toml")
from petsc4py import PETSc
assert settings() == before[0]
print(json.dumps(PETSc.Options().getAll()))
"""
    run = python(program, "-snes_type", "nonsense")
    assert run.returncode == 0 and run.stderr == "", run.stderr
    assert json.loads(run.stdout) == {}


@pytest.mark.parametrize("ranks", [None, 3])
def test_the_doctor_tries_a_parallel_solve(cli, tmp_path, ranks):
    run = cli("doctor", ranks=ranks)
    assert run.returncode == 0, run.stdout + run.stderr
    assert run.stdout.count(f"on {ranks or 2} ranks") == 1 and "-bit indices" in run.stdout
    assert run.stdout.count("libmpi") >= 2 and os.listdir(tmp_path) == []


def test_the_doctor_works_without_petsc4py(cli, small_case, tmp_path):
    (tmp_path / "petsc4py.py").write_text("raise ImportError('libpetsc.so is missing')")
    run = cli("doctor")
    assert run.returncode == 1 and run.stderr == ""
    assert all(words in run.stdout for words in ("libpetsc.so", "PETSC_DIR", "HDF5 "))
    run = cli(small_case)
    assert run.returncode == 1 and "parsob doctor" in run.stderr and "Traceback" not in run.stderr


def test_the_doctor_names_a_library_on_another_mpi():
    found = {name: Library("", "/a/libmpi.so") for name in ("mpi4py", "petsc4py")}
    assert diagnose(found) == []
    (problem,) = diagnose({**found, "h5py": Library("", "/b/libmpich.so")})
    assert problem.startswith("h5py is built on /b/libmpich.so") and "HDF5_MPI=ON" in problem
