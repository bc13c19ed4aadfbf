"""Bogoliubov modes, against closed forms and published values."""

import numpy as np
import pytest
from dense_modes import shapes
from problems import case, field

import parsob
from parsob.runtime.startup import start_mpi

one_rank = pytest.mark.one_rank


def with_modes(count, *args, extra=None, **keys):
    document = case(*args, **keys)
    for section, table in (extra or {}).items():
        document.setdefault(section, {}).update(table)
    state = parsob.solve({**document, "modes": {"count": count}})
    assert state.status == "converged", state.reason
    return state


def assert_within_bars(modes, expected, rounding=0.0):
    off = abs(np.array(modes["frequencies"]) - expected)
    assert np.all(off <= np.array(modes["error_estimates"]) + rounding), off


def test_a_1d_cloud_on_an_automatic_grid():
    alone = parsob.solve(case("x^2 / 2", None, None, 200))
    state = parsob.modes(alone, {"count": 4})
    assert_within_bars(state.modes, [1, 1.7335216, 2.4550848, 3.1754431], rounding=1e-7)
    assert state.modes["error_estimate"] < 4e-6 and state.warnings == []
    assert state.modes["names"] == ["dipole", "breathing", None, None]
    assert state.points[0] > alone.points[0] and "modes" not in alone.summary
    assert shapes(state)[0].shape == (4, *field(state).shape)


@one_rank
def test_a_round_2d_cloud_has_its_degenerate_pairs():
    modes = with_modes(11, "(x^2 + y^2) / 2", None, None, 2490.841933).modes
    twice = np.repeat([1, 1.4175833, 1.7450485, 2.0311844, 2.2957915], 2)
    assert_within_bars(modes, np.sort([*twice, 2]), rounding=1e-7)
    assert modes["names"][:4] == ["dipole along x", "dipole along y", *["quadrupole"] * 2]
    assert modes["names"][4:8] == [None, None, "breathing", None]


@one_rank
def test_an_automatic_grid_grows_for_modes_far_beyond_the_cloud():
    state = with_modes(40, "x^2 / 2", None, None, 0)
    assert_within_bars(state.modes, np.arange(1, 41))
    assert state.modes["error_estimate"] < 4e-5 and state.half_width[0] > 10


@one_rank
@pytest.mark.parametrize(
    ("points", "half_width", "order", "boundary"),
    [
        (24, 9, 12, "wall"),
        (40, 9, 12, "wall"),
        (200, 9, 2, "wall"),
        (80, 9, 4, "wall"),
        (100, 7.2, 12, "wall"),
        (100, 7.8, 12, "wall"),
        (100, 7.6, 12, "periodic"),
        (100, 7.6, 12, "natural"),
    ],
)
def test_error_bars_hold_on_poor_grids(points, half_width, order, boundary):
    modes = with_modes(
        4, "x^2 / 2", [points], half_width, 200, order=order, boundary=boundary
    ).modes
    exact = np.array([1, 1.7335216, 2.4550848, 3.1754431])
    assert_within_bars(modes, exact)
    assert modes["error_estimate"] < 300 * abs(modes["frequencies"] - exact).max()


def test_a_window_and_coarser_grids_change_nothing():
    keys = {"frequencies": [1, 1.4], "tolerance": 1e-10}
    state = with_modes(3, None, [128, 128], 14.0, 100, **keys)
    u, v = shapes(state)
    assert not u[:, :12].any() and not u[:, :, -12:].any()
    assert state.modes["names"] == ["dipole along x", "dipole along y", "quadrupole"]
    assert_within_bars(state.modes, [1, 1.4, state.modes["frequencies"][2]])
    # Kohn's mode boosts the cloud: u - v = √(2/N) x ψ.
    expected = np.sqrt(2) * state.axes[0][:, None] * field(state)
    difference = (u[0] - v[0]) * np.sign(np.vdot(u[0] - v[0], expected))
    np.testing.assert_allclose(difference, expected, atol=1e-4)


@one_rank
def test_a_uniform_gas_has_every_member_of_each_level():
    modes = with_modes(18, "0", [12] * 3, np.pi, 300, boundary="periodic").modes
    e, density = np.repeat([0.5, 1.0], [6, 12]), (2 * np.pi) ** -3
    assert_within_bars(modes, np.sqrt(e * (e + 2 * 300 * density)))
    assert modes["zero_modes"] == 1 and set(modes["names"]) == {None}


def test_dipoles_in_a_uniform_gas():
    extra = {"gas": {"dipolar": 100.0, "dipole_direction": [0, 0, 1]}}
    modes = with_modes(10, "0", [10] * 3, np.pi, 150, boundary="periodic", extra=extra).modes
    e, coupling = np.repeat([[0.5, 1, 0.5], [150 - 100, 150 - 100, 150 + 200]], [4, 4, 2], axis=1)
    assert_within_bars(modes, np.sqrt(e * (e + 2 * coupling / (2 * np.pi) ** 3)))


def test_a_uniform_polar_gas():
    g, g_spin, q, density = 40.0, 6.0, 0.3, 1 / (2 * np.pi)
    spin = {"spin": {"total": 1, "g_spin": g_spin, "quadratic": q}}
    modes = with_modes(10, "0", [32], np.pi, g, boundary="periodic", extra=spin).modes
    e = np.arange(-4, 5) ** 2 / 2
    magnons = np.sqrt((e + q) * (e + q + 2 * g_spin * density))
    phonons = np.sqrt(e * (e + 2 * g * density))[e > 0]
    assert_within_bars(modes, np.sort([*magnons, *magnons, *phonons])[:10])
    assert modes["zero_modes"] == 1


@one_rank
@pytest.mark.parametrize(("g_spin", "zeros"), [(6.0, 3), (-6.0, 2)])
def test_spin_rotations_are_zero_modes(g_spin, zeros):
    spin = {"spin": {"total": 1, "g_spin": g_spin}}
    modes = with_modes(3, "0", [32], np.pi, 40.0, boundary="periodic", extra=spin).modes
    density = 1 / (2 * np.pi)
    lowest = np.sqrt(0.5 * (0.5 + 2 * g_spin * density)) if g_spin > 0 else 0.5
    assert modes["zero_modes"] == zeros
    assert modes["frequencies"][:2] == pytest.approx([lowest] * 2, abs=1e-6)


@one_rank
def test_rotation_splits_the_dipole_mode():
    modes = with_modes(4, "(x^2 + y^2) / 2", [48, 48], 6.0, 30, rotation=0.2).modes
    dipoles = [
        w for w, n in zip(modes["frequencies"], modes["names"], strict=True) if n == "dipole"
    ]
    assert dipoles == pytest.approx([0.8, 1.2], abs=1e-6)


@one_rank
def test_turning_a_vortex_pair_in_a_round_trap_is_a_zero_mode():
    start = "(x + i*y - 1) * (x + i*y + 1) * exp(-r^2 / 4)"
    for stretch, zeros in ((1, 2), (1.001, 1)):
        trap = {"frequencies": [1, stretch], "rotation": 0.65}
        state = with_modes(2, None, [56, 56], 6.5, 60, start=start, **trap)
        assert (state.vortices, state.modes["zero_modes"]) == (2, zeros)
    assert state.modes["frequencies"][0] < 0.05


DROPLET = {"gas": {"energy_density": "n^2 / 2 - 2/3 * n^1.5"}}


def test_a_droplet_has_a_continuum_and_moves_for_free():
    state = with_modes(3, "0", None, None, 0, 1.0, dimension=1, extra=DROPLET)
    modes = state.modes
    assert modes["zero_modes"] == 2 and modes["names"][0] == "breathing"
    assert modes["continuum"] == pytest.approx(-state.chemical_potential, rel=1e-6)
    assert modes["frequencies"][0] < modes["continuum"] < modes["frequencies"][1]
    assert modes["error_estimates"][0] < 1e-6
    (warning,) = state.warnings
    assert warning.startswith("From mode 2 on, the modes lie above the continuum")


@one_rank
def test_a_very_weak_trap_gives_a_droplet_a_dipole_mode():
    modes = with_modes(1, "(0.001 * x)^2 / 2", [256], 40.0, 0, 2.0, extra=DROPLET).modes
    assert modes["zero_modes"] == 1
    assert_within_bars(modes, [0.001])
    assert modes["error_estimate"] < 1e-5


@one_rank
def test_a_shallow_well_has_its_bound_levels_and_then_a_continuum():
    state = with_modes(4, "-6 * sech(x)^2", None, None, 0)  # Pöschl and Teller's: -9/2, -2, -1/2
    assert_within_bars(state.modes, [2.5, 4, 4.5, 4.5])
    assert max(state.modes["error_estimates"][:2]) < 1e-5
    assert state.modes["continuum"] == pytest.approx(4.5, abs=1e-4)
    assert [text[:16] for text in state.warnings] == ["From mode 3 on, "]


def test_the_motion_of_an_excited_mode_has_its_frequency():
    motion = {"evolve": {"duration": 8, "mode": 2, "mode_amplitude": 0.002}}
    state = with_modes(2, "x^2 / 2 + x^4 / 20", [64], 7.0, 30, extra=motion)
    rows = state._record.groups["evolution"].tables
    swing = rows["rms"][:, 0] - state.rms[0]
    cosine = np.cos(state.modes["frequencies"][1] * rows["time"])
    assert abs(swing[0]) > 1e-4
    np.testing.assert_allclose(swing / swing[0], cosine, atol=0.01)


def test_modes_that_do_not_converge_keep_the_state():
    document = {**case("x^2 / 2", [64], 8.0, 20), "modes": {"count": 2, "max_steps": 2}}
    with (
        pytest.warns(RuntimeWarning, match="max_steps") if start_mpi().rank == 0 else np.errstate()
    ):
        state = parsob.solve(document)
    assert state.status == "not converged" and "modes" not in state.summary
    assert state.residual < 1e-8 and state.ground_state == "verified"
    assert parsob.modes(state, {"count": 2}).modes["frequencies"][0] == pytest.approx(1, abs=1e-6)


@one_rank
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"modes.count": 0}, "modes.count: expected a whole number"),
        ({"modes.count": 10**6}, "modes.count: expected at most 400"),
        ({"modes.tolerance": 1e-20}, "modes.tolerance: expected at least"),
        ({"modes.cont": 3}, "did you mean modes.count"),
        ({"grid.scheme": "paper"}, "checkerboard"),
        ({"evolve.duration": 1, "evolve.start": "sech(x)"}, "needs a stationary state"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(parsob.InputError, match=message):
        parsob.solve({**case("x^2 / 2", [64], 8.0, 20), "modes": {}}, overrides=changes)


@one_rank
def test_an_automatic_grid_is_made_fine_enough_for_a_roton():
    from scipy.special import erfcx

    length, dipolar, g, density = 20.0, 1.0, 0.6, 60.0
    document = case(None, None, [length / 2, 0.25], None, density * length / 2, boundary="periodic")
    document["trap"] = {"frequencies": [0, 0], "transverse": [1]}
    document["gas"] |= {"scattering_length": g / (4 * np.pi), "dipolar": dipolar}
    document["solver"] = {"goal": "stationary", "start": "1"}
    modes = parsob.solve({**document, "modes": {"count": 4}}).modes
    k = 2 * np.pi * np.arange(1, 30) / length
    dipoles = dipolar * (2 - 3 * np.sqrt(np.pi / 2) * k * erfcx(k / np.sqrt(2)))
    squares = k**2 / 2 * (k**2 / 2 + 2 * density * (g + dipoles) / np.sqrt(2 * np.pi))
    roton, phonon = np.argsort(abs(squares))[:2]
    assert k[roton] > 2 and phonon == 0 and squares.min() < 0
    assert_within_bars(modes, np.sqrt(squares[[roton, phonon]]).repeat(2))
    assert modes["stability"] == "dynamically unstable"


def test_an_empty_well_beyond_the_box_has_its_mode_or_a_warning():
    wells = "min(x^2 / 2, 2 * (x - 14)^2 + 1.2)"
    state = with_modes(3, wells, None, None, 0)
    assert_within_bars(state.modes, [1, 1.7, 2])
    assert state.warnings == []
    (warning,) = with_modes(3, wells, [64], 7.0, 0).warnings
    assert warning.startswith("The well at (14)")


@one_rank
def test_a_guide_raises_the_continuum_by_its_zero_point_energy():
    state = with_modes(2, "-3 * sech(x)^2 + y^2 / 2", None, None, 0, accuracy=1e-4)
    assert state.modes["continuum"] == pytest.approx(2, abs=1e-4)
    assert_within_bars(state.modes, [1, 1.5])
    assert state.modes["error_estimate"] < 1e-3 and state.warnings == []


def test_a_soft_pair_is_not_hidden_by_many_unstable_ones():
    """The unstable modes come ready made from the directions in which the energy falls."""
    length, k = 40.0, 2 * np.pi * np.arange(1, 30) / 40.0
    g = -0.999 * k[7] ** 2 / 4  # the eighth wave is only just stable
    document = case("0", [96], length / 2, g, length, boundary="periodic", start="1")
    document["solver"]["goal"] = "stationary"
    modes = parsob.solve({**document, "modes": {"count": 3}}).modes
    exact = np.sqrt(k**2 / 2 * (k**2 / 2 + 2 * g) + 0j)
    exact = exact[np.argsort(abs(exact))].repeat(2)[:3]
    assert exact[0].real > 0 and exact[2].imag > 0
    assert modes["frequencies"] == pytest.approx(exact.real, abs=1e-6)
    assert modes["growth_rates"] == pytest.approx(exact.imag, abs=1e-6)


@one_rank
def test_earlier_modes_hide_none_of_many_new_ones():
    state = with_modes(10, "min(x^2 / 2, (x - 80)^2 / 200 + 0.6)", None, None, 0)
    assert_within_bars(state.modes, np.sort([1, *(0.15 + 0.1 * np.arange(9))]))
