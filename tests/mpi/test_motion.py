"""Motions against closed forms, with their grids cut among all ranks however small they are."""

import numpy as np
import pytest
from pytest import approx

import parsob
from parsob.dynamics import space

pytestmark = pytest.mark.mpi

RING = {"points": [16], "half_width": 0.5, "boundary": "periodic"}


@pytest.fixture(autouse=True)
def no_rank_idles(monkeypatch):
    monkeypatch.setattr(space, "LEAST_SHARE", dict.fromkeys((1, 2, 3), 4))


def moved(g, trap, grid=None, gas=None, **evolve):
    evolve["trap"] = evolve.pop("after", {})
    case = {"gas": {"particles": 1, "g": g, **(gas or {})}, "trap": trap, "evolve": evolve}
    state = parsob.solve(case | ({"grid": grid} if grid else {}))
    assert state.status == "converged" and state.warnings == []
    return state


def error_of(state, exact, world):
    axes, u = state.last()
    truth = exact(*np.ix_(*axes))
    return world.bcast(None if u is None else np.linalg.norm(u - truth) / np.linalg.norm(truth))


@pytest.mark.parametrize(("boundary", "order"), [("wall", 4), ("natural", 2), ("periodic", 8)])
def test_a_ground_state_only_turns_its_phase(boundary, order, world):
    grid = {"points": [18, 15], "half_width": 2.0, "boundary": boundary, "order": order}
    trap = {"potential": "2 * cos(pi * x / 2) + cos(pi * y / 2)", "box": True}
    state = moved(20, trap, grid, duration=0.5, every=0.25, accuracy=0.05, step=0.002)
    start = state.gather()
    turned = np.exp(-0.5j * state.chemical_potential) * world.bcast(start)
    assert error_of(state, lambda *x: turned, world) < 1e-6


def test_a_soliton_travels_and_is_within_its_error_bar(world):
    start = "sech(x) * exp(2 * i * x)"
    state = moved(-1, {}, {"dimension": 1}, {"particles": 2}, duration=4, every=4, start=start)
    error = error_of(state, lambda x: np.exp(2j * x - 6j) / np.cosh(x - 8), world)
    assert error < state.evolution["error_estimate"] < 1e-5
    assert state.ground_state == "no"


def test_the_centre_of_a_shaken_cloud_is_a_driven_oscillator():
    after = {"potential": "(x - 0.5 * sin(t))^2 / 2"}
    rows = moved(20, {"potential": "x^2 / 2"}, duration=1.5, every=0.4, after=after).rows
    t = rows["time"]
    assert t.tolist() == [0, 0.4, 0.8, 3 * 0.4, 1.5]
    assert rows["center_of_mass"][:, 0] == approx((np.sin(t) - t * np.cos(t)) / 4, abs=1e-6)


def test_a_round_cloud_in_the_plane_flies_apart_in_its_own_shape():
    state = moved(50, {"frequencies": [1, 1]}, duration=9, every=3, after={"frequencies": [0, 0]})
    rows = state.rows
    assert rows["width"] == approx(np.outer(np.hypot(1, rows["time"]), state.width), rel=1e-5)
    assert np.ptp(rows["energy_per_particle"]) < 1e-5
    assert max(state.evolution["points"]) < 100


def test_an_ideal_gas_in_space_falls_and_spreads(world):
    grid, w = {"points": [30, 28, 27], "half_width": 6.5}, 1 + 0.3j
    evolve = {"duration": 0.3, "every": 0.3, "accuracy": 1e-4, "start": "exp(-r^2 / 2)"}
    state = moved(0, {"potential": "2 * z"}, grid, **evolve)

    def exact(x, y, z):
        packet = np.exp(-(x * x + y * y + (z + 0.09) ** 2) / (2 * w)) / (np.pi**0.5 * w) ** 1.5
        return packet * np.exp(-0.6j * z - 0.018j)

    assert error_of(state, exact, world) < min(state.evolution["error_estimate"], 1e-5)


@pytest.mark.parametrize("order", [12, 6])  # shears, and the general path
def test_a_rotating_frame_sees_the_oscillation_turn(order):
    grid = {"points": [40, 40], "half_width": 6.5, "order": order}
    evolve = {"duration": 0.4, "every": 0.4, "accuracy": 1e-2, "imprint": "exp(0.5 * i * x)"}
    state = moved(5, {"frequencies": [1, 1]}, grid, after={"rotation": 0.8}, **evolve)
    assert ("Runge" in state.evolution["method"]) == (order == 6)
    expected = 0.5 * np.sin(0.4) * np.array([np.cos(0.32), -np.sin(0.32)])
    assert state.evolution["center_of_mass"] == approx(expected, abs=1e-4)


def test_steps_land_on_the_kinks_of_a_ramp(world):
    ramp = {"times": [0.3, 0.7, 0.7, 1.1], "values": [1, 5, 2, 3]}
    evolve = {"duration": 1.5, "every": 1.5, "start": "1", "step": 0.25}
    case = {"grid": RING, "gas": {"particles": 1, "g": 1}, "evolve": evolve | {"gas": {"g": ramp}}}
    area = 0.3 + 0.4 * (3 + 2.5 + 3)
    assert error_of(parsob.solve(case), lambda x: np.exp(-1j * area + 0 * x), world) < 1e-10


def test_three_body_loss_and_an_absorber_thin_a_uniform_gas():
    gas = {"particles": [2, 1], "g": [[1, 0.5], [0.5, 1]]}
    evolve = {"loss": [0.3, 0], "absorber": [0, "0.2"], "start": "1"}
    rows = moved(0, {}, RING, gas, duration=2, every=1, **evolve).rows
    t = rows["time"]
    expected = np.transpose([(1 / 4 + 0.6 * t) ** -0.5, np.exp(-0.4 * t)])
    assert rows["particles"] == approx(expected, rel=1e-5)


@pytest.mark.one_rank
def test_damping_ends_on_the_ground_state_of_the_first_chemical_potential():
    state = moved(
        10, {"potential": "x^2 / 2"}, duration=25, every=25, damping=0.5, imprint="1 + x / 3"
    )
    assert state.evolution["particles"] == approx(1, abs=1e-4)
    assert state.evolution["energy_per_particle"] == approx(state.energy_per_particle, abs=1e-4)


@pytest.mark.one_rank
def test_ten_thousand_steps_keep_the_atoms_and_the_energy():
    grid, after = {"points": [96], "half_width": 9.0}, {"frequencies": [1.1]}
    state = moved(10, {"frequencies": [1]}, grid, duration=100, every=5, step=0.01, after=after)
    assert state.evolution["steps"] == 10**4
    assert np.ptp(state.rows["particles"]) < 1e-12
    assert np.ptp(state.rows["energy_per_particle"]) < 1e-9


@pytest.mark.one_rank
def test_a_long_motion_in_a_trap_stops_refining_its_grid():
    case = {"gas": {"particles": 1, "g": 30}, "trap": {"frequencies": [1.5]}}
    state = parsob.solve(case)
    short, long = (
        parsob.evolve(state, {"duration": t, "every": t, "gas": {"g": 45}, "accuracy": 1e-4})
        for t in (5, 60)
    )
    assert long.evolution["points"][0] < 2 * short.evolution["points"][0]


def test_python_functions_a_callback_and_going_on_from_the_end():
    state = parsob.solve({"gas": {"particles": 1, "g": 5}, "trap": {"frequencies": [1]}})
    seen, trap = [], {"potential": lambda x, t: -t * x}
    first = parsob.evolve(
        state,
        {"duration": 1, "every": 0.5, "trap": trap, "gas": {"g": lambda t: 5 + t}},
        lambda moment: seen.append((moment.time, moment.center_of_mass[0])),
    )
    assert np.array(seen) == approx(np.array([(t, t - np.sin(t)) for t in (0, 0.5, 1)]), abs=1e-6)
    second = parsob.evolve(first, {"duration": 1, "every": 1, "start": first})
    place = (1 - np.sin(1)) * np.cos(1) + (1 - np.cos(1)) * np.sin(1)
    assert second.evolution["center_of_mass"] == approx([place], abs=1e-5)


@pytest.mark.one_rank
def test_laboratory_units_reach_the_times_the_ramps_and_gravity():
    ramp = {"times": ["0 ms", "500 us"], "values": ["100 a0", "50 a0"]}
    state = parsob.solve(
        {
            "gas": {"species": "87Rb", "scattering_length": "100 a0", "particles": 200},
            "trap": {"frequencies": ["100 Hz"], "transverse": ["1 kHz", "1 kHz"], "gravity": "-x"},
            "evolve": {"duration": "3 ms", "every": "1 ms", "gas": {"scattering_length": ramp}}
            | {"trap": {"frequencies": [0]}},
        }
    )
    last, sag = state.physical["evolution"], 9.80665e6 / (200 * np.pi) ** 2
    assert last["time_ms"] == approx(3)
    assert last["center_of_mass_um"] == approx([-sag - 9.80665 * 9 / 2], rel=1e-6)
