"""The dipolar keys against the textbook's formulas."""

from math import pi, sqrt

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.constants import atomic_mass, hbar, mu_0, physical_constants
from scipy.integrate import quad

from parsob.case import load_case, problem_difference, unit_warnings
from parsob.errors import InputError
from parsob.terms.dipolar import lima_pelster

A0, BOHR = (physical_constants[name][0] for name in ("Bohr radius", "Bohr magneton"))
DY = 163.929181 * atomic_mass
A_DD = mu_0 * (9.93 * BOHR) ** 2 * DY / (12 * pi * hbar**2) / A0
TRAP = {"frequencies": ["40 Hz"] * 3}


def dysprosium(trap=TRAP, **keys):
    gas = {"species": "164Dy", "scattering_length": "100 a0", "particles": 1e4, **keys}
    return load_case({"gas": gas, "trap": trap})


def ratio(case):
    """ε_dd."""
    return np.array(case.model.long_range.strength) / case.model.pair_coupling


@pytest.mark.parametrize(
    "keys",
    [{"dipolar": "auto"}, {"magnetic_moment": "9.93 mu_B"}, {"dipolar_length": f"{A_DD} a0"}],
)
def test_three_ways_to_one_strength(keys):
    assert pytest.approx(130.8, abs=0.1) == A_DD
    assert ratio(dysprosium(**keys)) == pytest.approx(A_DD / 100, rel=1e-7)
    flat = {"frequencies": ["40 Hz"] * 2, "transverse": "2 kHz"}
    assert ratio(dysprosium(flat, **keys)) == pytest.approx(A_DD / 100, rel=1e-7)


def test_each_component_has_its_moment():
    pair = {"particles": [1, 1], "scattering_length": [["100 a0"] * 2] * 2}
    found = ratio(dysprosium(**pair, magnetic_moment=["9.93 mu_B", "-4.965 mu_B"]))
    assert found == pytest.approx(A_DD / 100 * np.outer([1, -0.5], [1, -0.5]), rel=1e-7)


def test_without_a_key_there_are_no_dipoles_and_the_warning_names_one():
    case = dysprosium()
    assert case.model.long_range is None
    assert 'gas.dipolar = "auto"' in " ".join(unit_warnings(case, {}))
    assert unit_warnings(dysprosium(dipolar=0), {}) == []


def fluctuations(eps):
    """Where ε > 1 or ε < -1/2, the imaginary part is dropped."""
    kink = [sqrt((eps - 1) / (3 * eps))] if eps > 1 or eps < -0.5 else None
    return quad(lambda s: max(1 - eps + 3 * eps * s * s, 0) ** 2.5, 0, 1, points=kink)[0]


@settings(derandomize=True, database=None, deadline=None, max_examples=60)
@given(st.floats(-3, 5))
def test_the_fluctuations_closed_form(eps):
    assert lima_pelster(eps) == pytest.approx(fluctuations(eps), rel=1e-7)


def test_lhy_counts_the_dipoles():
    case = dysprosium(dipolar="auto", lhy="auto")
    a = 100 * A0 / sqrt(hbar / (DY * 2 * pi * 40))
    exact = 32 / 3 * 4 * pi * a * sqrt(a**3 / pi) * fluctuations(A_DD / 100)
    assert case.model.parameters["lhy"] == pytest.approx(exact, rel=1e-6)


def test_turning_all_dipoles_over_is_the_same_problem():
    up, down, aside = (
        dysprosium(dipolar="auto", dipole_direction=d) for d in ([0, 1, 1], [0, -2, -2], [0, 1, -1])
    )
    assert not problem_difference(up.document, down)
    assert problem_difference(up.document, aside)


@pytest.mark.parametrize(
    "keys, message",
    [
        ({"dipolar": "auto", "dipolar_length": "130 a0"}, "is given twice"),
        ({"dipole_direction": [0, 0, 1]}, "the gas has no dipoles"),
        ({"dipolar": "auto", "dipole_direction": [0, 0, 0]}, "not all 0"),
        ({"dipolar": "auto", "dipole_direction": [1, 0]}, "three numbers"),
        ({"dipolar_length": 130.8}, "give the unit"),
        ({"magnetic_moment": 9.93}, "with its unit"),
        ({"dipolar": "1 + x"}, "cannot vary in space"),
    ],
)
def test_doubtful_dipoles_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        dysprosium(**keys)


def test_what_dipoles_need_is_named():
    gas = {"particles": 1, "g": 1}
    with pytest.raises(InputError, match="gas.species, which is missing"):
        load_case({"trap": {"frequencies": [1, 1, 1]}, "gas": {**gas, "dipolar": "auto"}})
    with pytest.raises(InputError, match="trap.transverse: is missing"):
        load_case({"trap": {"frequencies": [1, 1]}, "gas": {**gas, "dipolar": 1}})
    with pytest.raises(InputError, match="the dipoles need that key .* gas.scattering_length"):
        load_case({"trap": {"frequencies": [1, 1], "transverse": 9}, "gas": {**gas, "dipolar": 1}})
