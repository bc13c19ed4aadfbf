"""The dipolar energy of given densities against closed forms, and its derivatives."""

import numpy as np
import pytest
from hypothesis import strategies as st
from internals import Bench
from problems import draws, lopsided
from scipy.integrate import quad
from scipy.spatial.transform import Rotation
from scipy.special import elliprd, erfcx, exp1

pytestmark = pytest.mark.mpi

OBLIQUE = np.array([2, -3, 6]) / 7
TIGHT = 5.0  # Gaussian widths to the wall, where the density is 1e-11 of its peak


def energy(density, points, half_width, direction, boundary="wall", **trap):
    """∫ n Φ / ∫ n² over `dipolar`, which is the mean of 3 cos²θ - 1."""
    grid = {"points": list(points), "half_width": list(half_width), "boundary": boundary}
    gas = {"particles": 1, "scattering_length": 1, "dipolar_length": 1}
    gas["dipole_direction"] = list(direction)
    with Bench({"grid": grid, "trap": trap, "gas": gas}) as bench:
        axes = (axis.coordinates(np.arange(axis.size)) for axis in bench.grid.axes)
        bench.place(np.sqrt(density(*np.ix_(*axes))))
        terms = dict(zip(bench.state.measure.names, bench.state.measure.terms[0], strict=True))
    return terms["dipolar"] / terms["interaction"]


def gaussian(widths):
    return lambda *xs: np.exp(-sum((x / w) ** 2 for x, w in zip(xs, widths, strict=False)))


def of_gaussian(widths, direction):
    """From the ellipsoid's depolarising factors."""
    factors = [np.prod(widths) / 3 * elliprd(*np.roll(widths, 2 - a) ** 2) for a in range(3)]
    return 3 * np.square(direction) @ factors / np.square(direction).sum() - 1


@pytest.mark.parametrize("kappa", [0.01, 0.5, 3, 100])
def test_a_gaussian_in_a_box_that_just_holds_it(kappa):
    root = np.sqrt(1 - kappa**2 + 0j)
    f = ((1 + 2 * kappa**2) / root**2 - 3 * kappa**2 * np.arctanh(root) / root**3).real
    widths = np.array([kappa, kappa, 1])
    found = energy(gaussian(widths), (26, 27, 28), TIGHT * widths, (0, 0, 1))
    assert found == pytest.approx(-f, abs=1e-10)


def test_any_gaussian_with_dipoles_in_any_direction():
    three = [st.tuples(*[each] * 3) for each in (st.floats(-2, 2), st.integers(-3, 3))]
    shapes = st.tuples(three[0], three[1].filter(any), st.tuples(*[st.integers(26, 31)] * 3))
    for logs, direction, points in draws(shapes, 8):
        widths = np.exp(logs)
        found = energy(gaussian(widths), points, TIGHT * widths, direction)
        assert found == pytest.approx(of_gaussian(widths, direction), abs=1e-10), (logs, direction)


def test_a_gaussian_that_is_turned_against_the_grid():
    widths, turn = np.array([0.8, 1, 1.3]), Rotation.from_rotvec([0.4, 0.7, -0.3]).as_matrix()

    def density(*xs):
        return gaussian(widths)(*(sum(map(np.multiply, row, xs)) for row in turn))

    found = energy(density, (38, 38, 38), [6.2] * 3, OBLIQUE)
    assert found == pytest.approx(of_gaussian(widths, turn @ OBLIQUE), abs=1e-10)


@pytest.mark.parametrize("dimension", [1, 2])
def test_a_reduced_gas_is_a_gaussian_across(dimension):
    widths = np.array([1.5, 0.7, 0.4])
    transverse = (widths[dimension:] ** -2).tolist()
    box = TIGHT * widths[:dimension]
    found = energy(gaussian(widths), [28] * dimension, box, OBLIQUE, transverse=transverse)
    assert found == pytest.approx(of_gaussian(widths, OBLIQUE), abs=1e-10)


def in_tube(k, d):
    """3 cos²θ - 1 for a wave along x, averaged over a Gaussian of unit width across."""
    along = k * k / 2 * np.exp(k * k / 2) * exp1(k * k / 2) if k else 0
    return 3 * (d[0] ** 2 * along + (1 - d[0] ** 2) * (1 - along) / 2) - 1


def in_plane(k, d):
    size = np.hypot(*k)
    along = np.sqrt(np.pi / 2) * size * erfcx(size / np.sqrt(2))
    return 3 * (d[2] ** 2 * (1 - along) + (along * (d[:2] @ k / size) ** 2 if size else 0)) - 1


@pytest.mark.parametrize("reduced", [False, True])
@pytest.mark.parametrize("k", [(1.5,), (1.0, -0.5)])
def test_a_wave_in_a_tube_or_a_plane(k, reduced):
    """n is 1 + cos(k·x) / 2, so the wave holds a ninth of ∫ n²."""

    def density(*xs):
        return (1 + np.cos(sum(map(np.multiply, k, xs))) / 2) * gaussian([1, 1])(*xs[len(k) :])

    tight = 0 if reduced else 3 - len(k)
    points, box = [12] * len(k) + [26] * tight, [2 * np.pi] * len(k) + [TIGHT] * tight
    boundary, trap = ["periodic"] * len(k) + ["wall"] * tight, {"transverse": 1} if reduced else {}
    kernel, wave = (in_tube, k[0]) if len(k) == 1 else (in_plane, np.array(k))
    exact = (8 * kernel(0 * wave, OBLIQUE) + kernel(wave, OBLIQUE)) / 9
    assert energy(density, points, box, OBLIQUE, boundary, **trap) == pytest.approx(
        exact, abs=1e-10
    )


def test_a_row_of_clouds_feels_its_images():
    """Against the sum over the row's modes, with the other two axes integrated."""
    period = 3.0

    def density(x, y, z):
        return sum(gaussian([1, 1, 1])(x, y + n * period, z) for n in range(-3, 4))

    modes = 2 * np.pi / period * np.arange(-5, 6)
    weights = np.exp(-(modes**2) / 2)
    exact = weights @ [in_tube(k, np.roll(OBLIQUE, -1)) for k in modes] / weights.sum()
    box, boundary = [TIGHT, period / 2, TIGHT], ["wall", "periodic", "natural"]
    assert energy(density, (26, 9, 26), box, OBLIQUE, boundary) == pytest.approx(exact, abs=1e-10)


def test_in_a_periodic_box_the_mean_density_adds_nothing():
    k = np.array([1, 2, -1])

    def density(*xs):
        return 1 + np.cos(sum(map(np.multiply, k, xs))) / 2

    found = energy(density, (6, 7, 4), [np.pi] * 3, OBLIQUE, "periodic")
    assert found == pytest.approx((3 * (k @ OBLIQUE) ** 2 / (k @ k) - 1) / 9, abs=1e-12)


def test_two_distant_clouds_meet_as_point_dipoles():
    """A round cloud has no energy of its own, and acts outside as if it were at its centre."""
    apart = np.array([14.0, 0, 0])

    def density(x, y, z):
        return sum(gaussian([1, 1, 1])(x + side * apart[0] / 2, y, z) for side in (-1, 1))

    pair = 3 / (4 * np.pi) * (1 - 3 * OBLIQUE[0] ** 2) / apart[0] ** 3
    square = quad(lambda x: np.exp(-2 * x * x) / np.pi, -9, 9)[0] ** 3
    found = energy(density, (62, 26, 26), TIGHT + apart / 2, OBLIQUE)
    assert found == pytest.approx(pair / square, abs=1e-10)


TILTED = {
    "particles": 9,
    "scattering_length": 0.2,
    "dipolar": 3,
    "dipole_direction": OBLIQUE.tolist(),
}
PAIR = {
    "particles": [4, 7],
    "scattering_length": [[0.2, 0.3], [0.3, 0.1]],
    "dipolar": [[3, -1], [-1, 2]],
}
GASES = {
    "3D": ([9, 7, 6], {}, {"lhy": 1.5}),
    "rotating mixture": ([9, 7, 6], {"rotation": 0.5}, PAIR),
    "one dipolar component": ([6, 7, 9], {}, {**PAIR, "dipolar": [0, 2]}),
    "2D": ([9, 7], {"transverse": 4}, {}),
    "1D": ([17], {"transverse": [4, 7]}, {}),
}


def slope(function, step=2e-3):
    ahead, far = (function(t) - function(-t) for t in (step, 2 * step))
    return (8 * ahead - far) / (12 * step)


@pytest.mark.parametrize("name", GASES)
def test_gradient_hessian_and_line_search_follow_the_energy(name):
    points, trap, gas = GASES[name]
    boundary = ["wall", "periodic", "natural"][: len(points)]
    document = {
        "grid": {"points": points, "half_width": 1.5, "boundary": boundary, "order": 6},
        "trap": {"potential": lopsided, **trap},
        "gas": TILTED | gas,
    }
    rng = np.random.default_rng(4)
    with Bench(document) as bench:
        u = bench.place(rng.uniform(0.3, 1, bench.shape))
        h, k = rng.normal(0, 0.3, (2, *bench.shape))

        def scaled(factors, field):
            return (np.repeat(factors, len(field) // len(factors)) * field.T).T

        (mu, r), cell = bench.residual(), bench.grid.cell_volume
        product = bench.hessian(h) + scaled(mu, h)
        keep, along, gain = bench.line_search(h - r)
        first = slope(lambda t: bench.energy(u + t * h))
        second = slope(lambda s: slope(lambda t: bench.energy(u + t * h + s * k)))
        fall = bench.energy(u) - bench.energy(scaled(keep, u) + scaled(along, h - r))
    assert 2 * cell * np.vdot(r + scaled(mu, u), h) == pytest.approx(first, rel=1e-7)
    assert 2 * cell * np.vdot(k, product) == pytest.approx(second, rel=1e-6)
    assert 0 < gain == pytest.approx(fall / np.sum(document["gas"]["particles"]), rel=1e-9)


@pytest.mark.parametrize("boundary", [["wall"] * 3, ["wall", "periodic", "wall"], ["wall"] * 2])
def test_a_rough_hessian_leaves_out_only_the_tails(boundary):
    """The cloud lies near one end of the box, so that some ranks have no part of it."""
    points, trap, _ = GASES[f"{len(boundary)}D"]
    grid = {"points": [48, 12, 14][: len(points)], "half_width": 4.0, "boundary": boundary}
    with Bench({"grid": grid, "trap": trap, "gas": TILTED}) as bench:
        x, *others = np.ix_(*(a.coordinates(np.arange(a.size)) for a in bench.grid.axes))
        bench.place(gaussian([0.6, 1, 1])(x + 2.2, *others))
        h, state = bench.vector(np.random.default_rng(1).normal(size=bench.shape)), bench.state
        products = []
        for kind in ({"frozen": True}, {}, {"rough": True}):
            state.energy.hessian(state.u, state.mu, h, y := bench.vector(), **kind)
            products.append(bench.whole(y))
    frozen, exact, rough = products
    assert 0 < np.linalg.norm(rough - exact) < 5e-3 * np.linalg.norm(exact - frozen)
