"""The command line, run as users run it."""

import json
import math
import os
import pty
import re
import subprocess
import sys
from pathlib import Path

import h5py
import pytest

from parsob.cli import COMMANDS, make_parser

DOCS = Path(__file__).parent.parent / "docs"
# Runs the command, then lists every module that it loaded.
LOADED = """
import sys
from parsob.cli import main
try:
    status = main(sys.argv[1:])
except SystemExit as stop:
    status = stop.code
print("LOADED", status, *sys.modules)
"""


def one_message(run, status):
    assert run.returncode == status, run.stderr
    assert "Traceback" not in run.stderr
    assert run.stderr.count("parsob: error") == 1, run.stderr
    return run.stderr


def test_json_is_alone_on_stdout_and_is_what_the_file_holds(cli, small_case, tmp_path):
    run = cli(small_case, "--json", "--set", "gas.g=0", "--", "-snes_view", "-log_view", ranks=2)
    summary = json.loads(run.stdout)
    assert run.returncode == 0 and summary["ranks"] == 2
    assert summary["chemical_potential"] == pytest.approx((1 + 1.3) / 2, rel=1e-6)
    assert "Performance Summary" in run.stderr
    assert json.loads(cli("show", "case.h5", "--json", ranks=2).stdout) == summary
    with h5py.File(tmp_path / "case.h5") as file:
        density = file["psi"][...] ** 2
        assert density.sum() * (16 / 64) * (16 / 57) == pytest.approx(100)
        assert (density.sum(axis=1) @ file["x"][...] ** 2) / density.sum() == pytest.approx(0.5)


def test_an_earlier_result_is_kept_unless_told_otherwise(cli, small_case, tmp_path):
    (tmp_path / "case.h5").write_text("first")
    (tmp_path / "case.1.h5").write_text("older")
    run = cli(small_case)
    assert "kept as case.2.h5" in run.stderr and re.search(r"μ = \d+\.\d+ ± ", run.stdout)
    assert cli(small_case, "--overwrite").returncode == 0
    assert sorted(os.listdir(tmp_path)) == ["case.1.h5", "case.2.h5", "case.h5", "case.toml"]
    assert [(tmp_path / f"case.{n}.h5").read_text() for n in (1, 2)] == ["older", "first"]


@pytest.mark.parametrize(
    ("words", "status", "unwanted"),
    [
        (["--help"], 0, "numpy mpi4py petsc4py h5py"),
        (["example"], 0, "numpy mpi4py petsc4py h5py"),
        (["case.toml", "--set", "gas.particles=-1"], 2, "numpy mpi4py petsc4py h5py"),
        (["case.toml", "--dry-run", "--ranks", "8"], 0, "mpi4py petsc4py h5py"),
        (["case.toml"], 0, "scipy matplotlib pint"),
    ],
)
def test_only_what_is_needed_is_loaded(python, small_case, words, status, unwanted):
    found, *modules = python(LOADED, *words).stdout.partition("LOADED")[2].split()
    assert int(found) == status
    assert not set(unwanted.split()) & set(modules)


@pytest.mark.parametrize(
    ("words", "ranks", "named"),
    [
        (["case.toml", "--set", "gas.gg=1"], 3, "gas.gg"),
        (["--jsn"], 2, "--jsn"),
        (["plto"], None, "parsob plot"),
        (["case.toml", "--ranks", "4"], None, "--dry-run"),
        (["case.toml", "--dry-run", "--ranks", "0"], None, "--ranks"),
        (["case.toml", "-o", "case.toml"], None, "case file"),
        (["case.toml", "-o", "nowhere/out.h5"], 2, "nowhere"),
        (["case.toml", "-o", "."], None, "folder"),
        (["case.toml", "--set", "grid.points=[400000,400000]"], None, "grid.points"),
        (["case.toml", "--set", "solver.start=gone.h5"], None, "gone.h5"),
        (["case.toml", "-q", "--", "-sobolev_ksp_type", "nonsense"], None, "nonsense"),
        (["show", "case.toml"], None, "not an HDF5 file"),
    ],
)
def test_bad_input_gets_one_message_before_any_solving(
    cli, small_case, tmp_path, words, ranks, named
):
    run = cli(*words, ranks=ranks)
    assert named in one_message(run, 2)
    assert run.stdout == "" and "E/N" not in run.stderr
    assert os.listdir(tmp_path) == ["case.toml"]


def test_a_closed_pipe_ends_quietly_and_costs_no_result(launcher, small_case, tmp_path):
    process = launcher.start("-m", "parsob", small_case, "-q", "--", "-snes_monitor", "-log_view")
    process.stdout.close()
    assert (process.stderr.read(), process.wait(60)) == ("", 0)
    assert (tmp_path / "case.h5").exists()


def test_progress_is_one_live_line_on_a_terminal_that_may_lack_unicode(small_case, tmp_path):
    reader, terminal = pty.openpty()
    command = [sys.executable, "-m", "parsob", small_case, "--no-save"]
    environment = {**os.environ, "PYTHONIOENCODING": "ascii"}
    run = subprocess.run(
        command, cwd=tmp_path, env=environment, stdout=subprocess.PIPE, stderr=terminal, timeout=60
    )
    shown = os.read(reader, 2**16).decode()
    os.close(reader), os.close(terminal)
    assert shown.count("E/N") > 1 and "\n" not in shown
    assert re.search(rb"mu = [\d.]+ \+/- ", run.stdout)
    assert os.listdir(tmp_path) == ["case.toml"]


def test_dry_run_predicts_the_memory(cli):
    options = ["--set", "grid.points=[112,112,112]", "--json"]
    predicted = json.loads(cli(*options, "--dry-run", "--ranks", "2").stdout)
    used = json.loads(cli(*options, ranks=2).stdout)
    assert predicted["peak_memory_mb"] == pytest.approx(used["peak_memory_mb"], rel=0.25)
    huge = cli("--set", "grid.points=[2048,2048,2048]", "--dry-run", "--ranks", "4096")
    layout = re.search(r"laid out as ([\d×]+)", huge.stdout)[1]
    assert huge.returncode == 0 and math.prod(map(int, layout.split("×"))) == 4096


def test_the_reference_has_every_command_and_option():
    page = (DOCS / "commands.md").read_text()
    for name in (None, *COMMANDS):
        assert f"`parsob {name or '[CASE.toml]'}" in page
    for name in (None, "example", "show", "doctor"):
        for option in re.findall(r"--[a-z][\w-]*", make_parser(name).format_help()):
            assert re.search(rf"{option}\b", page), option


def test_the_reference_has_every_summary_field(python):
    program = """
import json, parsob
grid = {"points": [32, 32], "half_width": 6}
trap = {"frequencies": [1, 1], "rotation": 0.1}
mixture = {"particles": [9, 5], "g": [[1, 0.5], [0.5, 1]]}
rubidium = {"species": "87Rb", "scattering_length": "100 a0", "particles": 100}
cases = [
    {"grid": grid, "trap": trap, "gas": mixture},
    {"trap": {"frequencies": ["20 Hz"], "transverse": "2 kHz"}, "gas": rubidium},
    {"trap": {"frequencies": [1]}, "gas": {"particles": 1, "g": 1, "lhy": 1, "quintic": 1}},
]
print(json.dumps([parsob.solve(case).summary for case in cases]))
"""

    def fields(value):
        if isinstance(value, dict):
            yield from value
            value = list(value.values())
        for item in value if isinstance(value, list) else ():
            yield from fields(item)

    run = python(program)
    assert run.returncode == 0, run.stderr
    documented = set(re.findall(r"`(\w+)`", (DOCS / "commands.md").read_text()))
    assert set(fields(json.loads(run.stdout))) - documented == set()
