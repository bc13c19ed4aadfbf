"""The compiled kernels against matrices that share no code with them."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from internals import Bench, layout
from problems import case, draws, lopsided
from reference import BOUNDARIES, ORDERS, Reference, assert_close, continued, tensor

pytestmark = pytest.mark.mpi

SHAPES = ([23], [7, 19], [5, 6, 13])  # some axes are shorter than the widest stencil
WIDTHS = (2.0, 3.5, 1.25)


def small(points, **keys):
    dimension = len(points)
    keys = {"g": 1.7, "particles": 5.0, "center": [0.4, -0.2, 0.1][:dimension], **keys}
    return case(lopsided, points, WIDTHS[:dimension], **keys)


def check_against_matrices(document):
    reference, rng = Reference(document), np.random.default_rng(1)
    with Bench(document) as bench:
        start, h = rng.normal(size=(2, *bench.shape))
        u = bench.place(start)
        assert_close(u, reference.normalised(start), 1e-13)
        mu, r = bench.residual()
        hu = reference.hamiltonian(u, u)
        assert_close(mu, reference.dots(u, hu) / reference.dots(u, u), 1e-12)
        assert_close(r + reference.scaled(mu, u), hu, 1e-12)
        hh = bench.hessian(h, frozen=True) + reference.scaled(mu, h)
        assert_close(hh, reference.hamiltonian(u, h), 1e-12)
        assert bench.energy(h) == pytest.approx(reference.energy(h), rel=1e-12)


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_the_hamiltonian_for_every_boundary_and_order(boundary, order):
    for points in SHAPES:
        check_against_matrices(small(points, boundary=boundary, order=order))
    for points in SHAPES[1:]:
        check_against_matrices(small(points, boundary=boundary, order=order, rotation=-0.6))


@pytest.mark.parametrize("points", SHAPES, ids=str)
def test_the_papers_cell_centred_scheme(points):
    check_against_matrices(small(points, scheme="paper"))
    check_against_matrices(small(points, scheme="paper", particles=[2, 3], g=[[2, 1], [1, 3]]))


@st.composite
def any_small_case(draw):
    dimension = draw(st.integers(1, 3))

    def each(strategy):
        return draw(st.lists(strategy, min_size=dimension, max_size=dimension))

    keys = draw(
        st.sampled_from(
            [
                {"g": 0.0},
                {"g": -2.0, "lhy": 1.5, "quintic": 0.3},
                {"g": [[2, -1], [-1, 3]], "particles": [2, 3], "mass": [1, 2.5]},
            ]
        )
    )
    return case(
        lopsided,
        each(st.sampled_from([4, 5, 7, 8, 11, 13, 17, 29][: 11 - 2 * dimension])),
        each(st.floats(0.5, 8)),
        center=each(st.floats(-3, 3)),
        boundary=each(st.sampled_from(BOUNDARIES)),
        order=draw(st.sampled_from(ORDERS)),
        rotation=draw(st.sampled_from([None, 0.7])) if dimension > 1 else None,
        **keys,
    )


def test_the_hamiltonian_on_any_sizes_spacings_and_boundaries():
    for document in draws(any_small_case(), 30):
        check_against_matrices(document)


def test_the_hamiltonian_on_rows_longer_than_any_cache_block():
    check_against_matrices(small([1031], order=12))
    check_against_matrices(small([5, 601], order=12, rotation=0.3))
    check_against_matrices(small([9, 67, 71], order=12))


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("points", SHAPES, ids=str)
def test_the_sobolev_operator(points, boundary):
    document = small(points, boundary=boundary, order=2)
    laplacian, rng = Reference(document).laplacian, np.random.default_rng(2)
    with Bench(document) as bench:
        weight = rng.integers(1, 64, bench.shape) / 8  # exact in single precision
        h = rng.normal(size=bench.shape)
        expected = weight * h + (laplacian @ h.ravel()).reshape(h.shape) / 2
        assert_close(bench.sobolev_operator(weight, h), expected, 1e-13)


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("points", SHAPES, ids=str)
def test_multigrid_transfers_are_linear_interpolation_and_its_transpose(points, boundary):
    document = small(points, boundary=boundary, order=2)
    reference, rng = Reference(document), np.random.default_rng(3)
    cells = [2 * n - a % 2 for a, n in enumerate(points, 1)]  # nested along y alone
    with Bench(document) as bench:
        interpolate, restrict, fine_axes = bench.transfer(cells, taps=2)
        factors = []
        for n, x, h, fine in zip(points, reference.axes, reference.spacing, fine_axes, strict=True):
            period, index = continued(n, boundary), np.arange(-1, x.size + 1)
            columns = period[index % len(period)].T
            factors.append(np.array([np.interp(fine, x[0] + h * index, c) for c in columns]).T)
        matrix = tensor(factors)
        coarse = rng.normal(size=bench.shape)
        fine = rng.normal(size=(1, *map(len, fine_axes)))
        assert_close(interpolate(coarse).ravel(), matrix @ coarse.ravel(), 1e-13)
        ratio = math.prod(points) / math.prod(cells)
        assert_close(restrict(fine).ravel(), ratio * matrix.T @ fine.ravel(), 1e-13)


def wave(boundary, points, x):
    """A mode of the box from -1 to 1, with the wavenumber 2 pi."""
    if boundary == "natural":
        return np.cos(2 * np.pi * (x + 1 + 1 / points))
    return np.sin(2 * np.pi * x + (boundary == "periodic"))


@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_interpolation_between_nested_solves_is_of_high_order(boundary):
    document = case(lopsided, [32], 1.0, 0, boundary=boundary, order=2)
    with Bench(document) as bench:
        interpolate, _, (fine,) = bench.transfer([61], taps=12)
        coarse = wave(boundary, 32, Reference(document).axes[0])
        assert_close(interpolate(coarse)[0], wave(boundary, 32, fine), 1e-8)


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_each_stencil_shows_its_order_right_up_to_the_boundary(boundary, order):
    errors = []
    for points in (28, 42):
        document = case(lambda x: 0 * x, [points], 1.0, 0, boundary=boundary, order=order)
        with Bench(document) as bench:
            u = bench.place(wave(boundary, points, Reference(document).axes[0]))
            mu, r = bench.residual()
            errors.append(abs(r + (mu - 2 * np.pi**2) * u).max() / abs(u).max())
    assert np.log(errors[0] / errors[1]) / np.log(1.5) == pytest.approx(order, abs=0.2)


@settings(derandomize=True, database=None, deadline=None, max_examples=40)
@given(st.lists(st.integers(3, 600), min_size=1, max_size=3), st.integers(1, 128))
def test_a_layout_gives_each_rank_points_and_idles_none_on_a_large_grid(sizes, ranks):
    parts = layout(tuple(sizes), ranks)
    assert all(1 <= p <= n for p, n in zip(parts, sizes, strict=True))
    assert math.prod(parts) == ranks if max(sizes) >= 2 * ranks else math.prod(parts) <= ranks
