"""The user's own energy density, g as a formula, and lhy from the scattering lengths."""

import numpy as np
import pytest
from hypothesis import strategies as st
from internals import Bench
from problems import attempt, case, draws, field, lopsided, solve, sound
from pytest import approx
from test_derivatives import slope

import parsob
from parsob.case import load_case

pytestmark = pytest.mark.mpi

PAIR = {"particles": [4, 7], "g": [[2, 0.5], [0.5, 1]], "mass": [1, 2.5]}
FORMULAS = {
    "n^2 * log(n) / 2 + n * log(n)": lambda n, x: n * n * np.log(n) / 2 + n * np.log(n),
    "n^(5/3) - 0.3 * n^1.5 + n^2.2": lambda n, x: n ** (5 / 3) - 0.3 * n**1.5 + n**2.2,
    "log(1 + n) - n / (2 + n^2)": lambda n, x: np.log1p(n) - n / (2 + n * n),
    "sin(n * x) * tanh(n) + atan(n)^2": lambda n, x: np.sin(n * x) * np.tanh(n) + np.arctan(n) ** 2,
    "where(x > 0.1, n^3, n * exp(-n))": lambda n, x: np.where(x > 0.1, n**3, n * np.exp(-n)),
}


@pytest.mark.parametrize("gas", [{"g": 2, "particles": 9}, {**PAIR, "rotation": 0.4}])
@pytest.mark.parametrize("text", FORMULAS)
def test_a_formula_has_its_energy_gradient_hessian_and_line(text, gas):
    plain = case(lopsided, [9, 7], [2, 1.5], order=4, **gas)
    document = case(lopsided, [9, 7], [2, 1.5], order=4, energy_density=text, **gas)
    rng = np.random.default_rng(2)
    with Bench(document) as bench, Bench(plain) as without:
        u = bench.place(rng.uniform(0.3, 1, bench.shape))
        h, k = rng.normal(0, 0.3, (2, *bench.shape))
        cell, x = bench.grid.cell_volume, (4 / 9 * np.arange(1, 9) - 2)[:, None]

        def energy(v):
            return without.energy(v) + cell * FORMULAS[text]((v * v).sum(axis=0), x).sum()

        def scaled(factors, v):
            return np.repeat(factors, len(v) // len(factors))[:, None, None] * v

        mu, r = bench.residual()
        assert bench.energy(u) == approx(energy(u), rel=1e-12)
        gradient = 2 * cell * np.vdot(r + scaled(mu, u), h)
        assert gradient == approx(slope(lambda t: energy(u + t * h)), rel=1e-7)
        mixed = slope(lambda s: slope(lambda t: energy(u + t * h + s * k)))
        assert 2 * cell * np.vdot(k, bench.hessian(h) + scaled(mu, h)) == approx(mixed, rel=1e-6)
        keep, along, gain = bench.line_search(h - r)
        fall = energy(u) - energy(scaled(keep, u) + scaled(along, h - r))
        assert 0 < gain == approx(fall / np.sum(gas["particles"]), rel=1e-9)


@pytest.mark.parametrize("mu", [-0.1, -0.22])
def test_the_1d_droplet(mu):
    root = np.sqrt(-4.5 * mu)
    atoms = 4 / 3 * (np.log((root + 1) / np.sqrt(1 - root**2)) - root)
    state = sound("0", None, None, 1, atoms, dimension=1, energy_density="-2/3 * n^1.5")
    assert abs(state.chemical_potential - mu) < 3 * state.error_estimate < 1e-5
    x = state.axes[0] - state.center_of_mass[0]
    exact = -3 * mu / (1 + np.sqrt(1 + 4.5 * mu) * np.cosh(np.sqrt(-2 * mu) * x))
    assert abs(field(state)) == approx(exact, abs=1e-3)
    assert state.ground_state == "lowest found"


@pytest.mark.parametrize("b", [1.0, -0.7])
def test_a_logarithmic_gas_stays_a_gaussian(b):
    """With n ∝ exp(-a x²), a² + 2ab = 1; the mean field has no limit in the tails."""
    a = np.hypot(b, 1) - b
    state = sound("x^2 / 2", None, None, 0, 3.0, energy_density=f"{b} * n * log(n)")
    mu = a / 2 + b * (1 + np.log(3 * np.sqrt(a / np.pi)))
    assert abs(state.chemical_potential - mu) < 3 * state.error_estimate < 1e-4
    assert (state.ground_state == "verified") == (b > 0)


def test_a_formula_equals_the_term_that_it_spells():
    named = sound("r^2 / 2", [40, 36], 7, 3, 20, lhy=2, quintic=0.3)
    text = "1.5 * n^2 + 0.8 * n^2.5 + 0.1 * n^3"
    spelt = sound("r^2 / 2", [40, 36], 7, 0, 20, energy_density=text)
    assert spelt.chemical_potential == approx(named.chemical_potential, rel=1e-8)
    assert spelt.ground_state == named.ground_state == "verified"
    parts = sum(named.energy_terms[name] for name in ("interaction", "lhy", "quintic"))
    assert spelt.energy_terms["energy_density"] == approx(parts, rel=1e-7)


def test_a_coupling_that_varies_holds_a_known_state():
    """u = sech x solves the equation with g = 1 + tanh(x)/2 if V makes up the difference."""
    state = sound("-(2 + tanh(x)/2) * sech(x)^2", None, None, "1 + 0.5 * tanh(x)", 2.0)
    assert abs(state.chemical_potential + 0.5) < 3 * state.error_estimate < 1e-5
    assert state.ground_state == "verified"


@pytest.mark.parametrize(
    ("gas", "convex"),
    [
        ({"energy_density": "n^(5/3)"}, True),
        ({"energy_density": "n - log(1 + n)"}, True),
        ({"energy_density": "where(n > 0, n * log(n), 0)"}, True),
        ({"energy_density": "-0.4 * n^2", "g": 1}, True),
        ({"energy_density": "exp(n) - 1"}, True),
        ({"energy_density": "n^2 * log(n)"}, False),
        ({"energy_density": "n^2 - 1e-6 * exp(-((n - 5) / 1e-4)^2)"}, False),
        ({"energy_density": "min(n^2, 2 * n)"}, False),
        ({"energy_density": "n^2 - n * (n > 3)"}, False),
        ({"g": "2 + sin(x)"}, True),
        ({"g": "1 - 2 * (abs(x - 3.21) < 1e-3)"}, False),
        ({**PAIR, "energy_density": "n1^3 + n^2.5 + (n1 + 2 * n2)^1.5"}, True),
        ({**PAIR, "energy_density": "n1 * n2"}, False),
        ({**PAIR, "energy_density": "n1^2 * n2^2"}, False),
        ({**PAIR, "g": [["2 + tanh(x)", "sin(x)"], ["sin(x)", 1]]}, True),
        ({**PAIR, "g": [["2 + tanh(x)", "2 * sin(x)"], ["2 * sin(x)", 1]]}, False),
    ],
)
def test_only_what_is_convex_is_called_so(gas, convex):
    assert load_case(case("x^2", None, None, **{"g": 0, **gas})).model.is_convex == convex


def test_no_random_polynomial_is_wrongly_called_convex():
    n, proved = np.geomspace(1e-6, 1e6, 20001), 0
    for a, b, c in draws(st.tuples(*[st.floats(-2, 2).map(lambda x: round(x, 2))] * 3), 25):
        text = f"{a} * n^2 + {b} * n^2.5 + {abs(c) + 0.1} * n^3"
        convex = load_case(case("x^2", None, None, 0, energy_density=text)).model.is_convex
        least = (2 * a + 3.75 * b * np.sqrt(n) + 6 * (abs(c) + 0.1) * n).min()
        assert convex == (least >= 0) or 0 <= least < 0.01
        proved += convex
    assert proved > 2


@pytest.mark.parametrize(
    ("gas", "words"),
    [
        ({"energy_density": "log(n)"}, "no lower bound"),
        ({"energy_density": "1 / n"}, "not finite at n = 0"),
        ({"energy_density": "sqrt(1 - n)"}, "not finite at the scaled density n = 1"),
        ({"energy_density": "n1 * n2"}, "unknown name"),
        ({"energy_density": "x^2"}, "depends on the density"),
        ({"g": "sqrt(x)"}, "gas.g: .* is nan at x = -"),
        ({"g": "1 + tanhh(x)"}, "unknown function"),
        ({"g": 1, "lhy": "auto"}, "is the 3D form"),
    ],
)
def test_a_faulty_formula_is_named(gas, words):
    with pytest.raises(parsob.InputError, match=words):
        solve("x^2", 32, 5, **{"g": 0, **gas})


def test_an_energy_without_a_floor_says_so():
    weak, strong = (attempt("x^2", 128, 6, 0, n, energy_density="-n^4") for n in (0.2, 5))
    assert weak.status == "converged" and "no lower bound" in weak.warnings[0]
    assert strong.status == "collapsed" and "no lower bound" in strong.reason
    steep = attempt("x^2", 48, 6, None, 10, energy_density="1 - exp(n)")
    assert steep.status == "collapsed" and "no lower bound" in steep.reason


def test_formulas_are_in_the_traps_units():
    def rubidium(**gas):
        trap = {"frequencies": ["40 Hz", "60 Hz"], "units": {"length": "um", "energy": "Hz"}}
        return parsob.solve({"gas": {"species": "87Rb", "particles": 500, **gas}, "trap": trap})

    named = rubidium(g="5 Hz um^2", quintic="0.3 Hz um^4").chemical_potential
    spelt = rubidium(g="5 + 0 * x^2 + 1e-12 * x^2", energy_density="0.1 * n^3")
    assert spelt.chemical_potential == approx(named, abs=3 * spelt.error_estimate)


def test_lhy_from_the_scattering_lengths():
    def fluctuations(g, particles, mass, n):
        model = load_case(case("r^2", 8, 1, g, particles, mass=mass, lhy="auto", dimension=3)).model
        return model.local.energy(np.array(n)) - np.dot(n, np.dot(g, n)).sum() / 2

    a = 3 * 2 / (4 * np.pi)
    assert fluctuations(3, 1, 2, [0.7]) == approx(64 / 15 * 3 * np.sqrt(a**3 / np.pi) * 0.7**2.5)
    petrov = 8 / (15 * np.pi**2) * 2**1.5 * (3 * 0.7 + 2 * 0.4) ** 2.5
    assert fluctuations([[3, -2.6], [-2.6, 2]], [1, 1], 2, [0.7, 0.4]) == approx(petrov)


@pytest.mark.one_rank
def test_a_potassium_pair_becomes_the_droplet_of_petrovs_equation():
    lengths = [["71.6 a0", "-53.31 a0"], ["-53.31 a0", "34.04 a0"]]
    gas = {"species": "39K", "scattering_length": lengths, "particles": [40800, 59200]}
    state = parsob.solve(
        {"gas": {**gas, "lhy": "auto"}, "grid": {"dimension": 3, "accuracy": 1e-4}}
    )
    assert state.status == "converged" and state.energy < 0
    # The flat top's density, from Petrov, Phys. Rev. Lett. 115, 155302, is for a locked ratio.
    a11, a12, a22 = np.array([71.6, -53.31, 34.04]) * 5.29177e-9
    first = 25 * np.pi / 1024 * (a12 + np.sqrt(a11 * a22)) ** 2
    first /= a11 * a22 * np.sqrt(a11) * (np.sqrt(a11) + np.sqrt(a22)) ** 5
    assert state.physical["peak_density_cm3"] == approx(first * (1 + np.sqrt(a11 / a22)), rel=0.2)
