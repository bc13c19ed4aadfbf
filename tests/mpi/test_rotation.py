"""Rotating gases. The values for g = 100 come from an independent Fourier solver."""

import numpy as np
import pytest
from problems import attempt, field, solve, sound
from pytest import approx

pytestmark = pytest.mark.mpi

ROUND = ("r^2 / 2", [48, 48], 7.0, 100)


@pytest.mark.one_rank
def test_slow_rotation_makes_no_vortex_though_one_is_a_local_minimum():
    state = sound(*ROUND, rotation=0.4)
    assert (state.vortices, state.ground_state) == (0, "lowest found")
    assert state.energy == approx(3.945944195, abs=1e-6)
    assert state.angular_momentum == approx(0, abs=1e-6)
    assert min(row["energy_per_particle"] for row in state.search) == approx(state.energy, abs=1e-3)
    trapped = sound(*ROUND, rotation=0.4, start="(x + i*y) * exp(-r^2 / 6)")
    assert trapped.energy == approx(3.96892, abs=1e-4)


@pytest.mark.parametrize("sign", [pytest.param(1, marks=pytest.mark.one_rank), -1])
def test_one_vortex_turns_with_the_trap(sign):
    state = sound(*ROUND, rotation=0.5 * sign)
    assert state.energy == approx(3.868921712, abs=1e-4)
    assert state.angular_momentum == approx(sign, abs=1e-4)
    assert state.vortex_charges == [sign]
    assert state.vortex_positions[0] == approx([0, 0], abs=0.05)
    u = field(state)
    assert u[24, 30] / u[30, 24] == approx(1j * sign, abs=1e-3)


def test_a_saddle_is_left():
    """A double vortex is stationary, and descent alone keeps its symmetry."""
    state = solve(*ROUND, rotation=0.6, start="(x + i*y)^2 * exp(-r^2 / 6)")
    assert set(state.vortex_charges) == {1}
    assert all(np.hypot(*place) > 0.5 for place in state.vortex_positions)


@pytest.mark.parametrize("points", [[40, 36], [28, 26, 20]], ids=str)
@pytest.mark.one_rank
def test_the_ideal_gas_in_a_rotating_elliptic_trap(points):
    """Half the sum of the normal modes' frequencies."""
    frequencies, rotation = [1, 1.5, 2][: len(points)], 0.6
    half = [6, 5, 3.5][: len(points)]
    state = sound(None, points, half, 0, frequencies=frequencies, rotation=rotation)
    split = np.sqrt((1.5**2 - 1) ** 2 + 8 * rotation**2 * (1 + 1.5**2)) / 2
    modes = np.sqrt((1 + 1.5**2) / 2 + rotation**2 + np.array([-split, split]))
    assert state.chemical_potential == approx((modes.sum() + sum(frequencies[2:])) / 2, abs=1e-4)


@pytest.mark.parametrize(
    "potential, rotation", [("r^2 / 2", 1.0), ("r^2 / 2", -1.3), ("(x^2 + 4 * y^2) / 2", 1.5)]
)
def test_rotation_at_or_above_the_traps_frequency_is_unbound(potential, rotation):
    state = attempt(potential, [32, 32], 7.0, 100, rotation=rotation)
    assert (state.status, state.ground_state) == ("unbound", "no")
    assert "trap.rotation" in state.reason
