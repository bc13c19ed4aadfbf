"""Several components, and terms beyond the mean field."""

import numpy as np
import pytest
from problems import attempt, field, solve, sound
from pytest import approx

pytestmark = pytest.mark.mpi


@pytest.mark.parametrize("start", ["auto", "random"])
def test_a_miscible_pair_has_the_fourier_solvers_values(start):
    state = sound("x^2 / 2", [192], 10.0, [[103, 97], [97, 100]], [0.4, 0.6], start=start)
    assert state.ground_state == "verified"
    assert state.particles == approx([0.4, 0.6], rel=1e-12)
    assert state.energy_per_particle == approx(8.454294358, abs=1e-7)
    assert state.chemical_potential == approx([14.08168611, 14.01820123], abs=1e-6)


def test_components_that_do_not_interact_keep_their_own_mass_and_trap():
    traps, masses = ["x^2 / 2", "2 * (x - 1)^2", "x^2 + 5"], [1, 3, 0.5]
    state = sound(traps, [160], 8.0, np.zeros((3, 3)).tolist(), [1, 20, 300], mass=masses)
    assert state.chemical_potential == approx([0.5, 3**-0.5, 6], abs=1e-8)
    assert [one["center_of_mass"][0] for one in state.components] == approx([0, 1, 0], abs=1e-6)


@pytest.mark.one_rank
def test_a_gas_split_into_two_like_components_is_the_same_gas():
    state = sound("r^2 / 2", [56, 56], 6.0, np.full((2, 2), 12.5484).tolist(), [0.3, 0.7])
    assert state.chemical_potential == approx([2.2558423] * 2, abs=1e-6)


@pytest.mark.parametrize("start", ["auto", "exp(-x^2 / 8)"])
def test_an_immiscible_pair_separates(start):
    state = sound("x^2 / 2", [160], 9.0, [[100, 150], [150, 100]], [0.5, 0.5], start=start)
    assert state.ground_state == "lowest found"
    mixed = sound("x^2 / 2", [160], 9.0, 125)  # the same energy as two equal halves that overlap
    assert state.energy_per_particle < mixed.energy_per_particle - 0.5


@pytest.mark.one_rank
def test_the_separated_state_breaks_the_traps_symmetry():
    problem = ("x^2 / 2", [192], 10.0, [[300, 600], [600, 300]], [0.5, 0.5])
    state = solve(*problem)
    first, second = (one["center_of_mass"][0] for one in state.components)
    assert abs(first) > 2
    assert first == approx(-second, abs=1e-3)
    nested = solve(*problem, start=["(abs(x) < 2.7) * 1", "(2.7 < abs(x) < 8) * 1"])
    assert state.energy_per_particle <= nested.energy_per_particle + 1e-9


@pytest.mark.one_rank
def test_an_immiscible_pair_in_2d_lies_side_by_side():
    state = sound("(x^2 + 2 * y^2) / 2", [48, 40], [6, 4.8], [[50, 90], [90, 50]], [0.5, 0.5])
    first, second = (np.array(one["center_of_mass"]) for one in state.components)
    assert abs(first[0]) > 1
    assert [*(first + second), first[1]] == approx([0, 0, 0], abs=1e-4)


def test_a_rotating_mixture_of_like_components_is_no_higher_than_the_single_gas():
    g = [[100, 100], [100, 100]]
    state = sound("r^2 / 2", [40, 40], 6.5, g, [0.5, 0.5], rotation=0.1)
    assert state.ground_state == "lowest found"
    assert state.energy == approx(3.945944195, abs=1e-5)


@pytest.mark.parametrize("boundary", ["wall", "periodic"])
@pytest.mark.parametrize("start", ["auto", "random", "exp(-(x - 9)^2)"])
def test_a_cubic_quintic_droplet_has_its_closed_form_and_is_centred(start, boundary):
    """With g = -1 and quintic = 1, N = sqrt(3/2) artanh(sqrt(-16 mu / 3)) in 1D."""
    particles = np.sqrt(1.5) * np.arctanh(np.sqrt(16 * 0.18 / 3))
    state = sound(None, [192], 24.0, -1, particles, quintic=1, start=start, boundary=boundary)
    assert state.chemical_potential == approx(-0.18, abs=1e-7)
    density = field(state) ** 2
    assert density @ state.axes[0] / density.sum() == approx(0, abs=0.02)


def droplet(particles, points=36, half_width=10.0, **keys):
    return attempt(None, [points] * 3, half_width, -3, particles, lhy=2.5, **keys)


def test_a_droplet_binds_with_the_fourier_solvers_energy():
    state = droplet(100, 40, 11.0)
    assert (state.status, state.ground_state, state.warnings) == ("converged", "lowest found", [])
    assert state.energy_per_particle == approx(-0.19803134, abs=2e-5)
    assert state.chemical_potential == approx(-0.30938464, abs=2e-5)


@pytest.mark.one_rank
def test_a_droplet_of_positive_energy_is_metastable():
    state = droplet(21, half_width=14.0)
    assert state.status == "converged"
    assert state.chemical_potential < 0 < state.energy
    assert any("metastable" in text for text in state.warnings)


def test_too_few_atoms_are_unbound_and_no_state_of_the_box():
    state = droplet(17, 20)
    assert (state.status, state.ground_state) == ("unbound", "no")
    assert "gas.particles" in state.reason


@pytest.mark.one_rank
def test_a_trapped_gas_with_both_terms_obeys_the_virial_identity():
    state = solve("r^2 / 2", [64, 64], 6.0, 1, 10, lhy=0.7, quintic=0.4)
    terms = state.energy_terms
    pressure = 2 * (terms["kinetic"] + terms["interaction"]) + 3 * terms["lhy"]
    assert pressure + 4 * terms["quintic"] == approx(2 * terms["potential"], rel=1e-6)
    assert state.ground_state == "verified"
