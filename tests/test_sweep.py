"""Sweeps, on a harmonic trap without interaction, whose μ is half the sum of its frequencies."""

import csv
import json
import signal
import time

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from matplotlib.image import imread

from parsob.case.vary import read_vary
from parsob.errors import InputError
from parsob.report.sweep_table import SweepTable
from parsob.sweeps import _beats

CASE = """
grid = { points = [40, 36], half_width = 6 }
trap = { potential = "((w*x)^2 + y^2) / 2", constants = { w = 1 } }
gas = { particles = 1, g = 0 }
"""
KEY = "trap.constants.w"


@pytest.fixture
def sweep(cli, tmp_path):
    (tmp_path / "case.toml").write_text(CASE)
    return lambda vary, *args, **options: cli(
        "sweep", "case.toml", "--vary", vary, *args, **options
    )


def rows(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def assert_right(table, values):
    assert [float(row[KEY]) for row in table] == values
    mu = [float(row["chemical_potential"]) for row in table]
    assert mu == pytest.approx([(w + 1) / 2 for w in values], rel=1e-4)


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_each_point_starts_from_the_last_and_a_failure_is_passed(sweep, tmp_path, ranks):
    # The third point passes the checks of the case, but its V overflows on the grid.
    done = sweep(f"{KEY}=1,nan,1e200,1.5:2:2", "-o", "t.csv", "-q", ranks=ranks)
    table = rows(tmp_path / "t.csv")
    assert done.returncode == 3 and done.stderr.count(": failed: ") == 2, done.stderr
    assert [row["status"] for row in table[1:3]] == ["failed"] * 2 and KEY in table[1]["reason"]
    assert_right([table[0], *table[3:]], [1, 1.5, 2])
    assert [row["started"] for row in table] == ["fresh", "", "", "continued", "continued"]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["case.toml", "t.csv"]


def test_resuming_keeps_rows_and_refuses_another_problem(sweep, cli, tmp_path):
    path = tmp_path / "case.csv"
    assert sweep(f"{KEY}=1,2").returncode == 0
    before = rows(path)
    options = ["--resume", "--results", "kept", "--plot", "t.png"]
    assert sweep(f"{KEY}=1.0,1.5,2", *options).returncode == 0
    after = rows(path)
    assert_right(after, [1, 2, 1.5])
    assert all(old.items() <= new.items() for old, new in zip(before, after, strict=False))
    kept = json.loads(cli("show", after[2]["result"], "--json").stdout)
    assert kept["chemical_potential"] == float(after[2]["chemical_potential"])
    assert imread(tmp_path / "t.png").std() > 0.05

    refused = sweep(f"{KEY}=1,3", "--resume", "--set", "gas.g=1")
    assert refused.returncode == 2 and "gas.g" in refused.stderr and rows(path) == after
    assert "case.1.csv" in sweep(f"{KEY}=1").stderr and rows(tmp_path / "case.1.csv") == after


def test_the_time_limit_leaves_a_checkpoint_that_other_ranks_finish(sweep, tmp_path):
    assert sweep(f"{KEY}=1,2", "--set", "solver.time_limit=0").returncode == 75
    done = sweep(f"{KEY}=1,2", "--resume", ranks=2)
    assert done.returncode == 0 and "resuming from" in done.stderr, done.stderr
    assert_right(rows(tmp_path / "case.csv"), [1, 2])


def test_rows_appear_as_it_goes_and_survive_a_signal(sweep, launcher, tmp_path):
    path = tmp_path / "case.csv"
    process = launcher.start(
        "-m", "parsob", "sweep", "case.toml", "--vary", f"{KEY}=1:2:9999", "-q"
    )
    while process.poll() is None and not (path.exists() and len(rows(path)) > 1):
        time.sleep(0.02)
    assert "Another sweep" in sweep(f"{KEY}=1").stderr
    process.send_signal(signal.SIGTERM)
    process.communicate(timeout=60)
    assert process.returncode == 75
    assert {row["status"] for row in rows(path)} == {"converged"}


def test_a_metastable_branch_is_not_followed(sweep, tmp_path):
    """An attractive cloud stays in its well when the other becomes the deeper one."""
    wells = ["trap.potential=(x^2 - 9)^2 / 4 + w * x", "gas.g=-3", "grid.points=[128]"]
    sweep(f"{KEY}=0.3,-0.3", *(word for value in wells for word in ("--set", value)))
    left, right = rows(tmp_path / "case.csv")
    assert float(right["energy"]) == pytest.approx(float(left["energy"]), rel=1e-6)


@pytest.mark.parametrize(
    ("status", "energy", "wins"),
    [
        ("converged", 2, True),
        ("converged", 1, False),
        ("not converged", 1, True),
        ("not converged", 0.5, False),
        ("interrupted", 2, False),
    ],
)
def test_which_of_two_solves_is_kept(status, energy, wins):
    continued = {"status": "converged", "energy_per_particle": 1, "scale": 1}
    assert _beats(continued, {"status": status, "energy_per_particle": energy}) == wins


def test_a_wrong_key_is_bad_input(sweep, tmp_path):
    done = sweep("gas.gg=1,2")
    assert done.returncode == 2 and "did you mean gas.g" in done.stderr
    assert not (tmp_path / "case.csv").exists()


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("-0.1:0.2:4", ["-0.1", "0", "0.1", "0.2"]),
        ("0.1:10:3:log, 1e1, 20", ["0.1", "1", "10", "20"]),
        ("40 Hz:60 Hz:3", ["40 Hz", "50 Hz", "60 Hz"]),
        ('[1, 2],max(x, 0),"a,b"', ["[1, 2]", "max(x, 0)", '"a,b"']),
    ],
)
def test_lists_and_ranges(text, values):
    assert read_vary(f"a.b={text}") == ("a.b", values)


@pytest.mark.parametrize(
    "text", ["", "1,,2", "0:1", "0:1:0.1", "0:1:99999999", "0:1:3:log", "1 Hz:2 kHz:3", "0:1e999:3"]
)
def test_bad_ranges(text):
    with pytest.raises(InputError, match="--vary"):
        read_vary(f"a.b={text}")


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(st.text("=+-@'\" ,;;\t\n\r1/xµ", max_size=6))
@example("x;=1+1")
@example('x;"=1+1')
@example("x\n=1+1;'")
def test_text_stays_text_and_numbers_stay_numbers(tmp_path_factory, text):
    table = SweepTable(tmp_path_factory.mktemp("table") / "t.csv", "a.b")
    summary = {"status": "failed", "reason": text + "x", "rms": [1.5, None]}
    table.record("1e-3", summary | {"energy": -1.5}, {"note": text})
    (row,) = rows(table.path)
    assert row["reason"].strip()[0] not in "=+-@"
    assert (row["a.b"], row["rms.x"], row["rms.y"], row["energy"]) == ("1e-3", "1.5", "", "-1.5")
    assert json.loads(row["case"]) == {"note": text}
    assert "\r" in text or SweepTable.read(table.path).rows == table.rows
    for delimiter in ";\t":
        with table.path.open(newline="", encoding="utf-8") as file:
            cells = [cell for line in csv.reader(file, delimiter=delimiter) for cell in line]
        assert not [cell for cell in cells if cell.strip().startswith(tuple("=+-@"))]


def test_a_column_for_each_axis_and_each_mode(tmp_path):
    table = SweepTable(tmp_path / "t.csv", "a.b")
    evolution = {"center_of_mass": [3, 4], "rms": [[5], [6]], "vortex_positions": [[0, 1]]}
    summary = {"status": "converged", "width": [1, 2], "evolution": evolution}
    summary |= {"modes": {"frequencies": [1, 2, 3, 4]}, "physical": {"width_um": [7]}}
    table.record("1", summary, {})
    assert table.columns[2:-1] == [
        *("width.x", "width.y", "evolution.center_of_mass.x", "evolution.center_of_mass.y"),
        *("evolution.rms.1.x", "evolution.rms.2.x", "evolution.vortex_positions"),
        *(f"modes.frequencies.{n}" for n in (1, 2, 3, 4)),
        "physical.width_um.x",
    ]
