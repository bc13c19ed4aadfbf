"""Stationary states that are not the lowest, and their stability."""

import numpy as np
import pytest
from problems import case, field

import parsob

one_rank = pytest.mark.one_rank
ROUND = "(x^2 + y^2) / 2"


def stationary(start, *args, count=None, **keys):
    document = case(*args, start=start, **keys)
    document["solver"]["goal"] = "stationary"
    state = parsob.solve({**document, "modes": {"count": count}} if count else document)
    assert state.status == "converged", state.reason
    assert state.residual <= 1e-8
    return state


def left_branch(state):
    return [text for text in state.warnings if "left the start's branch" in text]


def nodes(state):
    u, (x,) = field(state), state.axes
    x, u = x[abs(u) > 1e-4 * abs(u).max()], u[abs(u) > 1e-4 * abs(u).max()]
    k = np.flatnonzero(u[1:] * u[:-1] < 0)
    return x[k] + (x[k + 1] - x[k]) * u[k] / (u[k] - u[k + 1])


def test_a_dark_soliton_is_dynamically_stable_in_1d():
    state = stationary("tanh(x) * exp(-x^2 / 8)", "x^2 / 2", None, None, 1000, count=2)
    assert (state.ground_state, state.warnings) == ("no", [])
    assert field(state).dtype == float and nodes(state) == pytest.approx([0], abs=1e-4)
    assert state.modes["stability"] == "energetically unstable"
    assert state.modes["energy_signs"] == [-1, 1] and state.modes["growth_rates"] == [0, 0]
    assert state.modes["frequencies"] == pytest.approx([2**-0.5, 1], abs=4e-3)


@one_rank
def test_a_dark_soliton_snakes_in_a_wide_trap_and_not_in_a_narrow_one():
    for across, stability in ((8, "energetically unstable"), (1.2, "dynamically unstable")):
        start, trap = "tanh(x) * exp(-r^2 / 8)", [1, across]
        box = [6.0, 6.0 / across**0.5]
        state = stationary(start, None, [64, 40], box, 20, frequencies=trap, count=3)
        assert state.modes["stability"] == stability


@pytest.mark.parametrize(
    ("start", "g", "stability"),
    [("tanh(x)", 18, "energetically unstable"), ("sech(x)", -2, "stable")],
)
def test_a_free_soliton_moves_at_no_cost_and_a_dark_one_gains_by_it(start, g, stability):
    modes = stationary(start, "0", [80], 10.0, g, boundary="natural", count=1).modes
    assert (modes["stability"], modes["zero_modes"]) == (stability, 2)


@one_rank
def test_an_ideal_gas_has_hermites_states():
    state = stationary("(x^3 - 1.3 * x) * exp(-x^2 / 3)", "x^2 / 2", None, None, 0)
    assert state.chemical_potential == pytest.approx(3.5, abs=state.error_estimate)
    assert nodes(state) == pytest.approx([-(1.5**0.5), 0, 1.5**0.5], abs=0.03)


@one_rank
@pytest.mark.parametrize(
    ("start", "count"), [("tanh(x - 1) * exp(-x^2 / 8)", 1), ("(x^2 - 1) * exp(-x^2)", 2)]
)
def test_solitons_move_to_where_they_can_rest(start, count):
    state = stationary(start, "x^2 / 2", None, None, 100)
    found = nodes(state)
    assert len(found) == count and abs(found.sum()) < 1e-3 and state.warnings == []


def test_a_vortex_in_a_flat_disc_has_the_known_core():
    state = stationary("x + i*y", "20 * (r / 11)^16", [96, 96], 12.0, 300)
    assert (state.vortices, state.ground_state) == (1, "no")
    assert state.angular_momentum == pytest.approx(1, abs=1e-5)
    # Far from the core gn = μ - 1/2r², and at the core u/√n has the slope 0.58319 √(2gn).
    x, u = state.axes[0][49:53], abs(field(state)[49:53, 48])
    slope = np.polyfit(x**2, u / x, 3)[-1]
    mu = state.chemical_potential
    assert slope == pytest.approx(0.58318950 * np.sqrt(2 * mu) * np.sqrt(mu / 300), rel=2e-3)


@one_rank
def test_a_vortex_off_the_axis_goes_to_it():
    state = stationary("(x - 0.7 + i*y) * exp(-r^2 / 8)", ROUND, [48, 48], 6.0, 60)
    assert np.abs(state.vortex_positions).max() < 0.01 and not left_branch(state)


@one_rank
def test_a_doubly_charged_vortex_keeps_its_charge():
    state = stationary("(x + i*y)^2 * exp(-r^2 / 8)", ROUND, None, None, 100)
    assert state.vortex_charges == [2] and state.warnings == []
    assert state.angular_momentum == pytest.approx(2, abs=1e-5)


@one_rank
def test_a_vortex_ring_rests_inside_the_cloud():
    start = "(sqrt(x^2 + y^2) - 1.7 + i*z) * exp(-r^2 / 6)"
    state = stationary(start, "(x^2 + y^2 + z^2) / 2", [24] * 3, 4.8, 150)
    line = field(state)[12:20, 12, 12]
    assert not left_branch(state) and (line[0] * line[-1].conj()).real < 0
    assert abs(state.angular_momentum) < 1e-6


def test_a_persistent_current_is_stable_below_the_speed_of_sound():
    for turns, stability in ((2, "stable"), (3, "energetically unstable")):
        start = f"exp({turns} * i * x) * (1 + 0.2 * cos(x))"
        state = stationary(start, "0", [64], np.pi, 30, boundary="periodic", count=2)
        gn, k = 30 / (2 * np.pi), np.r_[-9:0, 1:10]
        assert state.chemical_potential == pytest.approx(turns**2 / 2 + gn, abs=1e-7)
        exact = np.sqrt(k**2 / 2 * (k**2 / 2 + 2 * gn)) + turns * k
        signed = np.multiply(state.modes["frequencies"], state.modes["energy_signs"])
        assert signed == pytest.approx(exact[np.argsort(abs(exact))][:2], abs=1e-5)
        assert (state.modes["stability"], state.ground_state) == (stability, "no")


@one_rank
def test_the_symmetric_state_of_an_attractive_double_well_is_unstable():
    start = "exp(-(x - 2)^2) + exp(-(x + 2)^2)"
    state = stationary(start, "(x^2 - 4)^2 / 4", None, None, -2, count=1)
    assert abs(state.center_of_mass[0]) < 1e-6
    assert state.modes["frequencies"] == [0] and state.modes["growth_rates"][0] > 0.05


@pytest.mark.parametrize(
    ("start", "potential", "loss"),
    [
        ("tanh(x - 4.5) * exp(-x^2 / 20)", "x^2 / 2", "nodes were lost"),
        pytest.param("(x - 2.6 + i*y) * exp(-r^2 / 8)", ROUND, "winding was lost", marks=one_rank),
    ],
)
def test_what_is_lost_is_said(start, potential, loss):
    dimension = 1 + (potential == ROUND)
    (warning,) = left_branch(stationary(start, potential, [48] * dimension, 7.0, 50))
    assert loss in warning


def test_the_ground_state_is_recognised():
    state = stationary("exp(-x^2)", "x^2 / 2", [64], 8.0, 50)
    lowest = parsob.solve(case("x^2 / 2", [64], 8.0, 50))
    assert state.ground_state == "verified" and state.warnings == []
    assert state.chemical_potential == pytest.approx(lowest.chemical_potential, abs=1e-7)


def test_a_complex_state_can_be_the_start_of_the_next():
    document = case(ROUND, [32, 32], 5.0, 20, start="(x - i*y) * exp(-r^2 / 2)")
    document["solver"]["goal"] = "stationary"
    first = parsob.solve(document)
    del document["solver"]["start"]
    second = parsob.solve(document, overrides={"gas.g": 25}, start=first)
    assert second.vortex_charges == [-1] and not left_branch(second)


@one_rank
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"solver.start": None}, "needs a start"),
        ({"solver.start": "random"}, "needs a start"),
        ({"solver.goal": "stationery"}, "did you mean"),
        ({"solver.method": "paper"}, "only descends"),
        ({"grid.scheme": "paper"}, "checkerboard"),
    ],
)
def test_bad_input_is_named(changes, message):
    document = case("x^2 / 2", [64], 8.0, 20, start="x")
    document["solver"]["goal"] = "stationary"
    with pytest.raises(parsob.InputError, match=message):
        parsob.solve(document, overrides=changes)
