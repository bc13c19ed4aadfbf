"""Steps in V, against closed forms."""

import math

import numpy as np
import pytest
from hypothesis import strategies
from problems import draws, solve, sound
from pytest import approx
from scipy import optimize, special

import parsob

pytestmark = pytest.mark.mpi


def square_well(height, half):
    def mismatch(k):
        return k * math.sin(k * half) - math.sqrt(2 * height - k * k) * math.cos(k * half)

    most = min(math.sqrt(2 * height), math.pi / (2 * half)) * (1 - 1e-15)
    return optimize.brentq(mismatch, 0, most, xtol=1e-14) ** 2 / 2


def covered(state, exact, accuracy):
    assert abs(state.chemical_potential - exact) <= state.error_estimate <= accuracy * state.scale


@pytest.mark.one_rank
def test_a_square_well_of_any_height_and_place_meets_the_default_accuracy():
    wells = strategies.tuples(*(strategies.floats(*r) for r in ((0, 14), (0.5, 4), (-30, 30))))
    for power, half, centre in draws(wells, 4):
        state = sound(f"{10**power} * (abs(x - ({centre})) > {half})", None, None, 0)
        covered(state, square_well(10**power, half), 1e-6)


def test_a_step_with_a_slope_behind_it_meets_the_default_accuracy():
    """Before a hard wall u is a sine; on the slope, Airy's function."""

    def mismatch(mu):
        k, (ai, slope, _, _) = math.sqrt(2 * mu), special.airy(2 * (3 - mu) / 4)
        return k * math.cos(k) * ai - 2 * slope * math.sin(k)

    state = sound("1e16 * (x < -1) + (x > 0) * (3 + 4 * x)", None, None, 0)
    covered(state, optimize.brentq(mismatch, 0.5, 4.5), 1e-6)


def test_a_ring_with_a_step_at_its_seam():
    def mismatch(mu):
        k, q = math.sqrt(2 * mu), math.sqrt(2 * (5 - mu))
        return k * math.tan(k / 2) - q * math.tanh(q / 2)

    state = sound("5 * (x > 0)", None, 1, 0, boundary="periodic")
    covered(state, optimize.brentq(mismatch, 0.01, 4.9), 1e-6)


def test_the_hard_disc_is_right_to_1e_4_on_a_small_grid():
    state = sound("1e6 * (x^2 + y^2 > 1)", None, None, 0, accuracy=1e-4)
    radius = 1 + 1 / math.sqrt(2e6)
    covered(state, special.jn_zeros(0, 1)[0] ** 2 / (2 * radius**2), 1e-4)
    assert max(state.points) < 200


def test_a_python_function_and_a_turned_box():
    def box(x, y):
        return np.where((abs(0.8 * x + 0.6 * y - 9) > 1) | (abs(0.8 * y - 0.6 * x) > 2), 1e5, 0.0)

    state = sound(box, None, None, 0, accuracy=1e-4)
    covered(state, square_well(1e5, 1) + square_well(1e5, 2), 1e-4)


def test_a_hard_sphere():
    covered(sound("1e12 * (r > 1)", [32] * 3, 1.3, 0), math.pi**2 / 2, 1e-3)


def test_each_mass_has_its_own_rounding():
    state = sound("40 * (abs(x) > 1)", [160], 2.5, [[0, 0], [0, 0]], [1, 1], mass=[1, 4])
    assert state.chemical_potential == approx([square_well(40, 1), square_well(160, 1) / 4], 1e-5)


@pytest.mark.one_rank
def test_the_estimate_covers_an_inner_corner():
    """The L-shaped membrane's eigenvalue, from Fox, Henrici and Moler."""
    state = solve("1e14 * max(abs(x) > 1, abs(y) > 1, (x > 0) * (y > 0))", [48, 55], 1.3, 0)
    covered(state, 9.6397238 / 2, 2e-2)


@pytest.mark.one_rank
def test_the_sharp_can_is_right_to_1e_3():
    trap = {
        "units": {"length": "um", "energy": "nK"},
        "potential": "100 * max(x^2 + y^2 > 17.5^2, abs(z) > 35)",
    }
    gas = {"species": "87Rb", "scattering_length": "100.4 a0", "particles": 1e5}
    physical = parsob.solve({"trap": trap, "gas": gas, "grid": {"accuracy": 1e-3}}).summary[
        "physical"
    ]
    assert abs(physical["chemical_potential_hz"] - 17.056) < physical["error_estimate_hz"] < 0.017


@pytest.mark.one_rank
def test_asking_for_more_accuracy_never_returns_less():
    exact = solve("x^2 + 5 * (x > 0)", None, None, 0).chemical_potential + math.sqrt(2)
    states = [
        solve("x^2 + y^2 + z^2 + 5 * (x > 0)", None, None, 0, accuracy=accuracy)
        for accuracy in (1e-3, 1e-5, 1e-10)
    ]
    errors = [state.error_estimate for state in states]
    assert errors == sorted(errors, reverse=True) and errors[-1] < 1e-5
    assert all(abs(s.chemical_potential - exact) < s.error_estimate + 1e-7 for s in states)


@pytest.mark.parametrize("boundary", ["wall", "periodic"])
def test_a_smooth_python_function_is_sampled_as_a_formula_is(boundary):
    def function(x):
        return x**2 / 2 + 3 * np.tanh(40 * x) + abs(x - 1)

    steep = "x^2 / 2 + 3 * tanh(40 * x) + abs(x - 1)"
    one, other = (solve(v, [64], 2, 5, boundary=boundary) for v in (function, steep))
    assert one.chemical_potential == approx(other.chemical_potential, 1e-10)
