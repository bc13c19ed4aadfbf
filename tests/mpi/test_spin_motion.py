"""Spinor gases in motion, and their modes, against closed forms and an ordinary equation."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

import parsob

pytestmark = pytest.mark.mpi

RING = {"points": [16], "half_width": 0.5, "boundary": "periodic"}


def run(spin, g, **sections):
    sections.setdefault("trap", {"potential": "x^2 / 2"})
    state = parsob.solve({"gas": {"particles": 1, "g": g}, "spin": spin, **sections})
    assert state.status == "converged" and state.warnings == []
    return state


@pytest.mark.parametrize(("rabi", "area"), [(2, 2.6), ("2 * t", 1.69)])
def test_rabi_flopping(rabi, area):
    evolve = {"duration": 1.3, "spin": {"field": [rabi, 0, 0]}}
    state = run({"total": 0.5, "magnetization": 0.5}, 10, evolve=evolve)
    assert state.evolution["populations"][0] == approx(np.cos(area / 2) ** 2, abs=3e-5)
    assert state.evolution["spin"] == approx([0, -np.sin(area) / 2, np.cos(area) / 2], abs=3e-5)


def test_spin_mixing_in_one_mode():
    c, q, start = -1.5, 0.4, np.array([0.3, 0.9, 0.2j]) / np.sqrt(0.94)

    def slope(t, u):
        (up, zero, down), (a, b, d) = u, abs(u) ** 2
        return -1j * np.array(
            [
                (q + c * (a + b - d)) * up + c * zero**2 * down.conj(),
                c * (a + d) * zero + 2 * c * up * down * zero.conj(),
                (q + c * (d + b - a)) * down + c * zero**2 * up.conj(),
            ]
        )

    exact = abs(solve_ivp(slope, (0, 2), start, rtol=1e-10, atol=1e-12).y[:, -1]) ** 2
    evolve = {"duration": 2, "start": ["0.3", "0.9", "0.2 * i"]}
    state = run({"total": 1, "g_spin": c, "quadratic": q}, 5, grid=RING, trap={}, evolve=evolve)
    assert abs(exact[1] - 0.86) > 0.1
    assert state.evolution["populations"] == approx(exact, abs=3e-5)


def test_the_polar_gas_has_two_spin_waves_for_each_sound_wave():
    ring = {"points": [48], "half_width": np.pi, "boundary": "periodic"}
    n, c, q = 1 / (2 * np.pi), 4, 0.2
    state = run(
        {"total": 1, "g_spin": c, "quadratic": q}, 30, grid=ring, trap={}, modes={"count": 8}
    )
    spin = [np.sqrt((e + q) * (e + q + 2 * c * n)) for e in (0, 0.5, 0.5)]
    sound = np.sqrt(0.5 * (0.5 + 60 * n))
    assert state.modes["frequencies"] == approx(sorted(spin * 2 + [sound] * 2), rel=1e-6)
