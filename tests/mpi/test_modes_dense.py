"""Bogoliubov modes of small cases, against a dense diagonalisation."""

from functools import partial

import numpy as np
import pytest
from dense_modes import bogoliubov_matrix, shapes, spectrum, unknowns
from hypothesis import strategies as st
from problems import case, draws, field, lopsided
from reference import BOUNDARIES, Reference

import parsob

one_rank = pytest.mark.one_rank


def assert_like_dense(document, state):
    """The frequencies, and that u and v solve the equations and are orthonormal."""
    modes, reference = state.modes, Reference(document)
    matrix = bogoliubov_matrix(document, field(state))
    count = len(modes["frequencies"])
    found = np.array(modes["frequencies"]) + 1j * np.array(modes["growth_rates"])
    exact = spectrum(matrix, modes["zero_modes"])
    size = abs(exact[count - 1])
    np.testing.assert_allclose(abs(found), abs(exact[:count]), rtol=0, atol=1e-6 * size)
    assert abs(found[:, None] - exact).min(axis=1).max() < 1e-6 * size
    growth = exact.imag.max() > 1e-6 * size
    assert (modes["stability"] == "dynamically unstable") == growth

    u, v = (unknowns(reference, part).reshape(count, -1) for part in shapes(state))
    for w, vector, sign in zip(found, np.hstack([u, v]), modes["energy_signs"], strict=True):
        allowed = [sign * w] if sign else [w, w.conjugate()]
        residual = min(np.linalg.norm(matrix @ vector - each * vector) for each in allowed)
        assert residual < 3e-3 * size * np.linalg.norm(vector)
    real = np.flatnonzero(modes["energy_signs"])
    products = reference.cell * (u[real] @ u[real].conj().T - v[real] @ v[real].conj().T)
    np.testing.assert_allclose(products, np.eye(len(real)), atol=1e-6)


def periodic(half_width, *xs):
    """It has no symmetry, and no step where the box wraps round."""
    phases = [np.pi * x / width for x, width in zip(xs, half_width, strict=True)]
    return np.sin(sum(phases) + 1) + sum((a + 1) * np.cos(p) for a, p in enumerate(phases))


@st.composite
def small_cases(draw):
    dimension, components = draw(st.integers(1, 3)), draw(st.integers(1, 2))
    most = {1: 40, 2: 9, 3: 5}[dimension]
    axes = {"min_size": dimension, "max_size": dimension}
    g = np.diag(draw(st.lists(st.floats(0, 30), min_size=components, max_size=components)))
    g += (1 - np.eye(components)) * draw(st.floats(-0.5, 0.9)) * np.sqrt(np.diag(g).prod())
    turning = dimension > 1 and components == 1 and draw(st.booleans())
    half_width = draw(st.lists(st.floats(1.5, 3), **axes))
    document = case(
        partial(periodic, half_width),
        draw(st.lists(st.integers(5, most), **axes)),
        half_width,
        g.tolist() if components > 1 else g.item(),
        [1.0, 0.6] if components > 1 else 1.0,
        mass=[1.0, 1.7] if components > 1 else None,
        boundary="wall" if turning else draw(st.lists(st.sampled_from(BOUNDARIES), **axes)),
        order=draw(st.sampled_from((2, 6, 12))),
        rotation=draw(st.floats(0.1, 0.8)) if turning else None,
        quintic=draw(st.sampled_from((None, 2.0))) if components == 1 else None,
        box=True,
        tolerance=1e-10,
    )
    return {**document, "modes": {"count": draw(st.integers(1, 3 if dimension == 1 else 12))}}


def test_random_small_cases_match_a_dense_diagonalisation(world):
    for document in draws(small_cases(), 16 if world.size == 1 else 4):
        state = parsob.solve(document)
        assert state.modes["zero_modes"] == np.size(document["gas"]["particles"])
        assert state.modes["stability"] == "stable"
        assert_like_dense(document, state)


def lattice(depth, x):
    return depth * np.cos(2 * x)


@st.composite
def small_saddles(draw):
    """Soliton trains, currents and uniform gases on a ring, with or without a lattice."""
    components, turns = draw(st.integers(1, 2)), st.integers(0, 5)
    shapes = st.sampled_from(["cos({} * x)", "exp({} * i * x)"])
    starts = [draw(shapes).format(draw(turns)) for _ in range(components)]
    g = np.diag([draw(st.sampled_from([-11.0, -3.3, 1.7, 9.0, 41.0])) for _ in range(components)])
    g += (
        (1 - np.eye(components))
        * draw(st.sampled_from([-1.4, -0.3, 0.6, 1.3]))
        * np.sqrt(abs(np.diag(g).prod()))
    )
    document = case(
        partial(lattice, draw(st.sampled_from([0, 0.3, 1]))),
        [64],
        np.pi,
        g.tolist() if components > 1 else g.item(),
        [1.0, 0.6] if components > 1 else 1.0,
        boundary=["periodic"],
        order=12,
        start=starts if components > 1 else starts[0],
        box=True,
        tolerance=1e-10,
    )
    document["solver"]["goal"] = "stationary"
    return {**document, "modes": {"count": draw(st.integers(1, 8))}}


def bowl(x, y):
    return (x * x + 1.3 * y * y) / 2


SADDLES = {
    "snake": ("tanh(y) * exp(-r^2 / 4)", 40, 6, "dynamically unstable"),
    "vortex": ("(x + i*y) * exp(-r^2 / 4)", 20, 5, "energetically unstable"),
    "quartet beyond those wanted": ("(x + i*y)^2 * exp(-r^2 / 3)", 20, 2, "dynamically unstable"),
    "quartet": ("(x + i*y)^2 * exp(-r^2 / 3)", 20, 18, "dynamically unstable"),
}


@pytest.mark.parametrize(
    "name", ["snake", "vortex", *(pytest.param(name, marks=one_rank) for name in [*SADDLES][2:])]
)
def test_saddles_match_a_dense_diagonalisation(name):
    start, g, count, stability = SADDLES[name]
    potential = bowl if name == "snake" else lambda x, y: (x * x + y * y) / 2
    document = case(potential, [18, 18], 4.5, g, order=12, start=start, box=True, tolerance=1e-10)
    document["solver"]["goal"] = "stationary"
    state = parsob.solve({**document, "modes": {"count": count}})
    assert state.modes["stability"] == stability
    assert any("not among the lowest" in text for text in state.warnings) == ("beyond" in name)
    assert_like_dense(document, state)


def test_every_mode_of_a_tiny_grid():
    document = case(lopsided, [8], 2.0, 5.0, order=2, box=True, tolerance=1e-10)
    assert_like_dense(document, parsob.solve({**document, "modes": {"count": 6}}))
    with pytest.raises(parsob.InputError, match="modes.count: expected at most 6"):
        parsob.solve({**document, "modes": {"count": 7}})
