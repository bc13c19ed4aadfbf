"""Beams and gravity against the textbook's formulas."""

from math import pi, sqrt

import numpy as np
import pytest
from scipy.constants import atomic_mass, g, k

from parsob.case import load_case, problem_difference
from parsob.errors import InputError

RB, CS = 86.90918053 * atomic_mass, 132.90545196 * atomic_mass
GAS = {"species": "87Rb", "scattering_length": "100 a0", "particles": 1e4}
BEAM = {"depth": "2 uK", "waist": "40 um", "along": [1, 0, 0]}


def load(gas=GAS, dimension=3, **trap):
    return load_case({"grid": {"dimension": dimension}, "gas": gas, "trap": trap})


def nanokelvin(case, *micrometres, component=0):
    axes = [np.atleast_1d(x) * 1e-6 / case.units.length for x in micrometres]
    return case.trap.potentials[component](axes) * case.units.energy / k * 1e9


def test_crossed_beams_under_gravity_are_the_formula():
    case = load(beams=[BEAM, {**BEAM, "along": "y"}], gravity="-z")
    axes = [np.linspace(-50, 60, n) for n in (4, 5, 6)]
    x, y, z = np.ix_(*axes)
    beams = np.exp(-(y * y + z * z) / 800) + np.exp(-(x * x + z * z) / 800)
    expected = RB * g / k * 1e3 * z - 2000 * beams  # the mass's last digits vary between tables
    np.testing.assert_allclose(nanokelvin(case, *axes), expected, 0, 1e-7 * abs(expected).max())


def test_a_tilted_beam_spreads_from_its_focus():
    beam = {**BEAM, "along": [2, -1, 2], "wavelength": "1064 nm", "focus": ["5 um", 0, "-3 um"]}
    case, focus = load(beams=[beam]), np.array([5, 0, -3])
    rayleigh = focus + np.array([2, -1, 2]) / 3 * pi * 40**2 / 1.064
    assert nanokelvin(case, *focus).item() == pytest.approx(-2000)
    assert nanokelvin(case, *rayleigh).item() == pytest.approx(-1000)
    for across in ([1, 0, -1], [1, 2, 0]):
        edge = rayleigh + 40 * sqrt(2) * np.array(across) / np.linalg.norm(across)
        assert nanokelvin(case, *edge).item() == pytest.approx(-1000 * np.exp(-2))


@pytest.mark.parametrize(
    ("along", "point"), [("x", (7, 40, 10)), ("-Y", (40, 7, 10)), ("z", (40, 10, 7))]
)
def test_two_waists_are_in_the_order_of_the_axes(along, point):
    case = load(beams=[{**BEAM, "waist": ["40 um", "10 um"], "along": along}])
    assert nanokelvin(case, *point).item() == pytest.approx(-2000 * np.exp(-4))


def test_each_component_has_its_own_weight_and_depth():
    gas = {"species": ["87Rb", "133Cs"], "particles": [9, 9], "g": [[0, 0], [0, 0]]}
    gravity = {"along": [0, 3, -4], "acceleration": "5 m/s^2"}
    case = load(gas, gravity=gravity, beams=[{**BEAM, "depth": ["2 uK", "-3 uK"]}])
    for j, (mass, depth) in enumerate([(RB, 2000), (CS, -3000)]):
        expected = -mass * 3 * 40e3 / k - depth * np.exp(-2)
        assert nanokelvin(case, 1, 40, 0, component=j).item() == pytest.approx(expected)


def test_a_resumed_case_must_have_the_same_beams_and_gravity():
    stored = load(beams=[BEAM], gravity="-z").document
    same = {**BEAM, "depth": "2000 nK", "along": "x"}
    assert problem_difference(stored, load(beams=[same], gravity=[0, 0, -2])) is None
    assert "trap.gravity" in problem_difference(stored, load(beams=[BEAM], gravity="z"))
    assert "trap.beams" in problem_difference(stored, load(beams=[BEAM] * 2, gravity="-z"))


@pytest.mark.parametrize(
    ("trap", "message"),
    [
        ({"gravity": 9.81}, "trap.gravity: expected a direction"),
        ({"gravity": "down"}, "trap.gravity: expected a direction"),
        ({"gravity": [0, 0, 0]}, "trap.gravity: expected a direction"),
        ({"gravity": "-z", "dimension": 2, "transverse": "2 kHz"}, "across the 2D case"),
        ({"gravity": "-z", "gas": {"particles": 1, "g": 0}}, "needs laboratory units"),
        ({"beams": [BEAM], "gas": {"particles": 1, "g": 0}}, "trap.beams: .*the atom's mass"),
        ({"beams": [{**BEAM, "wast": 1}]}, "did you mean waist"),
        ({"beams": [{"depth": "1 uK"}]}, "trap.beams.waist: is missing"),
        ({"beams": [{**BEAM, "depth": "2 W"}]}, "trap.beams.depth: .*wrong dimension"),
        ({"beams": [{**BEAM, "wavelength": "1064 um"}]}, "check their units"),
    ],
)
def test_bad_ones_are_refused(trap, message):
    with pytest.raises(InputError, match=message):
        load(**trap)
