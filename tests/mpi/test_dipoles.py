"""Dipolar gases from case to verdict, against published figures and an independent solver."""

import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from problems import field
from pytest import approx

import parsob

sys.path.append(str(Path(__file__).parents[2] / "scripts"))
from benchmarks import dipoles_fourier as fourier

pytestmark = pytest.mark.mpi

PUBLISHED = {"frequencies": [0.5, 1, 1.5], "g": 332.4918, "dipolar": 441.2167}
FLAT = {"transverse": 30, "scattering_length": 2.0}  # for 1D and 2D
_SECTIONS = {
    "grid": "points half_width boundary accuracy",
    "trap": "frequencies potential transverse rotation",
    "solver": "start time_limit",
}


def case(**keys):
    document = {
        name: {k: keys.pop(k) for k in own.split() if k in keys} for name, own in _SECTIONS.items()
    }
    return document | {"gas": {"particles": 1, **keys}}


def solve(status="converged", **keys):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", f"{status}: ", RuntimeWarning)
        state = parsob.solve(case(**keys))
    assert state.status == status, state.reason
    return state


def test_the_published_trap_on_an_automatic_grid():
    """DBEC-GP-MPI's sample has 5.816 and 4.339; these digits are a spectral solver's."""
    state = solve(**PUBLISHED)
    assert abs(state.chemical_potential - 5.8172874) < state.error_estimate < 1e-5
    assert state.energy_per_particle == approx(4.339193, abs=1e-6)
    assert state.rms == approx([2.066846, 0.871122, 1.202113], abs=5e-6)
    assert (state.ground_state, state.droplets) == ("lowest found", 0)
    assert ["metastable" in warning for warning in state.warnings] == [True]


@pytest.mark.one_rank
def test_the_published_quench():
    state = solve(**PUBLISHED, points=[24, 24, 22], half_width=[8.2, 5.2, 4.5])
    quench = {"duration": 2, "step": 0.025, "every": 1, "gas": {"g": 1.5 * PUBLISHED["g"]}}
    expected = [[2.20220, 1.17752, 1.28868], [2.4197, 1.4074, 1.0139]]
    assert parsob.evolve(state, quench).rows["rms"][1:] == approx(np.array(expected), abs=2e-3)


@pytest.mark.parametrize("frequencies", [[1, 1, 0.02], [1, 1, 50]])
def test_long_and_flat_clouds_are_verified_and_obey_the_virial_theorem(frequencies):
    state = solve(frequencies=frequencies, g=200, dipolar=150)
    terms = state.energy_terms
    pressure = 2 * terms["kinetic"] + 3 * (terms["interaction"] + terms["dipolar"])
    assert pressure == approx(2 * terms["potential"], rel=1e-5)
    assert (state.ground_state, state.warnings) == ("verified", [])


@pytest.mark.parametrize("points", [[40, 36, 34], [39, 36, 33]])
def test_steps_on_half_of_each_axis_end_where_those_on_the_whole_grid_do(points):
    keys = {"frequencies": [1, 1.2, 2], "g": 60, "dipolar": 50, "points": points, "half_width": 5}
    halved, whole = solve(**keys), solve(**keys, start="exp(-r^2 / 3)")
    assert field(halved) == approx(field(whole), abs=1e-7)
    last = halved.history[-1]
    assert last.stage == "start" and last.residual < 1e-8, "the halves' result stands as it is"


@pytest.mark.one_rank
def test_turning_trap_and_dipoles_together_changes_nothing():
    keys = {"g": 100, "dipolar": 90, "accuracy": 1e-5}
    upright = solve(frequencies=[1, 1, 2], **keys)
    tilted = solve(potential="r^2 / 2 + 0.75 * (x + z)^2", dipole_direction=[1, 0, 1], **keys)
    apart = abs(tilted.chemical_potential - upright.chemical_potential)
    assert apart < tilted.error_estimate + upright.error_estimate < 2e-4
    assert tilted.ground_state == "verified"


@pytest.mark.parametrize(
    "dipolar, verdict", [(-10, "verified"), (20, "verified"), (21, "lowest found")]
)
def test_the_verdict_turns_where_the_interaction_stops_being_convex(dipolar, verdict):
    state = solve(frequencies=[1, 1, 2], g=20, dipolar=dipolar, points=14, half_width=[4, 4, 3])
    assert state.ground_state == verdict


@pytest.mark.parametrize("direction", [[0, 0, 1], [1, 1, 1]])
def test_strong_dipoles_collapse(direction):
    keys = {"g": 10, "dipolar": 100, "dipole_direction": direction}
    state = solve("collapsed", frequencies=[1, 1, 1], points=16, half_width=4, **keys)
    assert state.ground_state == "no"


def test_two_like_components_are_one_gas():
    grid = {"frequencies": [1, 1.3], "points": 32, "half_width": 5.5, "transverse": 30}
    keys = {"dipolar": 15, "dipole_direction": [1, 0, 2], **grid}
    one = solve(scattering_length=2.0, **keys)
    pair = solve(scattering_length=[[2.0] * 2] * 2, particles=[0.3, 0.7], **keys)
    assert pair.chemical_potential == approx([one.chemical_potential] * 2, rel=1e-7)


def test_a_dipolar_cloud_swings_at_the_traps_frequency_and_keeps_its_energy():
    state = solve(frequencies=[1, 1.3], dipolar=15, dipole_direction=[1, 0, 1], **FLAT)
    kicked = parsob.evolve(state, {"duration": 1, "imprint": "exp(0.4*i*x)", "accuracy": 1e-4})
    assert kicked.evolution["center_of_mass"] == approx([0.4 * np.sin(1), 0], abs=1e-4)
    energy = state.energy_per_particle + 0.4**2 / 2
    assert kicked.evolution["energy_per_particle"] == approx(energy, rel=1e-5)


def test_in_a_rotating_trap_the_angular_momentum_is_the_energys_slope():
    keys = {"frequencies": [1, 1], "points": 32, "half_width": 6, "dipolar": 15, **FLAT}
    keys |= {"dipole_direction": [1, 0, 1], "start": "(x + i*y) * exp(-r^2 / 4)"}
    slow, middle, fast = (solve(rotation=speed, **keys) for speed in (0.44, 0.45, 0.46))
    slope = (slow.energy_per_particle - fast.energy_per_particle) / 0.02
    assert (middle.vortices, middle.angular_momentum) == (1, approx(slope, rel=1e-4))


def test_a_sweep_follows_the_dipoles_strength():
    """By Hellmann and Feynman, the dipolar energy is `dipolar` times the energy's slope."""
    line = case(frequencies=[1], dipolar=10, transverse=30, scattering_length=0.2)
    low, high = parsob.sweep(line, {"gas.dipolar": [9.99, 10.01]})
    slope = (high["energy_per_particle"] - low["energy_per_particle"]) / 0.02
    assert 10 * slope == approx(parsob.solve(line).energy_terms["dipolar"], rel=1e-4)


def erbium_tube(ratio, periods):
    """That part of Roccuzzo and Ancilotto's tube which holds so many of its 11 droplets."""
    half_width = [f"{15.873 / 22 * periods} um", "1.2 um", "3.4 um"]
    grid = {"points": [8 * periods, 20, 36], "half_width": half_width}
    gas = {"species": "166Er", "particles": 6e4 / 11 * periods, "lhy": "auto"}
    return {
        "grid": grid | {"boundary": ["periodic", "wall", "wall"]},
        "trap": {"frequencies": ["0 Hz", "600 Hz", "600 Hz"]},
        "gas": gas | {"dipolar_length": "65.5 a0", "scattering_length": f"{65.5 / ratio} a0"},
    }


def test_the_search_finds_the_tubes_droplets_and_survives_a_checkpoint(folder):
    tube, path, starts = erbium_tube(1.45, 2), folder / "tube.h5", []

    def stop_in_the_search(step):
        starts.extend([step] * (step.stage == "start"))
        if len(starts) == 3 and step.stage == "descent":
            raise parsob.InputError("enough")

    with pytest.raises(parsob.InputError, match="enough"):
        always = {"solver.checkpoint_every": 0}
        parsob.solve(tube, output=path, overrides=always, progress=stop_in_the_search)
    state = parsob.solve(tube, output=path, resume=True)
    assert (state.status, state.ground_state, state.droplets) == ("converged", "lowest found", 2)
    assert len({row["start"] for row in state.search}) >= 4
    assert np.diff(state.droplet_positions, axis=0)[0] == approx(
        [state.half_width[0], 0, 0], abs=0.05
    )
    line = (field(state) ** 2).sum(axis=(1, 2))
    bound = 1 / line.mean() / (1 / line).mean()
    assert state.superfluid_fraction_bound == [approx(bound), None, None]


@pytest.mark.one_rank
@pytest.mark.parametrize("ratio, droplets", [(1.41, 0), (1.44, 1)])
def test_the_tubes_threshold_beside_a_fourier_solver(ratio, droplets):
    tube = erbium_tube(ratio, 1)
    tube["grid"]["points"] = points = [12, 28, 40]
    state = parsob.solve(tube)
    a, g = state.g / (4 * np.pi), state.g
    s = (np.arange(4000) + 0.5) / 4000
    factor = np.mean(np.maximum(1 - ratio + 3 * ratio * s * s, 0) ** 2.5)
    lhy = 32 / 3 * g * np.sqrt(a**3 / np.pi) * factor
    box, atoms = state.half_width, state.particles
    problem = fourier.Problem(points, box, [0, 1, 1], g, ratio * g, lhy, atoms, 1, 1e-6)
    _, theirs = fourier.solve(problem)
    assert state.droplets == droplets
    assert (
        abs(state.chemical_potential - theirs["chemical_potential"]) < state.error_estimate < 2e-3
    )
    assert state.superfluid_fraction_bound[0] == approx(theirs["leggett"], abs=2e-3)
    assert (theirs["leggett"] < 0.99) == bool(droplets)
