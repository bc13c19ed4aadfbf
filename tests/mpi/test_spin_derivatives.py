"""A spinor's energy against the manual's formulas, and its derivatives against the energy."""

import numpy as np
import pytest
from internals import Bench
from reference import assert_close, difference
from test_derivatives import slope

pytestmark = pytest.mark.mpi

POINTS, HALF, BOUNDARY = [9, 8], [2, 1.5], ["wall", "periodic"]
FIELD, ORBIT = ["0.3 + sin(x * y)", -0.7, "x"], [[0.4, -0.2, 1.1], [0, 0.9, 0.3]]
SPINS = {
    "half": ({"total": 0.5, "field": FIELD, "orbit": ORBIT}, [[3, 1], [1, 2]]),
    "one": ({"total": 1, "g_spin": -0.8, "field": FIELD, "quadratic": 0.6, "orbit": ORBIT}, 2),
    "two": ({"total": 2, "g_spin": 0.5, "g_singlet": -1.7, "quadratic": -0.3, "field": FIELD}, 2),
    "held": ({"total": 1, "g_spin": 0.8, "field": [0.2, 0, 5], "magnetization": 0.3}, 2),
}


def spin_matrices(f):
    m = np.arange(f, -f - 1, -1)
    up = np.sqrt(f * (f + 1) - m[:, None] * m) * (m[:, None] == m + 1)
    return np.array([(up + up.T) / 2, (up - up.T) / 2j, np.diag(m)])


def energy(fields, spin, g):
    u, h = fields[::2] + 1j * fields[1::2], 2 * np.divide(HALF, POINTS)
    x, y = np.ix_((h[0] * np.arange(1, 9) - 2), h[1] * np.arange(8) - 1.5)

    def d(axis, order):
        matrix = difference(POINTS[axis], BOUNDARY[axis], 6, order) / h[axis] ** order
        return np.moveaxis(np.tensordot(matrix, u, (1, axis + 1)), 0, axis + 1)

    def form(matrix, v=u):
        return np.einsum("i...,ij,j...->...", u.conj(), matrix, v).real

    big, each = spin_matrices(spin["total"]), abs(u) ** 2
    f, one = np.array([form(m) for m in big]), np.eye(len(u))
    e = -form(one, d(0, 2) + d(1, 2)) / 2 + x * x * each.sum(axis=0)
    e += np.einsum("i...,ij,j...->...", each, g * np.ones_like(one), each) / 2
    e += spin.get("g_spin", 0) * (f * f).sum(axis=0) / 2 + spin.get("quadratic", 0) * form(
        big[2] ** 2
    )
    if len(u) == 5:
        singlet = (2 * u[0] * u[4] - 2 * u[1] * u[3] + u[2] ** 2) / np.sqrt(5)
        e += spin["g_singlet"] * abs(singlet) ** 2 / 2
    field = [0.3 + np.sin(x * y), -0.7, x] if spin["field"] is FIELD else spin["field"]
    e += sum(b * along for b, along in zip(field, f, strict=True))
    for axis, vector in enumerate(spin.get("orbit", [])):
        e += form(np.tensordot(vector, big, 1), -1j * d(axis, 1))
    return e.sum() * h.prod()


@pytest.fixture(params=SPINS)
def point(request):
    spin, g = SPINS[request.param]
    document = {
        "grid": {"points": POINTS, "half_width": HALF, "boundary": BOUNDARY, "order": 6},
        "trap": {"potential": "x^2"},
        "gas": {"particles": 9, "g": g},
        "spin": spin,
    }
    rng = np.random.default_rng(5)
    with Bench(document) as bench:
        u = bench.place(rng.normal(size=bench.shape))
        yield (
            bench,
            lambda v: energy(v, spin, np.array(g)),
            u,
            *rng.normal(0, 0.3, (2, *bench.shape)),
        )


def constraints(bench, u):
    """Each multiplier times its normal, as a map of a field."""
    state = bench.state
    weights = np.full(len(u), state.chemical_potential[0] + state.energy.model.level_shift)
    if state.energy.held is not None:
        weights -= state.energy.spin.multipliers[0] * (np.repeat([1, 0, -1], 2) - 0.3)
    return lambda v: weights[:, None, None] * v


def test_the_energy_and_its_slope(point):
    bench, energy, u, h, _ = point
    cell, held = bench.grid.cell_volume, constraints(bench, u)
    assert 9 * bench.state.energy_per_particle == pytest.approx(energy(u), rel=1e-12)
    found = 2 * cell * np.vdot(bench.residual()[1] + held(u), h)
    assert found == pytest.approx(slope(lambda t: energy(u + t * h)), rel=1e-9)


def test_the_hessian_is_the_energys_second_difference(point):
    bench, energy, u, h, k = point
    product = bench.hessian(h) + constraints(bench, u)(h)
    mixed = slope(lambda s: slope(lambda t: energy(u + t * h + s * k), 0.1), 0.1)
    assert 2 * bench.grid.cell_volume * np.vdot(k, product) == pytest.approx(mixed, rel=1e-9)


def test_a_step_keeps_the_constraints_and_gains_what_it_foresees(point):
    bench, energy, u, _, _ = point
    h = -bench.residual()[1]
    keep, along, gain = bench.line_search(h)
    new = np.repeat(keep, len(u) // len(keep))[:, None, None] * (u + along[0] / keep[0] * h)
    atoms = (new**2).reshape(len(u) // 2, -1).sum(axis=1) * bench.grid.cell_volume
    assert_close(atoms.sum(), 9, 1e-13)
    if bench.state.energy.held is not None:
        assert_close(atoms[0] - atoms[2], 0.3 * 9, 1e-13)
    exact = bench.state.energy.held is None
    assert 0 < gain == pytest.approx((energy(u) - energy(new)) / 9, rel=1e-10 if exact else 0.01)
