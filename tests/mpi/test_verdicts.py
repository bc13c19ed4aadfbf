"""Warnings, collapse, runs that fall short, and grids that parsob chooses."""

import re

import numpy as np
import pytest
from problems import HAT, attempt, field, solve, sound
from pytest import approx

pytestmark = pytest.mark.mpi


@pytest.mark.parametrize(
    "problem, keys, words, remedy",
    [
        (("x^2 / 2", [64], 4.0, 100), {}, "touches the wall of the box along x", "half_width"),
        (("r^2 / 2", [40, 30], [7, 2.5], 10), {}, "wall of the box along y.", "half_width"),
        (("x^2 / 2", [64], 6.0, 1), {"center": 4.0}, "touches the wall", "center"),
        (("x^2 / 2", [64], 2.5, 1), {"boundary": "natural"}, "touches the wall", "half_width"),
        (("x^2 / 2", [12], 12.0, 1), {}, "not resolve the cloud along x", "points"),
        (("r^2 / 2", [48, 10], 8.0, 1), {}, "not resolve the cloud along y.", "points"),
        (("x^2 / 2 + 50 * sin(20*x)^2", [64], 6.0, 1), {}, "not resolve the potential", "points"),
        (("x^2/2 + 500 * exp(-(50*x - 4)^2)", [64], 6.0, 1), {}, "resolve the potential", "points"),
        (("-x^2 / 20", [128], 5.0, 1), {}, "does not confine the gas along x", "half_width"),
        (("x^2 / 2 + y / 10", [40, 40], 6.0, 1), {}, "not confine the gas along y:", "half_width"),
        (("-exp(-x^2)", [128], 8.0, 50), {}, "does not confine", "half_width"),
    ],
    ids=lambda value: value[0] if isinstance(value, tuple) else "",
)
def test_each_warning_names_its_cause_and_a_remedy(problem, keys, words, remedy):
    warnings = solve(*problem, **keys).warnings
    assert any(words in text and f"grid.{remedy}" in text for text in warnings), warnings


@pytest.mark.parametrize(
    "problem, keys",
    [
        ((None, [48, 40], [3, 2], 1, 50), {}),
        (("x^2 / 2", [48, 40], [7, 2], 1, 20), {}),
        (("x^2 / 2", [64], 2.0, 10), {"box": True}),
        (("5 * sin(pi * x)^2", [128], 4.0, 10), {"boundary": "periodic"}),
        (("100 * (r > 3)", [128, 128], 4.0, 1, 100), {}),
        (("-10 * exp(-x^2 / 4)", [128], 8.0, 1), {}),
    ],
    ids=["box", "channel", "declared box", "lattice", "disc", "dimple"],
)
def test_a_sound_run_has_no_warning(problem, keys):
    assert sound(*problem, **keys).ground_state == "verified"


@pytest.mark.one_rank
def test_the_threshold_of_collapse_in_2d_is_within_1_percent_of_half_the_townes_mass():
    below = sound("r^2 / 2", [96, 96], 2.5, -5.8504 * 0.99)
    assert below.ground_state == "lowest found"
    assert 0 < below.energy_per_particle < 0.2
    above = attempt("r^2 / 2", [64, 64], 2.5, -5.8504 * 1.01)
    assert (above.status, above.ground_state) == ("collapsed", "no")


@pytest.mark.one_rank
def test_the_threshold_of_collapse_in_3d_is_within_2_percent_of_the_published_one():
    """g = -4 pi k, with k = 0.574 from Roberts et al. 2001."""
    problem, critical = ("r^2 / 2", [40, 40, 40], 3.6), -4 * np.pi * 0.574
    (warning,) = solve(*problem, 0.98 * critical).warnings
    assert "metastable" in warning
    above = attempt(*problem, 1.02 * critical)
    assert (above.status, above.ground_state) == ("collapsed", "no")
    assert "gas.particles" in above.reason


@pytest.mark.parametrize("start", ["auto", "random"])
@pytest.mark.parametrize("points", [[33, 32], [17, 16, 19]], ids=str)
def test_a_spike_is_never_converged(points, start):
    assert attempt("r^2 / 2", points, 4.0, -30, start=start).status == "collapsed"


@pytest.mark.one_rank
def test_attraction_below_collapse_converges_from_a_random_start():
    state = sound("r^2 / 2", [64, 64], 4.5, -2.5097, start="random")
    assert state.chemical_potential == approx(0.4997582, abs=1e-6)


@pytest.mark.parametrize("method", ["fast", "paper"])
def test_a_run_that_reaches_max_steps_says_so_and_keeps_its_field(method):
    state = attempt(HAT[0], [128], 10.0, 1, 100, start="random", max_steps=3, method=method)
    assert (state.status, state.ground_state) == ("not converged", "no")
    assert "solver.max_steps = 3" in state.reason
    assert state.iterations["descent"] + state.iterations["newton"] == 3
    assert state.energy_per_particle < state.history[0].energy_per_particle
    assert (field(state) ** 2).sum() * 20 / 128 == approx(100)


def test_a_tolerance_below_rounding_stalls_soon_and_says_so():
    state = attempt(HAT[0], [2048], 10.0, 1, 100, tolerance=1e-15)
    assert state.status == "not converged"
    assert "stalled" in state.reason and "solver.tolerance" in state.reason
    assert len(state.history) < 300
    assert state.chemical_potential == approx(19.831569, abs=1e-6)


@pytest.mark.parametrize(
    "potential, g, particles, dimension, exact",
    [
        (HAT[0], 1, 100, 1, 19.831569),
        (HAT[1], 1, 1000, 2, 23.566597),
        ("(x - 40)^2 / 2", 0, 1, 1, 0.5),
        ("((x - 7)^2 + (y + 20)^2) / 2", 12.5484, 1, 2, 2.2558423),
        ("(x^2 + (100 * y)^2) / 2", 0, 1, 2, 50.5),
        ("x^2 / 2 + 25 * sin(pi * x / 4)^2", 250, 1, 1, 38.06922561),
        ("min((x + 30)^2, (x - 30)^2 + 1) / 2", 0, 1, 1, 0.5),
        ("(x^2 + y^2 + 16 * z^2) / 2", 188.1, 1, 3, 8.3670693),
        (None, -1, 3, 1, -9 / 8),
    ],
    ids=["hat", "ring", "far", "off centre", "cigar", "lattice", "wells", "pancake", "soliton"],
)
def test_an_automatic_grid_meets_the_default_accuracy(potential, g, particles, dimension, exact):
    state = sound(potential, None, None, g, particles, dimension=dimension)
    assert state.error_estimate <= 1e-6 * state.scale
    assert state.chemical_potential == approx(exact, abs=1e-6 * state.scale)


@pytest.mark.one_rank
def test_the_chosen_lines_give_the_same_answer_and_accuracy_sets_their_size():
    loose, tight = (
        sound("r^2 / 2", None, None, 100, dimension=2, accuracy=accuracy, tolerance=1e-10)
        for accuracy in (1e-3, 1e-9)
    )
    assert np.prod(loose.points) < np.prod(tight.points)
    assert tight.error_estimate <= 1e-9 * tight.scale
    assert tight.energy == approx(3.945944195, abs=1e-8)
    pasted = {
        key: [float(number) if key != "points" else int(number) for number in text.split(",")]
        for key, text in re.findall(r"(\w+) = \[(.*)\]", loose.chosen)
    }
    again = solve("r^2 / 2", g=100, tolerance=1e-10, **pasted)
    assert again.chemical_potential == approx(loose.chemical_potential, rel=1e-9)


def test_a_given_box_or_point_count_is_kept():
    boxed = sound(None, None, 5.0, 1, 50, dimension=1)
    assert boxed.half_width == [5.0]
    assert boxed.chemical_potential == approx(5.467660586, rel=1e-6)
    counted = solve(HAT[0], [24], None, 1, 100)
    assert counted.points == [24]
    assert any("short of grid.accuracy" in text for text in counted.warnings)
