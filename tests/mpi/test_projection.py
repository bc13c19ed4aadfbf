"""The Sobolev metric, the projection P, and the paper's claims for descent."""

import numpy as np
import pytest
from internals import Bench
from problems import HAT, case, lopsided, solve
from reference import Reference, assert_close
from scipy import sparse
from scipy.sparse.linalg import splu

pytestmark = pytest.mark.mpi

SHAPES = ([41], [13, 10], [7, 6, 9])


def papers_metric(reference):
    """The matrix of the H inner product, I + W*W."""
    return (sparse.identity(reference.laplacian.shape[0]) + reference.laplacian).tocsc()


@pytest.mark.parametrize("scheme", [{"scheme": "paper"}, {"order": 2}], ids=str)
@pytest.mark.parametrize("points", SHAPES, ids=str)
def test_p_is_the_h_orthogonal_projection_onto_the_tangent_space(points, scheme):
    document = case(lopsided, points, 4.0, 1.0, 10, **scheme)
    metric, rng = papers_metric(Reference(document)), np.random.default_rng(5)
    with Bench(document) as bench:
        u = bench.place(rng.uniform(size=bench.shape)).ravel()
        h, tangent = rng.normal(1, 1, (2, u.size))
        tangent -= (tangent @ u) / (u @ u) * u
        with bench.metric("paper") as (_, projected, _):

            def project(f):  # P f = P M (I + W*W) f, up to M's constant factor
                return projected((metric @ f).reshape(bench.shape)).ravel()

            factor = tangent @ tangent / (tangent @ project(tangent))
            kept, once = factor * project(tangent), factor * project(h)
            twice = factor * project(once)
    size = np.sqrt((h @ metric @ h) * (tangent @ metric @ tangent))
    assert abs(once @ u) < 1e-12 * abs(h @ u)
    assert_close(kept, tangent, 1e-6)
    assert_close(twice, once, 1e-6)
    assert abs((h - once) @ metric @ tangent) < 1e-6 * size
    normal = splu(metric).solve(u)
    assert_close(once, h - (u @ h) / (u @ normal) * normal, 1e-6)


@pytest.mark.parametrize(
    "points, keys",
    [
        ([101], {}),
        ([113, 97], {"boundary": ["periodic", "natural"]}),
        ([11, 47, 23], {}),
        ([19, 24], {"rotation": 0.5}),
        ([19, 24], {"particles": [3, 8], "g": [[2, 1], [1, 3]], "mass": [1, 3]}),
    ],
    ids=str,
)
def test_the_fast_metric_is_an_inner_product_and_p_is_orthogonal_in_it(points, keys):
    document = case(lopsided, points, 4.0, **{"g": 5.0, "particles": 10, "order": 2, **keys})
    reference, rng = Reference(document), np.random.default_rng(6)
    with Bench(document) as bench:
        u = bench.place(rng.uniform(size=bench.shape))
        r, s = rng.normal(0.5, 1, (2, *bench.shape))
        with bench.metric("fast") as (inverse, projected, operator):
            mr, ms, pmr, pms = inverse(r), inverse(s), projected(r), projected(s)
            # M is only a preconditioner, so single precision is enough for it.
            assert np.vdot(s, mr) == pytest.approx(np.vdot(r, ms), rel=1e-5)
            assert np.vdot(r, mr) > np.vdot(r, pmr) > 0
            assert np.all(abs(reference.dots(u, pmr)) < 1e-10 * abs(reference.dots(u, mr)))
            assert abs(projected(u)).max() < 1e-5 * abs(inverse(u)).max()
            # In <f, M^-1 g>, P is self-adjoint and idempotent.
            assert np.vdot(s, pmr) == pytest.approx(np.vdot(r, pms), abs=1e-5 * np.vdot(r, mr))
            along = reference.dots(u, mr) / reference.dots(u, inverse(u))
            assert_close(inverse(r - reference.scaled(along, u)), pmr, 1e-5)
            error = r - inverse(operator(r))
            assert np.vdot(error, operator(error)) < 0.3**2 * np.vdot(r, operator(r))


@pytest.mark.parametrize("points", SHAPES, ids=str)
def test_a_step_of_the_papers_method_is_its_formula_at_the_optimal_length(points):
    document = case(lopsided, points, 4.0, 1.0, 10, scheme="paper")
    reference = Reference(document)
    inverse = splu(papers_metric(reference)).solve
    with Bench(document) as bench:
        fields = [bench.place(bench.random_start(0, zero_boundary=True)), *bench.paper_steps(3)]
    for before, after in zip(fields, fields[1:], strict=False):
        u = before.ravel()
        gradient = u + inverse(2 * reference.potential[0] * u + 2 * u**3 - u)
        gradient -= (u @ gradient) / (u @ inverse(u)) * inverse(u)
        plane = np.column_stack([u, gradient])
        keep, along = np.linalg.lstsq(plane, after.ravel(), rcond=None)[0]
        assert along < 0
        assert_close(plane @ [keep, along] - u, (after - before).ravel(), 1e-6)
        assert reference.energy(after) < reference.energy(before)
        # The length is 98% of the best one along the tangent, before u is normalised again.
        steps = along / keep / 0.98 * np.array([0.99, 1, 1.01])
        short, chosen, long = (
            reference.energy((plane @ [1, t]).reshape(before.shape)) for t in steps
        )
        assert chosen < min(short, long)


@pytest.mark.parametrize(
    "keys",
    [
        {"method": "fast"},
        {"method": "fast", "scheme": "paper"},
        {"method": "paper"},
        {"method": "paper", "scheme": "paper"},
    ],
    ids=str,
)
def test_the_energy_falls_at_every_step_of_descent_and_newton(keys):
    state = solve(HAT[0], [64], 8.0, 10, 100, start="random", **keys)
    assert {"descent", "newton"} <= {step.stage for step in state.history}
    energies = np.array([step.energy_per_particle for step in state.history])
    change, early = np.diff(energies), np.array([s.residual > 1e-5 for s in state.history[:-1]])
    assert change.max() < 1e-14 * energies[-1]
    assert early.sum() >= 4
    assert change[early].max() < 0
    assert state.chemical_potential == pytest.approx(92.607548, rel=1e-4)


@pytest.mark.parametrize("keys", [{}, {"rotation": 0.1}], ids=str)
@pytest.mark.parametrize("points", [[31, 17], [7, 11, 13]], ids=str)
def test_a_random_start_is_the_same_field_on_any_number_of_ranks(points, keys):
    from mpi4py import MPI

    document = case("r^2", points, 4.0, 1.0, boundary="natural", **keys)
    with Bench(document) as shared, Bench(document, MPI.COMM_SELF) as alone:
        start = shared.random_start(7)
        assert np.array_equal(start, alone.random_start(7))
        assert abs(np.corrcoef(start.ravel(), shared.random_start(8).ravel())[0, 1]) < 0.15
        framed = shared.random_start(7, zero_boundary=True)
    assert 0 <= start.min() < 0.02 and 0.98 < start.max() <= 1
    assert start.mean() == pytest.approx(0.5, abs=0.05)
    inside = start[(..., *[slice(1, -1)] * len(points))]
    assert np.array_equal(framed, np.pad(inside, [(0, 0)] + [(1, 1)] * len(points)))
