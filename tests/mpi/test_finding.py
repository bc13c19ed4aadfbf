"""Finding the cloud: open wells, given widths, guides, floods, and the new terms' boxes."""

import math

import numpy as np
import pytest
from mpi4py import MPI
from problems import case, solve, sound
from pytest import approx
from scipy import linalg, optimize

import parsob

pytestmark = pytest.mark.mpi

LAB = {"length": "um", "energy": "nK"}
RUBIDIUM = {"species": "87Rb", "scattering_length": "100.4 a0"}
BEAMS = "-U*exp(-2*(y^2 + z^2)/40^2) - U*exp(-2*(x^2 + z^2)/40^2) + 102.54*z"


def sagging(particles, depth=2000, **grid):
    trap = {"units": LAB, "potential": BEAMS, "constants": {"U": depth}}
    return parsob.solve({"grid": grid, "trap": trap, "gas": {**RUBIDIUM, "particles": particles}})


def depth_on_the_axis(depth, weight):
    def v(z):
        return -2 * depth * math.exp(-2 * z * z / 40**2) + weight * z

    bottom = optimize.minimize_scalar(v, bounds=(-20, 0), method="bounded")
    top = optimize.minimize_scalar(lambda z: -v(z), bounds=(-80, -20), method="bounded")
    return -top.fun - bottom.fun, top.x


def lowest_level(potential, low, high):
    x, h = np.linspace(low, high, 20001, retstep=True)
    diagonal, beside = potential(x) + 1 / h**2, np.full(x.size - 1, -0.5 / h**2)
    return linalg.eigh_tridiagonal(diagonal, beside, select="i", select_range=(0, 0))[0][0]


def test_crossed_beams_under_gravity_hold_the_gas_in_a_box_above_the_pass():
    summary = sagging(5e4).summary
    physical, (depth, saddle) = summary["physical"], depth_on_the_axis(2000, 102.54)
    assert physical["chemical_potential_nk"] == approx(-4505.83528, abs=1e-4)
    assert physical["trap_depth_nk"] == approx(depth, rel=1e-6)
    assert physical["center_um"][2] - physical["half_width_um"][2] > saddle
    assert "lowest in its well" in summary["well"] and "-z" in summary["well"]
    assert summary["warnings"] == []


@pytest.mark.one_rank
def test_it_is_refused_only_once_mu_reaches_the_pass_or_no_well_is_left():
    levels = [sagging(n, accuracy=1e-4).chemical_potential for n in (1e2, 1e4, 3e5, 8e5)]
    assert levels == sorted(levels)
    for particles, depth, cause in ((1e6, 2000, "pass"), (1e8, 2000, "pass"), (1, 1500, "no well")):
        with pytest.raises(parsob.InputError, match=f"{cause}.* leave along -z"):
            sagging(particles, depth)


@pytest.mark.one_rank
@pytest.mark.parametrize("gravity", [{"gravity": "-z"}, {}], ids=["sagging", "level"])
def test_turning_and_moving_the_beams_changes_only_the_place(gravity):
    def beams(ways, focus):
        each = [{"depth": "2 uK", "waist": "40 um", "along": way, "focus": focus} for way in ways]
        gas, grid = {**RUBIDIUM, "particles": 1e4}, {"dimension": 3, "accuracy": 1e-5}
        return parsob.solve({"grid": grid, "trap": {"beams": each, **gravity}, "gas": gas}).summary

    plain = beams([[1, 0, 0], [0, 1, 0]], ["0 um"] * 3)
    turned = beams([[1, 1, 0], [1, -1, 0]], ["90 um", "-60 um", "0 um"])
    assert turned["chemical_potential"] == approx(plain["chemical_potential"], abs=1e-3)
    assert turned["trap_depth"] == approx(plain["trap_depth"], rel=1e-5)
    assert turned["physical"]["center_of_mass_um"][:2] == approx([90, -60], abs=1e-3)
    if not gravity:  # the atoms would leave along one beam
        assert plain["physical"]["trap_depth_nk"] == approx(2000, rel=1e-4)


def test_each_component_has_its_own_well_and_the_one_that_is_lost_is_named():
    def pair(slope):
        wells = [f"-30 * exp(-x^2 / 9) + {force} * x" for force in (1, slope)]
        return solve(wells, None, None, [[0, 0], [0, 0]], [1, 1])

    state = pair(4)
    for mu, force in zip(state.chemical_potential, (1, 4), strict=True):
        exact = lowest_level(lambda x, f=force: -30 * np.exp(-x * x / 9) + f * x, -4.2, 4)
        assert mu == approx(exact, abs=1e-5)
    assert state.summary["trap_depth"][0] > state.summary["trap_depth"][1] > 0
    with pytest.raises(parsob.InputError, match="component 2.* leave along -x"):
        pair(9)


@pytest.mark.one_rank
def test_a_box_may_reach_over_an_oblique_pass():
    well = "-30 * exp(-(x^2 + y^2) / 9)"
    along, oblique = (
        solve(f"{well} + {slope}", None, None, 110) for slope in ("3 * y", "1.8 * x + 2.4 * y")
    )
    assert oblique.chemical_potential == approx(along.chemical_potential, abs=3e-5)
    assert oblique.summary["trap_depth"] == approx(along.summary["trap_depth"], rel=1e-8)
    assert "-x and -y" in oblique.summary["well"]


def test_a_well_that_leaks_has_the_resonances_level_and_says_so():
    """The level is that of x turned into the complex plane, where the resonance is bound."""
    turn, lowering = np.exp(0.2j), np.diag(np.sqrt(np.arange(1, 120)), 1)
    x, p = turn * (lowering + lowering.T) / 2**0.5, 1j * (lowering.T - lowering) / 2**0.5 / turn
    levels = np.linalg.eigvals((p @ p + x @ x) / 2 - x @ x @ x / 10)
    level = levels[abs(levels - 0.5).argmin()].real
    state = solve("x^2 / 2 - x^3 / 10", None, None, 0)
    assert state.summary["trap_depth"] == approx(50 / 27)
    assert abs(state.chemical_potential - level) < state.error_estimate < 1e-3
    assert any("tunnel" in text for text in state.warnings)


@pytest.mark.parametrize("depth", [5, 0.02])
def test_a_well_in_a_plain_binds_however_weakly(depth):
    state = sound(f"-{depth} * sech(x - 3)^2", None, None, 0)
    assert state.chemical_potential == approx(-((math.sqrt(1 + 8 * depth) - 1) ** 2) / 8, rel=1e-5)
    assert state.summary["trap_depth"] == approx(depth) and "well" not in state.summary


@pytest.mark.one_rank
@pytest.mark.parametrize(
    "potential, g",
    [("20 * sin(x)^2", 0), ("x", 0), ("-2 * sech(x)^2", 6), ("0 * x", "-0.5 * exp(-x^2)")],
)
def test_what_nothing_holds_is_refused(potential, g):
    with pytest.raises(parsob.InputError, match="does not confine"):
        solve(potential, None, None, g)


def test_a_given_width_is_centred_on_the_cloud_unless_the_walls_are_the_trap():
    state = sound("(x - 30)^2 / 2 + 0 * y", None, [7, 2], 0)
    assert state.center == [30, 0]
    assert state.chemical_potential == approx(0.5 + math.pi**2 / 32, abs=1e-6)
    assert sound("(x - 1)^2 / 2", None, 9, 0).center == [0]
    assert sound("(x - 30)^2 / 2", None, 7, 0, box=True).center == [0]
    assert solve("(x - 30)^2 / 2", [64], 7, 0).center == [0]


def test_the_grid_is_not_refined_against_a_wall_that_is_not_the_trap():
    state = solve("(x^2 + (y - 300)^2) / 2", None, 10, 100, center=0)
    assert max(state.points) < 300
    assert any("the box is too small" in text for text in state.warnings)


def test_a_soliton_in_a_waveguide_gets_its_box():
    gas = {"species": "7Li", "scattering_length": "-0.21 nm", "particles": 4409}
    trap, grid = {"frequencies": ["710 Hz", "710 Hz", "0 Hz"]}, {"accuracy": 1e-4}
    summary = parsob.solve({"grid": grid, "trap": trap, "gas": gas}).summary
    assert summary["physical"]["chemical_potential_hz"] == approx(432.858, abs=0.05)
    assert summary["center_of_mass"] == approx([0, 0, 0], abs=1e-6)


@pytest.mark.one_rank
def test_a_guide_may_run_obliquely_and_a_box_that_cuts_its_soliton_is_named():
    straight = sound("y^2 / 2 + 0 * x", None, None, -2, accuracy=1e-5)
    oblique = sound("(y - x)^2 / 4", None, None, -2, accuracy=1e-5)
    assert oblique.chemical_potential == approx(straight.chemical_potential, abs=2e-5)
    cut = solve("y^2 / 2 + 0 * x", [48, 32], [8, 5], -2)
    assert abs(cut.chemical_potential - straight.chemical_potential) < cut.error_estimate
    assert any("touches the wall of the box along x" in text for text in cut.warnings)


@pytest.mark.parametrize("g", [1e3, 1e5, 1e8])
def test_a_flood_is_named_however_deep(tmp_path, g):
    path = MPI.COMM_WORLD.bcast(str(tmp_path / "short.csv"))
    if MPI.COMM_WORLD.rank == 0:
        np.savetxt(path, [(x, 0.3 * x * x) for x in range(-5, 6)], delimiter=",")
    MPI.COMM_WORLD.Barrier()
    table = parsob.solve({"trap": {"file": path}, "gas": {"particles": 1, "g": g}})
    assert any("table is too short" in text for text in table.warnings)
    for boundary in ("wall", "periodic", "natural"):
        assert "wall of the box" in solve("x^2 / 2", [64], 2, g, boundary=boundary).warnings[0]
    assert "does not confine" in solve("-exp(-r^2)", [32, 32], 6, g).warnings[0]


def local(energy_density, potential, g, particles, dimension, **keys):
    document = case(potential, None, None, g, particles, dimension=dimension, **keys)
    document["gas"]["energy_density"] = energy_density
    return parsob.solve(document)


@pytest.mark.parametrize("strength", [-1, 1, 10])
def test_a_logarithmic_gas_has_room_for_its_gaussian(strength):
    state, a = local(f"{strength} * n * log(n)", "r^2 / 2", 0, 5, 2), math.hypot(strength, 1)
    exact = a + strength * math.log(5 * (a - strength) / math.pi)
    assert abs(state.chemical_potential - exact) < state.error_estimate < 1e-6 * state.scale


@pytest.mark.parametrize("mu", [-0.01, -0.2222])
def test_a_small_and_a_flat_1d_droplet_get_their_boxes(mu):
    x, h = np.linspace(-300, 300, 60001, retstep=True)
    u = -3 * mu / (1 + math.sqrt(1 + 4.5 * mu) * np.cosh(math.sqrt(-2 * mu) * x))
    state = local("-2/3 * n^1.5", None, 1, float(u @ u * h), 1)
    assert abs(state.chemical_potential - mu) < state.error_estimate < 1e-6 * state.scale


@pytest.mark.one_rank
def test_an_attractive_spot_in_g_is_found():
    state = sound(None, None, None, "-2 * exp(-(x - 17)^2)", dimension=1)
    fine = sound(None, [1000], 30, "-2 * exp(-x^2)")
    assert state.summary["center_of_mass"] == approx([17], abs=1e-4)
    assert state.chemical_potential == approx(fine.chemical_potential, abs=1e-6)


@pytest.mark.parametrize("g", ["10 + 5 * (x > 0.3)", "10 + 50 * exp(-400 * (x - 0.1)^2)"])
def test_a_step_or_a_spike_in_g_shows_in_the_error_bar(g):
    fine, coarse = (solve("x^2 / 2", [points], 7, g) for points in (8192, 40))
    error = abs(coarse.chemical_potential - fine.chemical_potential)
    assert 1e-3 < error < coarse.error_estimate


def test_a_bump_between_the_first_grids_lines_is_found():
    """To first order it adds its volume times the density."""
    state = solve(
        "r^2/2 + exp(-((x - 0.61)^2 + (y - 0.83)^2) / 0.03^2)", None, None, 0, dimension=2
    )
    shift = 0.03**2 * math.exp(-(0.61**2) - 0.83**2)
    assert state.chemical_potential - 1 == approx(shift, rel=0.01)


@pytest.mark.parametrize("across", [0, 1], ids=["free", "in a guide"])
@pytest.mark.parametrize("particles, g", [(200, -1), ([100, 100], [[1, -3], [-3, 1]])])
def test_a_droplet_lies_in_the_middle(across, particles, g):
    state = local("0.2 * n^2.5", f"{across} * y^2 / 2", g, particles, 2, accuracy=1e-4)
    assert state.summary["center_of_mass"] == approx([0, 0], abs=1e-6)


@pytest.mark.one_rank
def test_a_pass_at_the_edge_of_a_step_has_that_steps_height():
    state = solve("50 * max(abs(x) > 2, abs(y) > 2) + 3 * y", None, None, 0, accuracy=1e-2)
    assert state.summary["trap_depth"] == approx(50, rel=1e-4)


def test_a_step_in_a_spinors_field_shows_in_the_error_bar():
    """The lower level feels half of the field as a step in V, which is rounded."""
    spin = {"total": 0.5, "field": [0, 0, "4 * (x > 0.3) + 1"]}
    state = parsob.solve({**case("x^2 / 2", None, None, 0), "spin": spin})
    exact = sound("x^2 / 2 - 2 * (x > 0.3) - 0.5", None, None, 0).chemical_potential
    assert abs(state.chemical_potential - exact) < state.error_estimate < 1e-3
    assert "spin.field" in state.warnings[0]


@pytest.mark.one_rank
def test_a_dimple_in_a_guide_holds_atoms_up_to_the_guides_zero_point_energy():
    state = sound("-sech(x)^2 + 8 * y^2", None, None, 0)
    assert abs(state.chemical_potential - 1.5) < state.error_estimate < 1e-5
    with pytest.raises(parsob.InputError, match="leave along [+-]x"):
        solve("-sech(x)^2 + 8 * y^2", None, None, 10)
