"""What a cluster does to a run: awkward paths and file systems, limits, and tasks of their own."""

import json
import os
import shutil
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from conftest import ROOT
from test_faults import DATA, PREPARED

import parsob

RESULT = DATA / "format1_result.h5"  # of `small_case`
# Each stands in for an MPI-IO, so the tests mean the same with a serial h5py.
MPI_IO = """
import h5py, os, types
h5py.get_config = lambda: types.SimpleNamespace(mpi=True)
plain = h5py.File
def opened(name, mode, driver=None, **options):
    if driver == "mpio":
        {}
    return plain(name, mode, **options)
h5py.File = opened
"""
ABORTS = MPI_IO.format("os._exit(9)")
NO_LOCKS = """
import fcntl
def refuse(*_):
    from mpi4py import MPI
    if MPI.COMM_WORLD.rank == 1:
        raise OSError(37, "No locks available")
fcntl.lockf = refuse
"""
LOSES_DATA = MPI_IO.format(
    "return plain(name, mode, driver='core', backing_store=False, locking=False)"
)


def assert_whole(path):
    assert parsob.load(path).gather() == pytest.approx(parsob.load(RESULT).gather(), abs=1e-5)


@pytest.mark.parametrize(("folder", "io"), [("long" * 60, "^romio321"), ("at-12:30", "^ompio")])
def test_a_path_that_mpi_io_cannot_take(cli, small_case, tmp_path, folder, io):
    (tmp_path / folder).mkdir()
    run = cli(small_case, "-o", f"{folder}/r.h5", ranks=2, env={"OMPI_MCA_io": io})
    assert run.returncode == 0 and "MPI-IO" not in run.stderr, run.stderr
    assert os.listdir(tmp_path / folder) == ["r.h5"]
    assert_whole(tmp_path / folder / "r.h5")


@pytest.mark.parametrize(
    ("fault", "options", "said"),
    [
        (ABORTS + NO_LOCKS, [], "refuses locks"),
        (MPI_IO.format("raise OSError('no driver')"), [], "MPI-IO failed (no driver)"),
        (LOSES_DATA, [], "does not read back"),
        (ABORTS, ["--io", "serial"], None),
    ],
    ids=["no locks", "an error", "lost data", "the switch"],
)
def test_without_mpi_io_rank_0_writes(python, small_case, tmp_path, fault, options, said):
    run = python(PREPARED, fault, small_case, *options, ranks=2)
    assert run.returncode == 0 and run.stderr.count("take turns") == bool(said), run.stderr
    assert not said or said in run.stderr.partition("E/N")[0], run.stderr
    assert_whole(tmp_path / "case.h5")


def test_mpi_io_that_fails_only_for_the_result_costs_nothing(python, small_case, tmp_path):
    unprobed = "from parsob.storage.destination import Destination as D; D.probe = lambda _: None"
    run = python(
        PREPARED, MPI_IO.format("raise ValueError('late')") + unprobed, small_case, ranks=2
    )
    assert run.returncode == 0 and "(late)" in run.stderr, run.stderr
    assert_whole(tmp_path / "case.h5")


@pytest.mark.parametrize(
    ("name", "env", "named"),
    [
        ("r" * 252 + ".h5", {}, "too long"),  # for the earlier file, as NAME.1.h5
        ("r.npy", {}, "parsob export"),
        ("r.h5", {"PARSOB_IO": "fast"}, "auto or serial"),
    ],
    ids=["no room for a number", "another format's suffix", "a wrong switch"],
)
def test_what_would_fail_at_the_end_is_refused_first(cli, small_case, tmp_path, name, env, named):
    (tmp_path / name).write_text("earlier")
    run = cli(small_case, "-o", name, env=env)
    assert run.returncode == 2 and named in run.stderr and "E/N" not in run.stderr, run.stderr
    assert (tmp_path / name).read_text() == "earlier"


def test_a_limit_for_each_process_is_weighed_against_one_ranks_need(python):
    program = """
import resource
from parsob.runtime.limits import memory_shortage
from parsob.runtime.startup import start_mpi
world = start_mpi()
memory_shortage(world, 0)  # the first call takes BLAS's buffer
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 10**8 * (1 + world.rank), -1))
assert memory_shortage(world, 8e7) is None
assert "0.12 GB of memory on a rank whose limit (ulimit" in memory_shortage(world, 1.2e8)
resource.setrlimit(resource.RLIMIT_AS, (-1, -1))
assert "3e+04 GB of memory on a node" in memory_shortage(world, 1e13)
"""
    run = python(program, ranks=3)
    assert run.returncode == 0, run.stderr


def test_a_limit_that_leaves_blas_no_buffer_is_an_error_and_no_hang(python, small_case):
    tight = """
import resource, parsob.ground.find, parsob.job, parsob.storage.destination
from parsob.runtime import limits
shortage = limits.memory_shortage
def squeezed(*args):
    used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (used + 25 * 2**20, -1))
    return shortage(*args)
parsob.ground.run.memory_shortage = squeezed
"""
    run = python(
        PREPARED, "import parsob.runtime.startup as s; s.start_petsc()" + tight, small_case
    )
    assert run.returncode == 1 and "Out of memory" in run.stderr, run.stderr


def test_a_dry_run_tells_of_64_bit_indices(cli):
    from parsob.runtime.limits import index_bits

    def planned(points, *words):
        return cli("--dry-run", "--set", f"grid.points={[points] * 3}", "--ranks=4096", *words)

    run = planned(1400)
    assert run.returncode == 0 and "need a PETSc with 64-bit indices" in run.stdout
    assert (
        ("32-bit" in run.stderr) == ("not for the PETSc here" in run.stdout) == (index_bits() < 64)
    )
    assert json.loads(planned(1100, "--json").stdout)["index_bits"] == 32
    assert json.loads(planned(1100, "--json", "--set=trap.rotation=0.1").stdout)["index_bits"] == 64


def test_petsc_dir_chooses_among_debians_builds(python, tmp_path):
    for build in ("petsc3.18", "petsc64-3.18"):
        package = tmp_path / f"petscdir/{build}/x-real/lib/python3/dist-packages/petsc4py"
        package.mkdir(parents=True)
        (package / "__init__.py").write_text(f"print({build!r})")
    program = """
import os, sys
from parsob.runtime import petsc_builds as builds
builds._DEBIAN = os.getcwd() + "/petsc"
sys.path[:] = [p for p in sys.path if not os.path.isdir(p + "/petsc4py")]
sys.path += [builds.debian_builds()[-1] + "/lib/python3/dist-packages"] * len(sys.argv[1:])
builds.find_petsc4py()
import petsc4py
"""
    wide = {"PETSC_DIR": str(tmp_path / "petscdir/petsc64-3.18/x-real")}
    assert python(program, env={"PETSC_DIR": ""}).stdout == "petsc3.18\n"
    assert python(program, "already on the path", env=wide).stdout == "petsc64-3.18\n"
    assert "holds no petsc4py" in python(program, env={"PETSC_DIR": str(tmp_path)}).stderr


def test_each_task_of_an_srun_does_its_own_work(cli, tmp_path):
    task = {"SLURM_PROCID": "1", "SLURM_STEP_NUM_TASKS": "2"}
    assert cli("export", RESULT, "-o", "own.npy", env=task).returncode == 0
    assert np.load(tmp_path / "own.npy").shape == (64, 57)
    assert "μ = " in cli("show", RESULT, env=task).stdout
    assert cli("show", env=task).returncode == 2


def test_so_does_each_task_of_an_mpiexec_that_differs(launcher, tmp_path):
    words = ["-m", "parsob", "export", RESULT, "-o"]
    run = launcher.run(*words, "0.npy", ":", "-n", 1, sys.executable, *words, "1.npy", ranks=1)
    assert run.returncode == 0 and sorted(os.listdir(tmp_path)) == ["0.npy", "1.npy"]


def test_every_srun_of_a_template_ends_the_job_when_a_rank_dies():
    texts = [path.read_text() for path in (ROOT / "jobs").glob("*.sbatch")]
    lines = [line.partition("#")[0] for text in texts for line in text.splitlines()]
    launches = [line for line in lines if "srun" in line]
    assert len(launches) >= 4 and all("--kill-on-bad-exit" in line for line in launches)


def test_a_process_pool_returns_states(small_case, tmp_path):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        state = pool.submit(parsob.solve, tmp_path / small_case).result(timeout=60)
    state.save(tmp_path / "r.h5")
    assert_whole(tmp_path / "r.h5")


def test_a_build_for_installing_leaves_kernels_in_the_checkout(tmp_path):
    (tmp_path / "parsob/kernels").mkdir(parents=True)
    (tmp_path / "parsob/kernels/empty.c").write_text("int nothing;\n")
    shutil.copy(ROOT / "setup.py", tmp_path)
    command = [sys.executable, "setup.py", "build_ext"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=60)
    assert len(list(tmp_path.glob("parsob/kernels/_native*.so"))) == 1, run.stderr
