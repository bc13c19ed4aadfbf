"""Spinor ground states against closed forms, the scalar gas and a published value."""

import numpy as np
import pytest
from problems import field
from pytest import approx

import parsob
from parsob.case import load_case

pytestmark = pytest.mark.mpi

RING = {"points": [16], "half_width": 0.5, "boundary": "periodic"}  # too small for domains


def solve(spin, g, potential="x^2 / 2", grid=None, particles=1, **sections):
    document = {"trap": {"potential": potential}, "gas": {"particles": particles, "g": g}}
    state = parsob.solve({**document, "grid": grid or {}, "spin": spin, **sections})
    assert state.status == "converged" and state.warnings == []
    return state


def uniform(**spin):
    """At a density of 1, with g = 5."""
    return solve(spin, 5, "0", RING)


@pytest.mark.parametrize(
    ("spin", "g", "shift"),
    [
        ({"total": 1, "g_spin": -7}, 53, 0),
        ({"total": 1, "g_spin": 7, "quadratic": 0.4}, 60, 0),
        ({"total": 1, "g_spin": -7, "magnetization": 0.4}, 53, 0),
        ({"total": 1, "g_spin": 7, "magnetization": -1, "quadratic": 0.3}, 67, 0.3),
        ({"total": 0.5, "field": [3, 0, 0]}, 60, -1.5),
        ({"total": 0.5, "field": [1, 2, -2]}, 60, -1.5),
        ({"total": 2, "g_spin": 1, "g_singlet": -10}, 58, 0),
        ({"total": 2, "g_spin": 1, "g_singlet": 10}, 60, 0),
        ({"total": 2, "g_spin": -1, "g_singlet": -10}, 56, 0),
    ],
)
def test_one_phase_is_a_scalar_gas_and_is_verified(spin, g, shift):
    state = solve(spin, 60)
    scalar = parsob.solve({"trap": {"potential": "x^2 / 2"}, "gas": {"particles": 1, "g": g}})
    error = 3 * (state.error_estimate + scalar.error_estimate)
    assert state.chemical_potential == approx(scalar.chemical_potential + shift, abs=error)
    assert state.energy == approx(scalar.energy + shift, abs=error)
    assert state.ground_state == "verified"
    assert state.spin[2] == approx(spin.get("magnetization", state.spin[2]), abs=1e-12)
    assert field(state).shape == (2 * spin["total"] + 1, *state.points)


@pytest.mark.parametrize("q", [-0.1, 0.1, 1.9, 2.1])
def test_the_ferromagnetic_gas_breaks_its_axis_up_to_twice_the_spin_energy(q):
    state = uniform(total=1, g_spin=-1, quadratic=q)
    zero = 0 if q < 0 else min(0.5 + q / 4, 1)
    energy = q - 0.5 if q < 0 else -((1 - min(q / 2, 1)) ** 2) / 2
    assert state.populations[1] == approx(zero, abs=1e-6)
    assert state.energy == approx(2.5 + energy, abs=1e-9)


@pytest.mark.parametrize(
    ("p", "q"), [(0.5, 0.1), (0.5, 0.15), (0.9, -0.2), (1.1, -0.2), (1.5, 1.1)]
)
def test_the_polar_gas_in_a_field(p, q):
    """Antiferromagnetic, ferromagnetic or polar, by Stenger et al., Nature 396, 345."""
    state = uniform(total=1, g_spin=1, quadratic=q, field=[0, 0, p])
    f = min(p, 1)
    magnetic = q - p * f + f * f / 2
    assert state.energy == approx(2.5 + min(magnetic, 0), abs=1e-9)
    assert state.spin[2] == approx(-f if magnetic < 0 else 0, abs=1e-6)


@pytest.mark.parametrize("q", [0.03, 0.3])
def test_a_held_magnetization_lets_the_middle_state_in_above_a_threshold(q):
    """At q = 1 - sqrt(1 - M²), which is 0.083."""
    held, zero = 0.4, np.linspace(0, 0.6, 200001)
    spread = np.sqrt(np.maximum((1 - zero) ** 2 - held**2, 0))
    energies = q * (1 - zero) + held**2 / 2 + zero * (1 - zero - spread)
    state = uniform(total=1, g_spin=1, quadratic=q, magnetization=held, field=[0, 0, 300])
    assert state.energy == approx(2.5 + energies.min() + 300 * held, abs=1e-8)
    assert state.populations[1] == approx(zero[energies.argmin()], abs=1e-4)
    assert state.spin[2] == approx(held, abs=1e-12)


def test_a_magnetization_that_one_inner_state_holds():
    state = solve(
        {"total": 2, "g_spin": 0.24, "g_singlet": 0.21, "quadratic": 0.1, "magnetization": 1}, 5
    )
    scalar = parsob.solve({"trap": {"potential": "x^2 / 2"}, "gas": {"particles": 1, "g": 5.24}})
    assert state.populations == approx([0, 1, 0, 0, 0], abs=1e-8)
    assert state.chemical_potential == approx(scalar.chemical_potential + 0.1, abs=1e-5)


def test_the_multipliers_are_the_energys_slopes():
    def at(atoms, moment):
        spin = {"total": 1, "g_spin": 2, "quadratic": 0.2, "magnetization": moment / atoms}
        return solve(spin, 30, grid={"points": 96, "half_width": 8}, particles=atoms)

    state, d = at(1, 0.5), 1e-3
    assert state.chemical_potential == approx(
        (at(1 + d, 0.5).energy - at(1 - d, 0.5).energy) / (2 * d), abs=1e-5
    )
    by_spin = (at(1, 0.5 + d).energy - at(1, 0.5 - d).energy) / (2 * d)
    assert state.magnetization_multiplier == approx(by_spin, abs=1e-5)


@pytest.mark.parametrize("rabi", [0.8, 1.25])
def test_two_states_that_repel_are_mixed_by_a_rabi_coupling(rabi):
    state = solve({"total": 0.5, "field": [rabi, 0, 0]}, [[5, 6], [6, 5]], "0", RING)
    assert abs(state.spin[2]) == approx(np.sqrt(max(1 - rabi**2, 0)) / 2, abs=1e-6)


@pytest.mark.parametrize(("rabi", "phase"), [(0.6, "stripes"), (4, "plane wave"), (9, "zero")])
def test_raman_coupling(rabi, phase):
    """Li, Pitaevskii and Stringari, Phys. Rev. Lett. 108, 225301; k0 = 2 and n = 1."""
    spin, (g1, g2) = {"total": 0.5, "field": [rabi, 0, 0], "orbit": [[0, 0, 4]]}, (0.9, 0.1)
    k = 2 * np.sqrt(max(1 - (rabi / (2 * (4 + (g1 if phase == "stripes" else -2 * g2)))) ** 2, 0))
    ring = {"points": [64], "half_width": 2 * np.pi / (k or 2), "boundary": "periodic"}
    state = solve(spin, [[2, 1.6], [1.6, 2]], "0", ring, 2 * ring["half_width"])
    density = (abs(field(state)) ** 2).sum(axis=0)
    assert (np.ptp(density) > 0.05) == (phase == "stripes")
    assert abs(state.spin[2]) == approx(k / 4 * (phase == "plane wave"), abs=1e-5)
    wave = -2 + g1 + g2 - rabi**2 / (8 * (4 - 2 * g2)) if k else g1 - rabi / 2
    if phase != "stripes":
        assert state.energy_per_particle == approx(wave, abs=1e-7)


def test_the_spin_2_gas_of_fortress():
    spin = {"total": 2, "g_spin": 12.061236, "g_singlet": -13.028714, "orbit": [[0.5, 0, 0]]}
    state = solve(spin, 242.966174)
    assert (state.energy, state.chemical_potential) == approx((14.721624, 24.839721), abs=3e-5)


def test_a_trapped_atom_with_rashba_coupling():
    """For weak coupling E = 1 - κ², with an error of order κ⁴."""
    spin = {"total": 0.5, "orbit": [[0.2, 0, 0], [0, 0.2, 0]]}
    state = solve(spin, 0, "r^2 / 2", {"points": [32, 32], "half_width": 6})
    assert state.energy == approx(1 - 0.01, abs=1e-4)


@pytest.mark.one_rank
def test_a_rotating_spinor_is_no_higher_than_its_scalar_gas():
    grid, trap = {"points": [48, 48], "half_width": 7}, {"potential": "r^2 / 2", "rotation": 0.5}
    scalar = parsob.solve({"grid": grid, "trap": trap, "gas": {"particles": 1, "g": 98}})
    state = solve({"total": 1, "g_spin": -2}, 100, grid=grid, trap=trap)
    assert state.energy < scalar.energy - 0.01 and state.angular_momentum > 0.5


def test_a_start_in_the_wrong_phase_is_not_left_there():
    start = {"start": ["0", "exp(-x^2)", "0"]}
    state = solve({"total": 1, "g_spin": -7}, 60, solver=start)
    assert np.linalg.norm(state.spin) == approx(1, abs=1e-8)
    held = solve({"total": 1, "g_spin": 7, "magnetization": 0.5}, 60, solver=start)
    assert held.populations == approx([0.75, 0, 0.25], abs=1e-8)


@pytest.mark.parametrize(
    ("species", "total", "linear", "quadratic"),
    [("87Rb", 1, -702.37e3, 71.89), ("87Rb", 2, 699.58e3, -71.89), ("23Na", 1, -702.02e3, 277)],
)
def test_a_magnetic_field_in_gauss(species, total, linear, quadratic):
    gas = {"species": species, "particles": 1, "g": 0}
    spin = {"total": total, "field": [0, 0, "200 mG"]}
    model = load_case({"gas": gas, "trap": {"frequencies": ["1 Hz"]}, "spin": spin}).model
    up, zero, down = model.uniform_spin.levels.diagonal().real[total - 1 : total + 2]
    assert ((up - down) / 0.4, (up + down) / 0.08) == approx((linear, quadratic), rel=2e-3)


def test_couplings_from_scattering_lengths():
    def couplings(lengths, total):
        gas = {"particles": 1, "scattering_length": lengths}
        model = load_case({"gas": gas, "grid": {"dimension": 3}, "spin": {"total": total}}).model
        forms = {name: form.strength for name, form in model.spin_forms}
        return np.array([model.pair_coupling[0, 0], *forms.values()]) / (4 * np.pi)

    assert couplings({"a0": 3, "a2": 6}, 1) == approx([5, 1])
    assert couplings({"a0": 1, "a2": 7, "a4": 14}, 2) == approx([10, 1, -3])


@pytest.mark.parametrize(
    ("spin", "gas", "words"),
    [
        ({"total": 1, "magnetization": 1.01}, {}, "is impossible"),
        ({"total": 1.5}, {}, "0.5, 1 or 2"),
        ({"g_spin": 1}, {}, "spin.total: is missing"),
        ({"total": 1, "g_singlet": 1}, {}, "is for spin.total = 2"),
        ({"total": 1, "field": 3}, {}, "a list of three"),
        ({"total": 1, "orbit": [0, 0, 1]}, {}, "one vector for each axis"),
        ({"total": 1}, {"particles": [1, 1], "g": [[1, 0], [0, 1]]}, "mixtures of spinor"),
        ({"total": 1}, {"dipolar": 1}, "dipoles that follow the spin"),
        ({"total": 1}, {"g": [[1, 0], [0, 1]]}, "a matrix is for spin.total = 0.5"),
    ],
)
def test_what_cannot_be_is_refused_by_name(spin, gas, words):
    with pytest.raises(parsob.InputError, match=words):
        load_case({"grid": {"dimension": 3}, "gas": {"particles": 1, "g": 1, **gas}, "spin": spin})
