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


def test_rabi_flopping():
    evolve, area = {"duration": 1.3, "every": 0.65, "spin": {"field": [2, 0, 0]}}, 2.6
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
    evolve = {"duration": 2, "every": 1, "start": ["0.3", "0.9", "0.2 * i"]}
    spin = {"total": 1, "g_spin": c, "quadratic": q, "field": [0, 0, 3e4]}
    state = run(spin, 5, grid=RING, trap={}, evolve=evolve)
    assert state.evolution["steps"] < 100  # however fast the spins precess
    assert abs(exact[1] - 0.86) > 0.1
    assert state.evolution["populations"] == approx(exact, abs=3e-5)


@pytest.mark.parametrize(
    ("total", "keys", "field", "loss"),
    [
        (2, {"g_singlet": -6, "quadratic": 0.7}, ["0.8 * sin(x)", "9 * t", "2 + cos(x)"], 0),
        (1, {"quadratic": 0.7}, ["0", "0", "40 + 3 * cos(x)"], 2),
        (0.5, {"orbit": [[0, 0, 2]]}, ["3", "0", "0.5"], 0),
    ],
)
def test_a_motion_agrees_with_the_equation_written_out(world, total, keys, field, loss):
    points, m = 48, np.arange(total, -total - 1, -1)
    raising = np.diag(np.sqrt(total * (total + 1) - m[1:] * (m[1:] + 1)), 1)
    f = np.array([(raising + raising.T) / 2, (raising - raising.T) / 2j, np.diag(m)])
    k, sign = np.fft.fftfreq(points, 1 / points), (-1.0) ** np.arange(len(m))[:, None]
    kinetic = k**2 / 2 + np.outer(m, k) * keys.get("orbit", [[0, 0, 0]])[0][2]
    ring = {"points": [points], "half_width": np.pi, "boundary": "periodic"}
    start = [f"(1 + 0.3 * cos(x + {j})) * exp({j * j} * i)" for j in range(len(m))]
    spin = {"total": total, "g_spin": 3, **keys}
    evolve = {"duration": 0.12, "step": 0.004, "every": 0.06, "start": start, "loss": loss}
    state = run(spin, 8, grid=ring, trap={}, evolve={**evolve, "spin": {"field": field}})
    (x,) = state.axes

    def h_times(t, u):
        n, fu = (abs(u) ** 2).sum(axis=0), f @ u
        names = {"x": x, "t": t, "sin": np.sin, "cos": np.cos}
        b = np.array([eval(each, names) + 0 * x for each in field])
        linear = np.fft.ifft(kinetic * np.fft.fft(u)) + (b[:, None] * fu).sum(axis=0)
        linear += keys.get("quadratic", 0) * m[:, None] ** 2 * u
        cubic = 8 * n * u + 3 * ((u.conj() * fu).real.sum(axis=1)[:, None] * fu).sum(axis=0)
        pairs = (sign * u * u[::-1]).sum(axis=0)
        return linear, cubic + keys.get("g_singlet", 0) / 5 * pairs * sign * u[::-1].conj()

    def slope(t, u):
        u = u.reshape(len(m), points)
        return (-1j * sum(h_times(t, u)) - loss / 2 * (abs(u) ** 2).sum(axis=0) ** 2 * u).ravel()

    u = np.array([(1 + 0.3 * np.cos(x + j)) * np.exp(1j * j * j) for j in range(len(m))])
    u /= np.linalg.norm(u) * np.sqrt(2 * np.pi / points)
    u = solve_ivp(slope, (0, 0.12), u.ravel(), "DOP853", rtol=1e-13, atol=1e-14).y[:, -1]
    linear, cubic = h_times(0.12, u := u.reshape(len(m), points))
    energy = np.vdot(u, linear + cubic / 2).real / np.vdot(u, u).real
    assert state.evolution["energy_per_particle"] == approx(energy, abs=2e-4)
    _, found = state.last()
    error = world.bcast(world.rank or np.linalg.norm(found - u) / np.linalg.norm(u))
    assert error < 3 * state.evolution["error_estimate"] < 3e-5


def test_the_polar_gas_has_two_spin_waves_for_each_sound_wave():
    ring = {"points": [48], "half_width": np.pi, "boundary": "periodic"}
    n, c, q = 1 / (2 * np.pi), 4, 0.2
    state = run(
        {"total": 1, "g_spin": c, "quadratic": q}, 30, grid=ring, trap={}, modes={"count": 8}
    )
    spin = [np.sqrt((e + q) * (e + q + 2 * c * n)) for e in (0, 0.5, 0.5)]
    sound = np.sqrt(0.5 * (0.5 + 60 * n))
    assert state.modes["frequencies"] == approx(sorted(spin * 2 + [sound] * 2), rel=1e-6)
