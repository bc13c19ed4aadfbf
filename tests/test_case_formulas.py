"""Formulas against Python's own arithmetic."""

import contextlib
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from parsob.case import load_case
from parsob.errors import InputError
from parsob.inputs.formula.parse import FUNCTIONS

# Large enough that the evaluation reuses its temporaries.
AXES = [np.linspace(-2, 3, 12), np.linspace(0.1, 2, 11), np.linspace(-1, 1, 10)]
X, Y, Z = np.meshgrid(*AXES, indexing="ij")
QUICK = settings(max_examples=200, derandomize=True, deadline=None, database=None)


def potential(text, axes=AXES):
    trap = {"potential": text}
    case = load_case({"grid": {"dimension": 3}, "trap": trap, "gas": {"particles": 1, "g": 0}})
    return case.trap.potentials[0](axes)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2", -(X**2)),
        ("2^3^2 + 0*x", 512),
        ("y**-3 - x^7", Y**-3 - X**7),
        ("x - y - z / 2 / y", X - Y - Z / 2 / Y),
        ("r^3 + r", (X**2 + Y**2 + Z**2) ** 1.5 + np.sqrt(X**2 + Y**2 + Z**2)),
        ("-1 < x*y + z <= 1", (X * Y + Z > -1) & (X * Y + Z <= 1)),
        ("(x > 0) + (y > 1) - (z > 0)", 1.0 * (X > 0) + (Y > 1) - (Z > 0)),
        ("where(x > 0, sqrt(x), pi)", np.where(X > 0, np.sqrt(abs(X)), math.pi)),
        ("max(x, y, z) - min(x, .5)", np.max([X, Y, Z], axis=0) - np.minimum(X, 0.5)),
        ("atan2(y, x) * sech(z) * abs(x)", np.arctan2(Y, X) / np.cosh(Z) * abs(X)),
        ("9^9^9^9", math.inf),
    ],
    ids=range(11),
)
def test_values(text, expected):
    values = potential(text)
    assert values.shape == X.shape
    np.testing.assert_allclose(values, expected * np.ones(X.shape), rtol=1e-13, atol=1e-14)


@pytest.mark.parametrize("name", [f for f, n in FUNCTIONS.items() if n == 1 and hasattr(math, f)])
def test_functions(name):
    x = 1.3 if name == "acosh" else 0.3
    assert potential(f"{name}(x)", [[x], [0], [0]]) == pytest.approx(getattr(math, name)(x))


def _combined(inner):
    operators = st.sampled_from([np.add, np.subtract, np.multiply])
    signs = {np.add: "+", np.subtract: "-", np.multiply: "*"}
    return st.one_of(
        st.builds(
            lambda a, f, b: (f"({a[0]} {signs[f]} {b[0]})", f(a[1], b[1])), inner, operators, inner
        ),
        st.builds(lambda a, n: (f"({a[0]}^{n})", a[1] ** n), inner, st.integers(0, 3)),
        st.builds(lambda a: (f"tanh(-{a[0]})", np.tanh(-a[1])), inner),
    )


_LEAVES = st.sampled_from([("x", X), ("y", Y), ("z", Z), ("(x*y*z)", X * Y * Z), ("2", 2.0)])


@QUICK
@given(st.recursive(_LEAVES, _combined, max_leaves=8))
def test_random_formulas_agree_with_numpy(pair):
    text, expected = pair
    np.testing.assert_allclose(potential(text), expected + 0 * X, rtol=1e-9, atol=1e-9)


@QUICK
@given(st.lists(st.sampled_from([*"xr2i()+-*/^<,. ", "min(", "where(", "1e308"]), max_size=9))
def test_any_text_is_refused_or_real(tokens):
    with contextlib.suppress(InputError):
        assert potential("".join(tokens)).dtype == float


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os').getcwd()", "not Python code"),
        ("np.exp(x)", "not Python code"),
        ("x if x > 0 else 0", "where"),
        ("2x", r"product with \*\), at character 2"),
        ("(x + 1", "formula ends"),
        ("sqr(x)", "did you mean sqrt"),
        ("atan2(x)", "takes 2 arguments"),
        ("i * x", "a potential is real"),
        ("(" * 60 + "x" + ")" * 60, "nested more deeply"),
        ("-" * 5000 + "x", "nested more deeply"),
        ("x+" * 20_000 + "x", "longer than the limit"),
    ],
    ids=range(11),
)
def test_bad_formulas(text, message):
    with pytest.raises(InputError, match=f"trap.potential: .*{message}"):
        potential(text)


def test_a_start_may_be_complex():
    (start,) = load_case(None, ["solver.start=(x + i*y)^2 * exp(-z^2)"]).solver.start
    np.testing.assert_allclose(start(AXES), (X + 1j * Y) ** 2 * np.exp(-(Z**2)))
