"""Steps on half an axis must be those on all of it, and a broken symmetry must show."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import strategies as st
from internals import Bench
from problems import attempt, case, draws, field, solve
from reference import ORDERS, assert_close

from parsob.case import load_case
from parsob.ground import find_ground_state, nested

pytestmark = pytest.mark.mpi


def even(*xs):
    return 3 + np.cos(sum((a + 1) * x * x for a, x in enumerate(xs))) + 0.2 * xs[0] ** 2


@st.composite
def folded_case(draw):
    dimension = draw(st.integers(1, 3))
    counts = st.sampled_from([4, 5, 8, 11, 14, 23, 38][: 11 - 2 * dimension])
    gas = draw(st.sampled_from([{"g": 1.7}, {"g": [[2, 1], [1, 3]], "particles": [2, 3]}]))
    points = draw(st.lists(counts, min_size=dimension, max_size=dimension))
    order, widths = draw(st.sampled_from(ORDERS)), (2.0, 3.5, 1.25)[:dimension]
    mirrored = draw(st.sets(st.integers(0, dimension - 1), min_size=1))
    return case(even, points, widths, order=order, **gas), sorted(mirrored)


def symmetric(values, mirrored):
    for a in mirrored:
        values = values + np.flip(values, a + 1)
    return values


def halved(values, mirrored, plane=0.5**0.5):
    for a in mirrored:
        n = values.shape[a + 1]
        values = np.take(values, range(n // 2, n), a + 1)
        np.moveaxis(values, a + 1, 0)[0] *= plane if n % 2 else 1
    return values


def test_every_operator_on_the_half_is_that_on_the_whole():
    rng = np.random.default_rng(4)
    for document, axes in draws(folded_case(), 30):
        with Bench(document) as whole, Bench(document, mirrored=axes) as half:
            u, h = (symmetric(rng.normal(size=whole.shape), axes) for _ in range(2))
            assert_close(half.place(halved(u, axes)), halved(whole.place(u), axes), 1e-13)
            (mu, r), (own_mu, own_r) = whole.residual(), half.residual()
            assert_close(own_mu, mu, 1e-12)
            assert_close(own_r, halved(r, axes), 1e-11)
            assert_close(half.hessian(halved(h, axes)), halved(whole.hessian(h), axes), 1e-11)
            assert half.line_search(halved(h, axes))[2] == pytest.approx(whole.line_search(h)[2])
            weight = symmetric(rng.integers(1, 64, whole.shape) / 8, axes)
            own = half.sobolev_operator(halved(weight, axes, 1), halved(h, axes))
            assert_close(own, halved(whole.sobolev_operator(weight, h), axes), 1e-12)
            with half.metric("fast") as (inverse, _, _):
                x, y = rng.normal(size=(2, *half.shape))
                size = np.sqrt(np.vdot(x, inverse(x)) * np.vdot(y, inverse(y)))
                assert abs(np.vdot(x, inverse(y)) - np.vdot(y, inverse(x))) < 1e-5 * size


@pytest.mark.parametrize(
    "potential, expected",
    [
        ("r^2 + cos(x) * y^2", [True, True, True]),
        ("r^2 + x*y", [False, False, True]),  # whose sums over plain layers are even
        ("r^2 + 1e-7 * z", [True, True, False]),
        ("1e20 * r^16 + 1e-3 * exp(-(x - 0.01)^2 * 1e2)", [False, True, True]),
    ],
)
def test_which_axes_are_even(potential, expected):
    with Bench(case(potential, [12, 9, 14], [0.1, 0.3, 0.2], 1.0)) as bench:
        assert bench.even_axes() == expected


WELLS = "(x^2 - 9)^2 / 2 + y^2"


def noisy(x, y):
    return x * x + y * y + 1e-3 * np.sin(1e4 * (x + 2 * y))


@pytest.mark.parametrize(
    "potential, g, keys, folds",
    [
        (WELLS, 30, {}, 2),
        (WELLS, 0, {}, 2),  # whose odd state is as low, to every digit
        (WELLS + " + 1e-5 * x", 1e-3, {}, 1),
        ("200 * (r > 4)", 50, {}, 2),
        (noisy, 30, {}, 0),
        ("r^2 / 2", [[30, 10], [10, 20]], {"particles": [1, 2], "mass": [1, 2]}, 2),
        ("cos(pi * y) + x^2", 20, {"boundary": ["wall", "periodic"]}, 1),
    ],
    ids=str,
)
def test_a_solve_ends_where_it_would_without_mirrors(monkeypatch, potential, g, keys, folds):
    seen, folded = [], nested.folded
    monkeypatch.setitem(nested._SMALL, 2, 2000)  # so that both climb from a coarser grid
    monkeypatch.setattr(nested, "folded", lambda *args: seen.append(args[2]) or folded(*args))
    state = solve(potential, [128, 91], 6.0, g, **keys)
    assert {sum(axes) for axes in seen} == {folds}
    monkeypatch.setattr(nested, "keeps_symmetry", lambda case: False)
    plain = solve(potential, [128, 91], 6.0, g, **keys)
    assert state.ground_state == plain.ground_state == "verified"
    assert state.chemical_potential == pytest.approx(plain.chemical_potential, rel=1e-8)
    assert_close(field(state), field(plain), 1e-3 if g == 1e-3 else 1e-6)
    assert state.iterations["linear"] <= 1.3 * plain.iterations["linear"] + 2


def test_a_symmetry_that_was_wrongly_assumed_shows_on_the_whole_grid(monkeypatch):
    monkeypatch.setattr(nested, "even_axes", lambda potential: [True, True])
    state = solve("(x - 0.5)^2 / 2 + y^2 / 2", [128, 91], 7.0, 0)
    assert state.chemical_potential == pytest.approx(1, abs=1e-8)
    assert state.center_of_mass == pytest.approx([0.5, 0], abs=1e-7)


def test_an_attractive_gas_still_chooses_one_of_two_equal_wells():
    state = attempt(WELLS, [128, 91], 6.0, -1)
    assert abs(state.center_of_mass[0]) == pytest.approx(3, abs=0.1)


def test_a_checkpoint_of_the_half_describes_the_whole(world):
    taken = []
    watcher = SimpleNamespace(
        step=lambda step, snapshot: step.stage == "newton" and taken.append(snapshot()),
        should_stop=lambda: False,
        note=print,
    )
    document = case("(x - 1)^2 + y^2", [128, 91], 6.0, 30, center=[1, 0])
    final = find_ground_state(load_case(document), world, watcher)
    assert_close(taken[-1].field.values, final.field.values, 1e-10)
    for key in ("particles", "energy", "center_of_mass", "width", "peak_density"):
        assert taken[-1].summary[key] == pytest.approx(final.summary[key], abs=1e-10)
