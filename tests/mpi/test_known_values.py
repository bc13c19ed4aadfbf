"""Closed forms, published values, and those of an independent Fourier solver."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from problems import HAT, field, solve, sound
from pytest import approx

pytestmark = pytest.mark.mpi

FOURIER = runpy.run_path(str(Path(__file__).parents[2] / "scripts" / "fourier_cg.py"))


@pytest.mark.parametrize("frequencies", [[1.5], [1, 2], [1, 1.5, 2]], ids=str)
def test_the_ideal_gas_in_a_harmonic_trap(frequencies):
    omega = np.array(frequencies)
    points = [41, 37, 36][: omega.size]
    state = sound(None, points, list(5.5 / omega**0.5), 0, 7, frequencies=frequencies)
    assert state.ground_state == "verified"
    assert state.chemical_potential == approx(omega.sum() / 2, rel=2e-7)
    assert state.energy == approx(7 * omega.sum() / 2, rel=2e-7)
    assert state.particles == approx(7, rel=1e-12)
    assert state.rms == approx(list((2 * omega) ** -0.5), rel=1e-6)
    exponent = sum(w * x**2 for w, x in zip(omega, np.ix_(*state.axes), strict=True))
    exact = 7 * np.sqrt(omega.prod() / np.pi**omega.size) * np.exp(-exponent)
    assert abs(field(state) ** 2 - exact).max() < 1e-5 * exact.max()
    assert state.peak_density == approx(exact.max(), rel=1e-5)


@pytest.mark.parametrize("half", [[2.0], [1.0, 5.0], [1.0, 2.0, 1.5]], ids=str)
def test_the_ideal_gas_between_walls(half):
    state = sound(None, [17, 23, 12][: len(half)], half, 0)
    assert state.chemical_potential == approx(sum(np.pi**2 / (8 * w * w) for w in half), rel=1e-10)


def test_each_axis_has_its_own_boundary():
    state = sound(None, [9, 20, 7], [1, 2, 3], 0, boundary=["periodic", "wall", "natural"])
    assert state.chemical_potential == approx(np.pi**2 / 32, rel=1e-10)


@pytest.mark.parametrize("boundary", ["periodic", "natural"])
def test_the_uniform_gas(boundary):
    state = sound(None, [13, 18], [2, 3], 1.5, 40, boundary=boundary, start="random")
    assert state.chemical_potential == approx(1.5 * 40 / 24, rel=1e-8)
    assert field(state) ** 2 == approx(40 / 24, rel=1e-6)


@pytest.mark.parametrize("start", ["auto", "random"])
@pytest.mark.one_rank
def test_the_soliton(start):
    state = sound(None, [256], 14.0, -1.0, 3, start=start)
    assert state.ground_state == "lowest found"
    assert state.chemical_potential == approx(-9 / 8, rel=1e-7)
    exact = 9 / 4 / np.cosh(1.5 * state.axes[0]) ** 2
    assert field(state) ** 2 == approx(exact, abs=1e-3)


@pytest.mark.parametrize("points", [[128], [72, 61], [37, 36, 35]], ids=str)
@pytest.mark.one_rank
def test_the_virial_identity(points):
    frequencies = [1, 1.2, 1.4][: len(points)]
    terms = sound(None, points, 6.0, 0.5, 40, frequencies=frequencies).energy_terms
    pressure = 2 * terms["kinetic"] + len(points) * terms["interaction"]
    assert pressure == approx(2 * terms["potential"], rel=2e-5)


@pytest.mark.one_rank
def test_mu_is_the_derivative_of_the_energy_by_the_particle_number():
    less, state, more = (sound(HAT[0], [128], 8.0, 1, n) for n in (99.99, 100, 100.01))
    assert state.chemical_potential == approx((more.energy - less.energy) / 0.02, rel=1e-7)


@pytest.mark.one_rank
def test_the_energy_in_dftks_gross_pitaevskii_example():
    assert sound("x^2", [128], 6.0, 2).energy == approx(1.144036852755, abs=1e-10)


@pytest.mark.parametrize(
    "potential, points, half_width, g, published, recomputed",
    [
        ("r^2 / 2", [64, 64], 6.0, 12.5484, 2.25583, 2.2558423),
        ("r^2 / 2", [80, 80], 5.0, -2.5097, 0.49978, 0.4997582),
        ("(x^2 + y^2 + 16*z^2) / 2", [44, 44, 36], [6.5, 6.5, 2.7], 188.1, 8.3671, 8.3670693),
    ],
)
@pytest.mark.one_rank
def test_muruganandam_and_adhikari(potential, points, half_width, g, published, recomputed):
    """Their 2009 values, as quoted by quTARANG, and as a Fourier solver gives them."""
    mu = sound(potential, points, half_width, g).chemical_potential
    assert mu == approx(published, abs=4e-5)
    assert mu == approx(recomputed, rel=3e-7)


@pytest.mark.parametrize(
    "g, in_1d, in_2d",
    [(0.1, 4.895694, 5.689852), (1, 19.831569, 23.566597), (10, 92.607548, 124.444927)],
)
@pytest.mark.one_rank
def test_the_mexican_hat_without_grid_error(g, in_1d, in_2d):
    assert sound(HAT[0], [256], 10.0, g, 100).chemical_potential == approx(in_1d, abs=1e-6)
    flat = sound(HAT[1], [160, 151], [8.5, 5.8], g, 1000)
    assert flat.chemical_potential == approx(in_2d, rel=3e-7)


@pytest.mark.parametrize(
    "points, g, particles, printed, recomputed",
    [
        ([128], 0.1, 1e2, 4.8938, 4.893828),
        ([512], 1, 1e2, 19.832, 19.831541),
        ([64, 64], 0.1, 1e3, 5.6656, 5.665552),
        ([128, 128], 10, 1e3, 124.44, 124.442303),
        ([32, 32, 32], 0.1, 1e4, 9.8716, 9.871647),
        ([32, 32, 32], 1, 1e4, 45.302, 45.302288),
    ],
    ids=str,
)
def test_the_papers_tables(points, g, particles, printed, recomputed):
    state = solve(HAT[len(points) - 1], points, 10.0, g, particles, scheme="paper")
    assert float(f"{state.chemical_potential:.5g}") == printed
    assert state.chemical_potential == approx(recomputed, abs=1e-6)
    assert state.ground_state == "lowest found"


@pytest.mark.parametrize("points", [[96, 83], [48, 40, 45]], ids=str)
@pytest.mark.one_rank
def test_the_fourier_solver_finds_the_same_state_in_a_lopsided_trap(points):
    def potential(x, y, z=0.0):
        return ((x - 0.5) ** 2 + 2 * y**2 + 1.5 * z**2 + x * y) / 2 + np.sin(x + y - z)

    half = [7.0, 5.5, 6.0][: len(points)]
    state = sound(potential, points, half, 2.0, 25, boundary="periodic")
    u, expected = FOURIER["solve"](potential, points, half, 2.0, 25)
    assert state.chemical_potential == approx(expected["chemical_potential"], rel=1e-6)
    assert state.energy_per_particle == approx(expected["energy_per_particle"], rel=1e-6)
    assert abs(field(state) - u).max() < 1e-4 * u.max()


@pytest.mark.parametrize("start", ["auto", "random"])
@pytest.mark.parametrize("points", [[211], [131, 101], [23, 17, 29]], ids=str)
def test_the_answer_is_that_of_one_rank(points, start):
    from mpi4py import MPI

    problem = ("r^2 / 2 + sin(x)", points, 6.0, 1, 20)
    shared, alone = solve(*problem, start=start), solve(*problem, start=start, comm=MPI.COMM_SELF)
    assert shared.chemical_potential == approx(alone.chemical_potential, rel=1e-8)
    assert shared.error_estimate == approx(alone.error_estimate, rel=0.01, abs=1e-7)
    assert abs(field(shared) - alone.gather()).max() < 1e-7 * shared.peak_density**0.5
    first = alone.history[0].energy_per_particle
    assert shared.history[0].energy_per_particle == approx(first, rel=1e-10)
    for kind, count in alone.iterations.items():
        assert abs(shared.iterations[kind] - count) <= 1
