"""Laboratory units against SciPy's constants and the textbook's formulas."""

from math import pi, sqrt

import pytest
from scipy.constants import atomic_mass, h, hbar, k, physical_constants

from parsob.case import load_case, physical_summary, problem_difference, unit_warnings
from parsob.errors import InputError

A0 = physical_constants["Bohr radius"][0]
RB, K41 = 86.90918053 * atomic_mass, 40.96182526 * atomic_mass
OMEGA = 2 * pi * 40
LENGTH = sqrt(hbar / (RB * OMEGA))
G = 4 * pi * 100.4 * A0 / LENGTH
RUBIDIUM = {
    "gas": {"species": "87Rb", "scattering_length": "100.4 a0", "particles": 5e4},
    "trap": {"frequencies": ["40 Hz", "40 Hz", "110 Hz"]},
}


def close(value):
    return pytest.approx(value, rel=1e-7, abs=0)


def test_four_lines_give_the_scaled_problem():
    case = load_case(RUBIDIUM)
    assert case.model.pair_coupling[0][0] == close(G)
    assert (case.units.length, case.units.energy) == close((LENGTH, h * 40))
    assert case.trap.potentials[0]([[1], [0], [1]]).item() == close(0.5 + 0.5 * 2.75**2)


@pytest.mark.parametrize(
    "change",
    [
        "gas.species=Rb87",
        "gas.species=Rb-87",
        f'trap.frequencies=["{OMEGA!r} rad/s", "0.04 kHz", "110Hz"]',
        'trap.frequencies=["40 Hz", 1, 2.75]',
    ],
)
def test_other_spellings_are_the_same_problem(change):
    assert problem_difference(load_case(RUBIDIUM).document, load_case(RUBIDIUM, [change])) is None


@pytest.mark.parametrize(
    ("name", "mass"),
    [
        ("H", 1.007825),
        ("He*", 4.002603),
        ("7Li", 7.016003),
        ("Na", 22.989769),
        ("Dy164", 163.92918),
    ],
)
def test_masses(name, mass):
    units = load_case(RUBIDIUM, [f"gas.species={name}"]).units
    assert units.mass / atomic_mass == pytest.approx(mass, rel=1e-6)


@pytest.mark.parametrize("dimension", [1, 2])
def test_the_tight_trap_reduces_g_and_warns_when_it_is_too_weak(dimension):
    sets = ["trap.frequencies=40 Hz", f"grid.dimension={dimension}", "trap.transverse=2 kHz"]
    case = load_case(RUBIDIUM, sets)
    assert case.model.pair_coupling[0][0] == close(G * sqrt(50 / (2 * pi)) ** (3 - dimension))
    assert unit_warnings(case, {"scale": 5.0, "peak_density": None}) == []
    assert "trap.transverse" in unit_warnings(case, {"scale": 60.0, "peak_density": 1.0})[0]


@pytest.mark.parametrize(("unit", "joules"), [("nK", k * 1e-9), ("Hz", h), ("kHz", 1e3 * h)])
def test_a_formula_is_in_the_units_named(unit, joules):
    sets = ["trap.potential=80 * x", f'trap.units={{length = "µm", energy = "{unit}"}}']
    value = load_case(RUBIDIUM, sets).trap.potentials[0]([[1], [0], [0]]).item()
    assert value == close(0.5 + 80 * LENGTH * 1e6 * joules / (h * 40))


def test_without_a_frequency_the_length_is_a_micrometre():
    case = load_case({"gas": RUBIDIUM["gas"], "grid": {"half_width": ["0.02 mm", 5, "7 um"]}})
    assert case.grid.half_width == close((20, 5, 7))


def test_a_mixture_couples_through_the_reduced_mass():
    lengths = 'gas.scattering_length=[["100.4 a0", "20 a0"], ["20 a0", "65 a0"]]'
    gas = load_case(
        RUBIDIUM, ['gas.species=["87Rb", "41K"]', "gas.particles=[9, 9]", lengths]
    ).model
    between = 2 * pi * hbar**2 * 20 * A0 * (1 / RB + 1 / K41) / (h * 40 * LENGTH**3)
    assert (*gas.pair_coupling[0], *gas.mass) == close((G, between, 1, K41 / RB))


def test_results_come_back_in_laboratory_units():
    summary = {"chemical_potential": 2.0, "rms": [1, None], "peak_density": 3.0}
    physical = physical_summary(load_case(RUBIDIUM), summary)
    assert physical["chemical_potential_hz"] == close(80)
    assert physical["chemical_potential_nk"] == close(80 * h / k * 1e9)
    assert physical["rms_um"] == [close(LENGTH * 1e6), None]
    assert physical["peak_density_cm3"] == close(3 / (100 * LENGTH) ** 3)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("gas.scattering_length=5 Hz", "gas.scattering_length: .*wrong dimension"),
        ("gas.scattering_length=100.4", "give the unit"),
        ("gas.scattering_length=5 m**9**9**9", "gas.scattering_length: expected"),
        ("gas.scattering_length=100,4 a0", "decimal point"),
        ("gas.g=1", "gas.g: is given twice"),
        ("gas.mass=87 u", "gas.mass: is given twice"),
        ("gas.species=40K", "fermion"),
        ("gas.species=Rb", "which isotope"),
        ("trap.rotation=20 1/s", "cycles or radians"),
        ("trap.rotation=pi*20 Hz", "cycles or radians"),
        ("trap.rotation=6.283*20 Hz", "cycles or radians"),
        ("trap.rotation=2*3.14159*20 Hz", "cycles or radians"),
        ("trap.rotation=20 mhz", "mHz or MHz"),
        ("trap.rotation=5,000 Hz", "as 5e3"),
        ("gas.particles=150,000", "as 1.5e5"),
        ("grid.points=1,024", "as 1024"),
        ("trap.frequencies=[40, 40, 110]", "give its unit"),
        ('trap.frequencies=["40 Hz"]', "trap.transverse: is missing"),
        ("trap.potential=x^2", "trap.units: is missing"),
    ],
)
def test_doubtful_quantities_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        load_case(RUBIDIUM, [change])


@pytest.mark.parametrize("species, warned", [("164Dy", True), ("Er-168", True), ("87Rb", False)])
def test_a_dipolar_species_is_warned_about(species, warned):
    gas = {"species": species, "scattering_length": "100 a0", "particles": 1e4}
    case = load_case({"gas": gas, "trap": {"frequencies": ["40 Hz"] * 3}})
    assert any("dipolar" in warning for warning in unit_warnings(case, {})) == warned
