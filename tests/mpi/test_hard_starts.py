"""Starts and traps that mislead a plain descent. Each must end on the verified ground state."""

from functools import partial

import numpy as np
import pytest
from hypothesis import strategies as st
from problems import HAT, case, draws, field, solve, sound
from pytest import approx
from reference import BOUNDARIES, ORDERS, Reference

pytestmark = pytest.mark.mpi

either_start = pytest.mark.parametrize("start", ["auto", "random"])


def verified(state):
    assert state.ground_state == "verified"
    u = field(state)
    assert min(u.max(), -u.min()) < 1e-2 * abs(u).max()  # no patch of the other sign
    return state


@pytest.mark.parametrize("method", ["fast", "paper"])
def test_an_odd_start_in_a_double_well(method):
    """The odd state is stationary too, and only 6e-4 higher in mu."""
    state = sound(HAT[0], [160], 8.0, 1, 100, start="x * exp(-(abs(x) - 4)^2)", method=method)
    assert verified(state).chemical_potential == approx(19.831569, abs=2e-6)


@pytest.mark.parametrize("dimension", [1, 2])
@pytest.mark.parametrize("g", [0, 0.1])
def test_a_start_wholly_in_the_higher_of_two_distant_wells(g, dimension):
    across = " + y^2 / 2" * (dimension - 1)
    grid = [192, 28][:dimension], [18.0, 5.0][:dimension]
    wells = "min((x + 12)^2 / 2, (x - 12)^2 / 2 + 0.1)"
    state = sound(wells + across, *grid, g, start="(abs(x - 12) < 3) * 1")
    lower_alone = sound("(x + 12)^2 / 2" + across, *grid, g)
    assert verified(state).chemical_potential == approx(lower_alone.chemical_potential, abs=1e-7)


def test_a_start_in_one_of_two_equal_wells_fills_both():
    state = sound("(abs(x) - 12)^2 / 2", [256], 18.0, 2, 2, start="(x > 9) * 1")
    one = sound("x^2 / 2", [128], 9.0, 2, 1)
    assert verified(state).chemical_potential == approx(one.chemical_potential, abs=1e-7)


@either_start
@pytest.mark.parametrize(
    "points, half_width, thomas_fermi",
    [([1000], 300.0, (1.5e7) ** (2 / 3) / 2), ([200, 200], 70.0, (1e7 / np.pi) ** 0.5)],
    ids=["1D", "2D"],
)
def test_very_strong_repulsion(points, half_width, thomas_fermi, start):
    state = sound("r^2 / 2", points, half_width, 1e3, 1e4, start=start)
    assert verified(state).chemical_potential == approx(thomas_fermi, rel=1e-5)


@either_start
@pytest.mark.parametrize("constant", [1e6, -1e6])
@pytest.mark.one_rank
def test_a_constant_added_to_v_only_shifts_mu(constant, start):
    state = sound(f"{HAT[0]} + {constant}", [256], 10.0, 1, 100, start=start)
    assert verified(state).chemical_potential - constant == approx(19.831569, abs=1e-6)


@either_start
def test_a_box_trap(start):
    state = sound(None, [256], 5.0, 1, 50, start=start)
    assert verified(state).chemical_potential == approx(5.467660586, abs=1e-7)


@either_start
@pytest.mark.one_rank
def test_a_box_trap_written_as_a_high_step(start):
    state = solve("1e8 * (abs(x) > 4.999)", [768], 6.0, 1, 50, start=start, order=2)
    assert verified(state).chemical_potential == approx(5.467660586, abs=1e-3)


@either_start
@pytest.mark.one_rank
def test_a_lattice(start):
    state = sound("x^2 / 2 + 25 * sin(pi * x / 4)^2", [384], 16.0, 250, start=start)
    assert verified(state).chemical_potential == approx(38.06922561, abs=1e-7)
    assert state.energy == approx(26.08386211, abs=1e-7)


@either_start
@pytest.mark.one_rank
def test_a_deep_lattice_has_mathieus_energy(start):
    from scipy.special import mathieu_a

    state = sound("200 * sin(x)^2", [512], 4 * np.pi, 0, boundary="periodic", start=start)
    assert verified(state).chemical_potential == approx(100 + mathieu_a(0, 100) / 2, abs=1e-6)


def corrugated(depth, waves, shifts, *xs):
    terms = zip(xs, waves, shifts, strict=True)
    return sum(x * x / 2 + depth * np.cos(k * x + s) for x, k, s in terms)


@st.composite
def repulsive_gas(draw):
    dimension = draw(st.integers(1, 2))

    def each(strategy):
        return draw(st.lists(strategy, min_size=dimension, max_size=dimension))

    lattice = draw(st.floats(0, 20)), each(st.floats(0.3, 2)), each(st.floats(-1, 1))
    return {
        "potential": partial(corrugated, *lattice),
        "points": each(st.sampled_from([7, 11, 13, 16, 17])),
        "half_width": each(st.floats(1, 6)),
        "g": draw(st.sampled_from([0, 0.1, 10, 1000])),
        "boundary": each(st.sampled_from(BOUNDARIES)),
        "order": draw(st.sampled_from(ORDERS)),
        "start": draw(st.sampled_from(["auto", "random", "sin(3*x) + 0.1"])),
    }


def test_verified_means_that_mu_is_the_lowest_eigenvalue_in_its_own_mean_field():
    for keys in draws(repulsive_gas(), 12):
        state, reference = solve(**keys), Reference(case(**keys))
        assert state.ground_state == "verified"
        inside = tuple(slice(-x.size, None) for x in reference.axes)
        mean_field = keys["g"] * field(state)[inside] ** 2
        diagonal = keys["potential"](*reference.coordinates) + mean_field
        hamiltonian = reference.laplacian.toarray() / 2 + np.diag(diagonal.ravel())
        lowest = np.linalg.eigvalsh(hamiltonian)[0]
        assert state.chemical_potential == approx(lowest, abs=2e-6 * state.scale), keys
