"""Each term's gradient, Hessian and line search against the energy itself."""

import numpy as np
import pytest
from internals import Bench
from problems import case, lopsided
from reference import Reference, assert_close

pytestmark = pytest.mark.mpi

PAIR = {"particles": [4, 7], "g": [[2, 3], [3, 1]], "mass": [1, 2.5]}
TERMS = {
    "linear": {"g": 0},
    "contact": {},
    "attractive": {"g": -1},
    "rotation": {"rotation": 0.8},
    "lhy": {"g": -3, "lhy": 2.5},
    "quintic": {"g": -1, "quintic": 1.5},
    "rotating droplet": {"g": -3, "lhy": 2, "quintic": 0.5, "rotation": -0.4},
    "mixture": PAIR,
    "rotating mixture": {**PAIR, "rotation": 0.5},
    "three components": {"particles": [1, 2, 3], "g": [[3, 1, -1], [1, 2, 0.5], [-1, 0.5, 4]]},
    "paper's scheme": {"scheme": "paper", "order": None, "boundary": None},
}


@pytest.fixture(params=TERMS)
def point(request):
    """A bench at a random u, the reference, u, and two random directions."""
    keys = {"g": 2, "particles": 9, "order": 6, "boundary": ["wall", "wall", "periodic"]}
    document = case(lopsided, [9, 7, 6], [2, 1.5, 1], **{**keys, **TERMS[request.param]})
    rng = np.random.default_rng(4)
    with Bench(document) as bench:
        u = bench.place(rng.uniform(0.3, 1, bench.shape))  # off 0, where |u|^5 is not smooth
        yield bench, Reference(document), u, *rng.normal(0, 0.3, (2, *bench.shape))


def slope(function, step=2e-3):
    ahead, far = (function(t) - function(-t) for t in (step, 2 * step))
    return (8 * ahead - far) / (12 * step)


def test_the_gradient_is_the_energys_slope(point):
    bench, reference, u, h, _ = point
    mu, r = bench.residual()
    found = 2 * reference.cell * np.vdot(r + reference.scaled(mu, u), h)
    assert found == pytest.approx(slope(lambda t: bench.energy(u + t * h)), rel=1e-7)
    assert bench.energy(u) == pytest.approx(reference.energy(u), rel=1e-12)


@pytest.mark.one_rank
def test_the_hessian_is_the_energys_second_difference(point):
    bench, reference, u, h, k = point
    mu, _ = bench.residual()
    product = bench.hessian(h) + reference.scaled(mu, h)
    mixed = slope(lambda s: slope(lambda t: bench.energy(u + t * h + s * k)))
    assert 2 * reference.cell * np.vdot(k, product) == pytest.approx(mixed, rel=1e-6)
    assert_close(product, slope(lambda t: reference.hamiltonian(u + t * h, u + t * h)), 1e-8)


def test_the_line_search_foresees_the_true_fall_and_finds_the_minimum(point):
    bench, reference, u, h, _ = point
    h = h - bench.residual()[1]
    keep, along, gain = bench.line_search(h)
    new = reference.scaled(keep, u) + reference.scaled(along, h)
    assert_close(reference.dots(new, new) * reference.cell, reference.particles, 1e-13)
    fall = reference.energy(u) - reference.energy(new)
    assert gain > 0
    assert gain == pytest.approx(fall / reference.particles.sum(), rel=1e-10)
    steps = along[0] / keep[0] * np.linspace(0.5, 1.5, 11)
    lowest = min(reference.energy(reference.normalised(u + t * h)) for t in steps)
    # Terms beyond the mean field are no polynomial, so their step is not exact.
    share = 0.99 if reference.lhy or reference.quintic else 1 - 1e-6
    assert fall >= share * (reference.energy(u) - lowest)
