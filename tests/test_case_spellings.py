"""What people type: read as they meant it, and with a word wherever that is in doubt."""

from math import pi, sqrt

import numpy as np
import pint
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.constants import atomic_mass, h, hbar, physical_constants

from parsob.case import from_toml, load_case, problem_difference, to_toml, unit_warnings
from parsob.case.vary import read_vary
from parsob.errors import InputError
from parsob.inputs.numerals import numeral
from parsob.inputs.units.scales import Scales

A0 = physical_constants["Bohr radius"][0]
RB = 86.90918053 * atomic_mass
MICROMETRES = 1e6 * sqrt(hbar / (RB * 2 * pi * 40))
GAS = {"species": "87Rb", "scattering_length": "100.4 a0", "particles": 1e5}
RUBIDIUM = {"gas": GAS, "trap": {"frequencies": ["40 Hz", "40 Hz", "110 Hz"]}}


def same(case, reference=RUBIDIUM):
    stored = from_toml(to_toml(case.document))
    return problem_difference(stored, load_case(reference)) is None


def first_frequency(text):
    return load_case({**RUBIDIUM, "trap": {"frequencies": [text, "40 Hz", "110 Hz"]}})


@pytest.mark.parametrize(
    "text", ["1e5", "1*10^5", "1 x 10^5", "1×10⁵", "10**5", " 100000", "2*5e4"]
)
def test_a_number_in_a_string(text):
    case = load_case({**RUBIDIUM, "gas": {**GAS, "particles": text}})
    assert case.gas.particles == (1e5,) and case.notes == ()


@settings(derandomize=True, max_examples=100, deadline=None, database=None)
@given(st.floats(-1e9, 1e9), st.integers(-30, 30), st.sampled_from(["*10^{}", " × 10**({})"]))
def test_a_power_of_ten(mantissa, exponent, form):
    value = numeral(repr(mantissa) + form.format(exponent))
    assert value == pytest.approx(mantissa * 10.0**exponent, rel=1e-14, abs=1e-300)


@pytest.mark.parametrize(
    "text",
    [
        "40 hz",
        "40HZ",
        "0.04 KHz",
        "4 x 10^1 Hz",
        "2*pi*40 rad/s",
        "80pi RAD/S",
        "2*np.pi*40 rad/s",
        "2π×40 s⁻¹",
    ]
    + ["2*pi*40 1/s", f"{80 * pi!r}/(2*pi) Hz"],
)
def test_spellings_of_40_hz(text):
    case = first_frequency(text)
    assert same(case) and case.notes == ()


@pytest.mark.parametrize(
    "text",
    ["2pi*40 Hz", "2*pi*40 Hz", "2π × 40 Hz", "2 pi 40 hz", "(2pi)*0.04 kHz", "40*2*pi Hz"]
    + ["2*pi*(40 Hz)", "40 Hz * 2pi", "2 x pi x 40 Hz"],
)
def test_two_pi_times_hertz_is_read_as_physicists_mean_it_and_says_so(text):
    case = first_frequency(text)
    (warning,) = unit_warnings(case, {})
    assert same(case) and warning.startswith("trap.frequencies") and "it is 40 Hz" in warning


@pytest.mark.parametrize(
    ("change", "meaning"),
    [
        ('trap.frequencies=["40 Hz", 40, "110 Hz"]', "1600 Hz"),
        ("trap.rotation=0.5", "20 Hz"),
        ('trap.rotation="0.5"', "20 Hz"),
        ("gas.scattering_length=5.313e-9", f"{5.313e-15 * MICROMETRES / A0:.4g} a0"),
        ("gas.lhy=2", f"{80 * MICROMETRES**4.5:.4g} Hz µm^4.5"),
        ("grid.half_width=20", f"{20 * MICROMETRES:.4g} µm"),
        ('trap.beams=[{depth = 2000, waist = "9 um", along = "x"}]', "8e+04 Hz"),
        ("gas.scattering_length=100.4 um", "far from an atom's"),
        ("gas.scattering_length=5 fm", "far from an atom's"),
        ("trap.rotation=20 MHz", "far above any trap's"),
        ("grid.half_width=20 m", "far from a cloud's"),
        ("grid.half_width=20 pm", "far from a cloud's"),
    ],
)
def test_a_doubtful_value_is_named_with_what_it_came_to(change, meaning):
    (warning,) = unit_warnings(load_case(RUBIDIUM, [change]), {})
    assert warning.startswith(change.partition("=")[0]) and meaning in warning


def test_a_bare_g_and_a_bare_tight_trap_keep_their_meaning():
    case = load_case({**RUBIDIUM, "gas": {"species": "87Rb", "particles": 1, "g": 5.15e-51}})
    assert case.model.pair_coupling[0][0] == 5.15e-51 and case.notes[0].startswith("gas.g")
    case = load_case({"gas": GAS, "trap": {"frequencies": ["40 Hz"], "transverse": 5000}})
    assert case.units.transverse == (5000, 5000) and "2e+05 Hz" in case.notes[0]


def test_the_lines_of_a_chosen_grid_and_a_scaled_case_need_no_word():
    grid = {"points": [8, 8, 8], "half_width": [5.0, 5.0, 3.0], "center": [0.0, 0.0, 1.0]}
    assert load_case({**RUBIDIUM, "grid": grid}).notes == load_case(None).notes == ()
    assert "looks like a value in SI" in load_case(None, ["gas.g=5.15e-51"]).notes[0]


@pytest.mark.parametrize("unit", ["au", "a.u.", "AU"])
def test_au_is_the_atomic_unit(unit):
    case = load_case(RUBIDIUM, [f"gas.scattering_length=100.4 {unit}"])
    assert same(case) and "Bohr radius" in case.notes[0]


def test_a_cloud_of_an_unlikely_size_gets_a_word():
    case, summary = load_case(RUBIDIUM), {"status": "converged"}
    assert unit_warnings(case, summary | {"width": [3.0, 3.0, 1.0]}) == []
    assert "trap.units" in unit_warnings(case, summary | {"width": [3e5, 3e5, 1.0]})[0]


def test_a_unit_in_a_scaled_case_is_refused():
    with pytest.raises(InputError, match="evolve.duration: .*the case is in scaled units"):
        Scales().time("evolve.duration", "20 ms")


def test_a_formula_in_joules():
    sets = ['trap.units={length = "m", energy = "J"}', "trap.potential=1.44316e-25 * 9.81 * z"]
    value = load_case(RUBIDIUM, sets).trap.potentials[0]([[0], [0], [1]]).item()
    weight = 1.44316e-25 * 9.81 * MICROMETRES * 1e-6 / (40 * h)
    assert value == pytest.approx(0.5 * 2.75**2 + weight, rel=1e-7)


def test_keys_and_choices_in_any_letter_case_but_not_constants(tmp_path):
    text = """
        [GRID]
        Boundary = ["Periodic", 'WALL']
        half_Width = "4"
        [Trap]
        Potential = “A*x^2 + a*y^2”   # the trap’s shape
        Constants = { A = 1, a = −2 }
        box = True
        [gas]
        PARTICLES = 1
        G = ‘1e1’
        [Solver]
        Start = „Random“
        [Modes]
        COUNT = "3"
        [Evolve]
        Duration = 1
        [EVOLVE.Trap.Constants]
        A = 2
    """
    (tmp_path / "case.toml").write_text(text, "utf-8")
    case = load_case(tmp_path / "case.toml", ["TRAP.CONSTANTS.A=3", "Solver.Method=“Fast”"])
    assert case.trap.potentials[0]([[1.0], [2.0]]).item() == 3 - 8 and case.trap.box is True
    assert case.document["grid"]["boundary"] == ["periodic", "wall"]
    assert (case.solver.start, case.solver.method) == ("random", "fast")
    assert case.model.pair_coupling[0][0] == 10 and case.grid.half_width == (4, 4)
    assert case.document["modes"]["count"] == 3
    assert case.document["evolve"]["trap"] == {"constants": {"A": 2}}
    with pytest.raises(InputError, match="gas.g: is given twice, once as G"):
        load_case({"gas": {"particles": 1, "g": 1, "G": 2}})


def test_a_sweep_takes_the_same_spellings():
    assert read_vary("Gas.Particles=10^3:1*10^5:3:LOG") == (
        "gas.particles",
        ["1000", "10000", "100000"],
    )
    assert read_vary("Trap.Constants.A=2pi*10 Hz:2pi*20 Hz:2") == (
        "trap.constants.A",
        ["10 Hz", "20 Hz"],
    )
    with pytest.raises(InputError, match="as 5e4"):
        read_vary("gas.particles=50,000,100,000")


def test_pint_quantities_of_any_registry():
    units = pint.UnitRegistry()
    units.define("my_bohr = 2 * bohr")
    gas = {"species": "87Rb", "scattering_length": 50.2 * units.my_bohr}
    gas["particles"] = 1e5 * units.dimensionless
    for frequencies in (
        np.array([0.04, 0.04, 0.11]) * units.kHz,
        [80 * pi * units("rad/s"), 40 * units.Hz, 110 * units.Hz],
    ):
        assert same(load_case({"gas": gas, "trap": {"frequencies": frequencies}}))

    def tilted(length, energy):
        trap = {"potential": "z", "units": {"length": length, "energy": energy}}
        return {"gas": GAS, "trap": trap}

    assert same(load_case(tilted(units.um, 2 * units.nK)), tilted("um", "2 nK"))
    with pytest.raises(InputError, match="cycles or radians"):
        first_frequency(40 / units.s)
