"""Modes and stationary states from the command line: stopping, resuming, sweeps and plots."""

import csv
import json

import h5py
import numpy as np
import pytest
from test_checkpoints import SIGNALLED

import parsob

SOLITON = """
grid = { points = [128], half_width = 7.0 }
trap = { frequencies = [1] }
gas = { particles = 1, g = 20 }
solver = { goal = "stationary", start = "tanh(x) * exp(-x^2 / 8)" }
modes = { count = 2 }
"""
REQUEUED = """
import parsob
options = {"output": "case.h5", "resume": True}
for _ in range(40):
    state = parsob.solve("case.toml", overrides={"solver.time_limit": 1e-9}, **options)
    print(state.status, state.reason)
    if state.status != "interrupted":
        break
assert state.residual < 1e-8
state = parsob.solve("case.toml", **options)
print(state.status, state.modes["energy_signs"])
"""
WITHOUT_SLEPC = """
import sys
sys.modules["slepc4py"] = None
from parsob.cli import main
sys.exit(main(sys.argv[1:]))
"""


def test_a_signal_keeps_the_ground_state_and_other_ranks_go_on(python, cli, small_case, tmp_path):
    words = (small_case, "--json", "--set", "modes.count=2")
    run = python(SIGNALLED, "SIGUSR1", "modes", *words, ranks=2)
    assert run.returncode == 75, run.stderr
    kept = parsob.load(tmp_path / "case.h5")
    assert (kept.status, kept.ground_state) == ("interrupted", "verified")
    assert kept.residual < 1e-8 and "modes" not in kept.summary

    run = cli(*words, "--resume", ranks=3)
    assert run.returncode == 0, run.stderr
    summary = json.loads(run.stdout)
    assert summary["iterations"]["newton"] == summary["iterations"]["descent"] == 0
    assert summary["modes"]["frequencies"] == pytest.approx([1, 1.3], abs=1e-5)

    run = cli(small_case, "--resume", "--set", "modes.count=3")
    assert run.returncode == 0 and "dipole along y" in run.stdout, run.stderr
    with h5py.File(tmp_path / "case.h5") as file:
        u, v = file["modes/u"][...], file["modes/v"][...]
        assert u.shape == (3, *file["psi"].shape)
    assert (u**2 - v**2).sum(axis=(1, 2)) * 16**2 / (64 * 57) == pytest.approx([1] * 3)

    figure = parsob.load(tmp_path / "case.h5").plot(only="modes")
    titles = [ax.get_title() for ax in figure.axes if ax.get_title()]
    assert titles[:2] == ["Spectrum: stable", "1: ω = 1, dipole along x"] and len(titles) == 4


def test_runs_too_short_for_the_modes_keep_the_state_and_do_not_go_on_for_ever(python, tmp_path):
    (tmp_path / "case.toml").write_text(SOLITON)
    run = python(REQUEUED)
    assert run.returncode == 0, run.stderr
    *short, last, resumed = run.stdout.splitlines()
    assert set(short) == {"interrupted solver.time_limit was reached"}
    assert last.startswith("not converged") and "Raise solver.time_limit" in last
    assert resumed == "converged [-1, 1]"


def test_only_the_modes_of_a_saddle_need_slepc(python, small_case, tmp_path):
    assert python(WITHOUT_SLEPC, small_case, "--set", "modes.count=1").returncode == 0
    (tmp_path / "soliton.toml").write_text(SOLITON)
    run = python(WITHOUT_SLEPC, "soliton.toml")
    assert run.returncode == 1 and "SLEPc" in run.stderr and "Traceback" not in run.stderr
    assert not (tmp_path / "soliton.h5").exists()


def test_a_sweep_follows_the_branch(cli, tmp_path):
    (tmp_path / "case.toml").write_text(SOLITON)
    run = cli("sweep", "case.toml", "--vary", "gas.g=0,10,40", "-o", "g.csv", "--plot", "g.png")
    assert run.returncode == 0 and "warning" not in run.stderr, run.stderr
    with (tmp_path / "g.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [row["started"] for row in rows] == ["fresh", "continued", "continued"]
    assert {row["modes.stability"] for row in rows} == {"energetically unstable"}
    lowest = [float(row["modes.frequencies.1"]) for row in rows]
    assert lowest[0] == pytest.approx(1) and np.all(np.diff([*lowest, 2**-0.5]) < 0)
