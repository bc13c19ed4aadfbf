"""A motion from the command line: checkpoints, frames, pictures, sweeps and the error bar."""

import csv
import json
import os
import xml.etree.ElementTree as xml

import h5py
import numpy as np
import pytest
from conftest import ROOT
from PIL import Image

import parsob

CASE = """
grid = { dimension = 2 }
trap = { frequencies = [1, 1.5] }
gas = { particles = 1, g = 20 }
evolve = { duration = 3, every = 0.25, frames = 0.5, trap = { frequencies = [0, 0] } }
"""
# The last rank alone signals itself, once that share of the motion is done.
SIGNALLED = """
import os, signal, sys
from parsob.cli import main
from parsob.dynamics import space
from parsob.monitor import Monitor

moved, space.LEAST_SHARE[2] = Monitor.moved, 64

def signalling(self, share, *rest):
    if share > float(sys.argv[1]) and self._comm.rank == self._comm.size - 1:
        os.kill(os.getpid(), signal.SIGUSR1)
    moved(self, share, *rest)

Monitor.moved = signalling
sys.exit(main(sys.argv[2:]))
"""


def test_a_stopped_motion_ends_the_same_on_other_ranks(python, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "case.toml").write_text(CASE)
    foreseen = json.loads(cli("case.toml", "--dry-run", "--json").stdout)
    assert cli("case.toml", "-o", "whole.h5").returncode == 0
    sizes = []
    for share, ranks in ((0.2, 3), (0.7, None)):
        run = python(SIGNALLED, share, "case.toml", "--resume", ranks=ranks)
        assert run.returncode == 75 and "SIGUSR1" in run.stdout, run.stderr
        with h5py.File("case.h5") as file:
            assert "frames" not in file
            sizes.append(len(os.listdir("case.h5.frames")))
    assert 0 < sizes[0] < sizes[1]
    run = python(SIGNALLED, 1, "case.toml", "--resume", ranks=2)
    assert run.returncode == 0, run.stderr
    assert sorted(os.listdir()) == ["case.h5", "case.toml", "whole.h5"]

    with h5py.File("whole.h5") as whole, h5py.File("case.h5") as parts:
        assert parts["evolution/time"][...].tolist() == [k / 4 for k in range(13)]
        assert parts["frames/00003/time"][0] == 1.5
        assert len(parts["frames"]) == foreseen["frames"] == 6
        for name in ("evolution/psi", "evolution/width", "frames/00003/psi"):
            assert np.allclose(parts[name], whole[name], 0, 1e-9)
    assert parsob.load("case.h5").evolution["steps"] == parsob.load("whole.h5").evolution["steps"]

    assert cli("plot", "case.h5", "-o", "film.gif").returncode == 0
    assert Image.open("film.gif").n_frames == 7
    assert cli("export", "case.h5", "-o", "series.pvd").returncode == 0
    listed = [each.attrib for each in xml.parse("series.pvd").iter("DataSet")]
    assert [float(each["timestep"]) for each in listed] == [k / 2 for k in range(7)]
    assert all((tmp_path / each["file"]).exists() for each in listed)
    titles = [ax.get_title() for ax in parsob.load("case.h5").plot().axes]
    assert {"Density at t = 3", "Rms size about the centre"} <= set(titles)


def test_a_sweep_has_the_last_observables_as_columns(cli, tmp_path):
    (tmp_path / "case.toml").write_text(
        "trap = { frequencies = [1] }\ngas = { particles = 1, g = 3 }\n"
        'evolve = { duration = 1, every = 1, imprint = "exp(i * x)" }\n'
    )
    run = cli("sweep", "case.toml", "--vary", "evolve.duration=1,2", "-o", "table.csv")
    assert run.returncode == 0, run.stderr
    rows = list(csv.DictReader((tmp_path / "table.csv").read_text().splitlines()))
    found = [float(row["evolution.center_of_mass.x"]) for row in rows]
    assert found == pytest.approx(np.sin([1, 2]), abs=1e-5)


def test_the_error_bar_covers_the_true_error_of_random_cases(launcher):
    kinds = ["quench", "ramp", "losses", "mixture", "coarse_grid"]
    done = launcher.run(ROOT / "scripts" / "motion_trial.py", "--cases", 5, "--kinds", *kinds)
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.splitlines()[-1] == "5 cases, 0 outside the bounds"
