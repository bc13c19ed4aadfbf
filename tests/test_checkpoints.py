"""Stopping, resuming and being killed."""

import json
import os
import shutil
from pathlib import Path

import pytest

import parsob

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
# The last rank alone signals itself, at the first step of a stage.
SIGNALLED = """
import os, signal, sys
from parsob.cli import main
from parsob.monitor import Monitor

name, stage, *words = sys.argv[1:]
step = Monitor.step

def signalling(self, news, snapshot):
    if news.stage == stage and self._comm.rank == self._comm.size - 1:
        os.kill(os.getpid(), signal.Signals[name])
    step(self, news, snapshot)

Monitor.step = signalling
sys.exit(main(words))
"""


@pytest.fixture(scope="module")
def finished():
    return parsob.load(DATA / "format1_result.h5")


@pytest.mark.parametrize(
    ("name", "stage", "ranks", "resuming_ranks"),
    [("SIGUSR1", "newton", 2, 3), ("SIGTERM", "start", 3, None), ("SIGINT", "descent", None, 2)],
)
def test_a_signal_to_one_rank_stops_all_and_any_ranks_go_on(
    python, cli, small_case, tmp_path, finished, name, stage, ranks, resuming_ranks
):
    run = python(SIGNALLED, name, stage, small_case, "--json", ranks=ranks)
    assert run.returncode == 75, run.stderr
    assert json.loads(run.stdout)["status"] == "interrupted" and name in run.stderr
    before = parsob.load(tmp_path / "case.h5").history
    assert [step.stage for step in before].index(stage) == len(before) - 1

    run = cli(small_case, "--resume", "--json", ranks=resuming_ranks)
    assert run.returncode == 0, run.stderr
    state = parsob.load(tmp_path / "case.h5")
    assert state.chemical_potential == pytest.approx(finished.chemical_potential, rel=1e-7)
    assert state.history[: len(before)] == before
    assert len(state.history) <= len(finished.history) + 4
    assert sorted(os.listdir(tmp_path)) == ["case.h5", "case.toml"]


def test_runs_cut_short_by_the_time_limit_add_up(python, small_case, finished):
    program = """
import parsob
limit = ["solver.time_limit=1e-9"]
for runs in range(1, 60):
    state = parsob.solve("case.toml", overrides=limit, output="case.h5", resume=True)
    if state.status != "interrupted":
        print(runs, state.status, state.chemical_potential)
        break
"""
    runs, status, mu = python(program).stdout.split()
    assert int(runs) > 2 and status == "converged"
    assert float(mu) == pytest.approx(finished.chemical_potential, rel=1e-7)


def test_a_checkpoint_of_format_1_resumes_but_not_as_another_problem(
    cli, small_case, tmp_path, finished
):
    path = Path(shutil.copy(DATA / "format1_checkpoint.h5", tmp_path / "case.h5"))
    run = cli(small_case, "--resume", "--set", "gas.g=2")
    assert run.returncode == 2 and "gas.g" in run.stderr
    assert path.read_bytes() == (DATA / "format1_checkpoint.h5").read_bytes()
    summary = json.loads(cli(small_case, "--resume", "--json", "--set", "solver.seed=3").stdout)
    assert summary["chemical_potential"] == pytest.approx(finished.chemical_potential, rel=1e-7)


def test_a_finished_result_is_reported_unless_more_is_asked(cli, small_case, tmp_path, finished):
    path = Path(shutil.copy(DATA / "format1_result.h5", tmp_path / "case.h5"))
    run = cli(small_case, "--resume", "--json")
    assert (run.returncode, json.loads(run.stdout)) == (0, finished.summary)
    assert path.read_bytes() == (DATA / "format1_result.h5").read_bytes()
    tighter = finished.residual / 10
    run = cli(small_case, "--resume", "--json", "--set", f"solver.tolerance={tighter}")
    assert json.loads(run.stdout)["residual"] <= tighter


def test_a_run_out_of_steps_exits_3_and_goes_on_with_more(cli, small_case, tmp_path):
    run = cli(small_case, "--resume", "--set", "solver.max_steps=1")
    assert run.returncode == 3 and "max_steps" in run.stdout and "afresh" in run.stderr
    assert cli(small_case, "--resume").returncode == 0
    assert sorted(os.listdir(tmp_path)) == ["case.h5", "case.toml"]


def test_a_result_on_another_grid_serves_as_the_start(cli, small_case, finished):
    start = f"solver.start={DATA / 'format1_result.h5'}"
    grid = ["--set", "grid.points=[75,80]", "--set", "grid.half_width=7.5"]
    summary = json.loads(cli(small_case, "--json", "--set", start, *grid, ranks=3).stdout)
    assert summary["chemical_potential"] == pytest.approx(finished.chemical_potential, rel=1e-5)
    assert summary["iterations"]["descent"] <= 2


def test_two_runs_with_one_output_each_leave_a_whole_result(launcher, small_case, tmp_path):
    slow = ["--set", "solver.checkpoint_every=0", "--set", "solver.start=random", "--json"]
    runs = [
        launcher.start("-m", "parsob", small_case, *slow, "--set", f"gas.g={g}") for g in (1, 2)
    ]
    printed = [json.loads(run.communicate(timeout=60)[0])["chemical_potential"] for run in runs]
    names = sorted(set(os.listdir(tmp_path)) - {"case.toml"})
    assert sorted(parsob.load(tmp_path / name).chemical_potential for name in names) == printed


def test_kills_at_random_moments_lose_nothing(launcher):
    run = launcher.run(ROOT / "scripts" / "kill_trial.py", "--kills", 3, "--seed", 1, timeout=300)
    assert run.returncode == 0, run.stderr
    assert json.loads(run.stdout)["kills"] == 3
