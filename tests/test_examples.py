"""Each example gives the numbers in its header, and shows the physics that the header describes."""

import json
import re
from functools import reduce
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

from parsob.case import example_names, example_text

FOLDER = Path(__file__).parents[1] / "examples"


def promised(text):
    """Each figure to within one unit of its last digit; a count exactly."""
    (line,) = re.findall(r"^# Gives: (.*)$", text, re.MULTILINE)
    figures = dict(item.split(" = ") for item in line.split(", "))
    return {
        name: approx(float(value), abs=10.0 ** -len(value.partition(".")[2]) * ("." in value))
        for name, value in figures.items()
    }


def part_of(whole, name):
    """Lists count from 1, as a sweep's columns do."""
    return whole[int(name) - 1 if name.isdigit() else name]


def lies_side_by_side(summary, u):
    first, second = (np.array(one["center_of_mass"]) for one in summary["components"])
    assert abs(first[0]) > 1
    assert [*(first + second), first[1]] == approx([0, 0, 0], abs=1e-4)


def is_a_ring_around_one(summary, u):
    radii = np.sort(np.hypot(*np.transpose(summary["vortex_positions"])))
    assert radii[0] < 0.1 and radii[1] > 2 and np.ptp(radii[1:]) < 0.1


def bends_into_a_u(summary, u):
    """Across the line, in the plane x = 0, u changes sign."""
    plane = u[len(u) // 2, 4:-3]
    spacing = 2 * np.divide(summary["half_width"], summary["points"])
    middle, ends = plane.shape[1] // 2, round(10 / spacing[2])
    low, centre, high = (
        spacing[1] * np.argmin((plane[1:, k] * plane[:-1, k].conj()).real)
        for k in (middle - ends, middle, middle + ends)
    )
    assert low == high and abs(low - centre) > 0.9


def lies_in_the_middle(summary, u):
    assert summary["center_of_mass"] == approx([0, 0, 0], abs=1e-3)


def flies_as_castin_and_dum_say(summary, u):
    def slope(t, y):
        return [*y[3:], *(np.array([1, 100, 100]) / y[:3] / y[:3].prod())]

    last = summary["evolution"]
    growth = solve_ivp(slope, (0, last["time"]), [1, 1, 1, 0, 0, 0], rtol=1e-8).y[:3, -1]
    assert last["width"] == approx(growth * summary["width"], rel=0.005)


SHAPES = {
    "time_of_flight": flies_as_castin_and_dum_say,
    "dysprosium_droplet": lies_in_the_middle,
    "potassium_droplet": lies_in_the_middle,
    "immiscible_pair": lies_side_by_side,
    "vortex_lattice": is_a_ring_around_one,
    "bent_vortex": bends_into_a_u,
}


@pytest.mark.parametrize("name", example_names())
def test_a_case_file(name, cli, tmp_path):
    run = cli(FOLDER / f"{name}.toml", "--json")
    assert run.returncode == 0, run.stderr
    summary = json.loads(run.stdout)
    assert summary["warnings"] == []
    for field, value in promised(example_text(name)).items():
        assert reduce(part_of, field.split("."), summary) == value, field
    if name in SHAPES:
        assert cli("export", f"{name}.h5", "-o", "u.npy").returncode == 0
        SHAPES[name](summary, np.load(tmp_path / "u.npy"))


def test_the_python_example(launcher):
    program = FOLDER / "thomas_fermi_limit.py"
    run = launcher.run(program, ranks=2)
    assert run.returncode == 0, run.stderr
    assert len(run.stdout.splitlines()) == 5
    expected = promised(program.read_text("utf-8"))["chemical_potential"]
    assert float(run.stdout.split()[-1]) == expected


def test_the_folder_and_its_table_hold_every_bundled_case():
    assert sorted(path.stem for path in FOLDER.glob("*.toml")) == example_names()
    table = (FOLDER / "README.md").read_text("utf-8")
    for name in example_names():
        assert (FOLDER / f"{name}.toml").read_text("utf-8") == example_text(name)
        assert f"/{name}.toml)" in table
