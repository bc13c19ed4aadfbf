"""A motion that goes wrong says when, and keeps what came before."""

import re

import numpy as np
import pytest

import parsob

pytestmark = [pytest.mark.mpi, pytest.mark.filterwarnings("ignore::RuntimeWarning")]


def run(g, grid, **evolve):
    case = {"gas": {"particles": 1, "g": g}, "trap": {"potential": "r^2 / 2"}, "grid": grid}
    state = parsob.solve(case | {"evolve": evolve})
    assert all(np.isfinite(column).all() for column in state.rows.values())
    u = state.last()[1]
    assert u is None or np.isfinite(u).all()
    return state


def time_in(text):
    return float(re.search(r"t = (\d[\d.e-]*\d|\d)", text)[1])


def test_a_collapse_comes_before_the_size_would_vanish():
    """In the plane ⟨r²⟩ = E + (1 − E) cos 2t, from an ideal gas."""
    state = run(0, {"points": [96, 96], "half_width": 4.5}, duration=2, every=0.05, gas={"g": -12})
    energy, rows = 1 - 3 / np.pi, state.rows
    assert state.status == "collapsed"
    assert 0.2 < time_in(state.reason) < np.arccos(energy / (energy - 1)) / 2
    early = rows["time"] < 0.21
    squares = energy + (1 - energy) * np.cos(2 * rows["time"][early])
    assert (rows["rms"][early] ** 2).sum(axis=1) == pytest.approx(squares, abs=1e-3)


def test_a_cloud_at_the_wall_of_a_given_box():
    grid = {"points": [64], "half_width": 8}
    state = run(0, grid, duration=4, every=1, trap={"potential": "0"})
    (warning,) = state.warnings
    assert "reaches the wall" in warning and 1.2 < time_in(warning) < 2.5
    assert state.evolution["points"] == [64] and state.evolution["error_estimate"] > 0.01


def test_waves_that_a_given_grid_cannot_hold():
    grid = {"points": [96], "half_width": 16}
    state = run(0, grid, duration=1.5, every=0.5, trap={"potential": "(x - 7)^2 / 2"})
    (warning,) = state.warnings
    assert "outruns" in warning and 0.4 < time_in(warning) < 1


def test_a_fixed_step_that_is_unstable():
    grid = {"points": [256], "half_width": 12}
    state = run(200, grid, duration=20, step=0.1, trap={"potential": "0.72 * x^2"})
    assert state.status == "not converged" and "evolve.step" in state.reason
    assert 0 < state.rows["time"][-1] <= state.evolution["time"] < time_in(state.reason) < 20


@pytest.mark.one_rank
def test_an_unstable_motion_says_so():
    """A uniform attractive gas multiplies any error by exp(|g| n t)."""
    ring = {"points": [64], "half_width": 4, "boundary": "periodic"}
    evolve = {"duration": 30, "every": 30, "start": "1 + 1e-12 * cos(pi * x / 2)"}
    state = parsob.solve({"gas": {"particles": 8, "g": -1}, "grid": ring, "evolve": evolve})
    assert any("chaotic" in text for text in state.warnings), state.evolution
    assert state.evolution["particles"] == pytest.approx(8, rel=1e-12)


@pytest.mark.one_rank
def test_a_drive_pumps_a_wave_from_a_seed_far_below_the_accuracy():
    """Faraday's waves: k = 3 has the frequency 5.408, and grows as Mathieu's equation says."""
    ring = {"points": [32], "half_width": np.pi, "boundary": "periodic"}
    evolve = {"duration": 24, "every": 24, "start": "1 + 1e-8 * cos(3 * x)"}
    evolve["gas"] = {"g": "1 + sin(10.817 * t)"}
    state = parsob.solve({"gas": {"particles": 2 * np.pi, "g": 1}, "grid": ring, "evolve": evolve})
    u = state.last()[1]
    assert np.log(np.ptp(abs(u)) / 2e-8) == pytest.approx(24 * 4.5 / 5.408 / 2, abs=1.5)


@pytest.mark.one_rank
@pytest.mark.parametrize(
    ("evolve", "named"),
    [
        ({}, "evolve.duration: is missing"),
        ({"duration": -1}, "evolve.duration"),
        ({"duration": "20 ms"}, "evolve.duration"),
        ({"duration": 1, "acuracy": 1e-3}, "accuracy"),
        ({"duration": 1, "gas": {"particles": 2}}, "cannot change in time"),
        ({"duration": 1, "gas": {"g": {"times": [1, 0], "values": [1, 2]}}}, "evolve.gas.g.times"),
        ({"duration": 1, "gas": {"g": "1 / (t - 0.5)"}}, "evolve.gas.g"),
        ({"duration": 1, "trap": {"potential": "y * t"}}, "evolve.trap.potential"),
        ({"duration": 1, "absorber": "x"}, "evolve.absorber"),
        ({"duration": 1, "start": "1"}, "does not fall off"),
        ({"duration": 1, "imprint": "0"}, "leaves no atoms"),
    ],
)
def test_bad_input_names_its_key(evolve, named):
    case = {"gas": {"particles": 1, "g": 1}, "trap": {"frequencies": [1]}, "evolve": evolve}
    with pytest.raises(parsob.InputError, match=named):
        parsob.solve(case)
