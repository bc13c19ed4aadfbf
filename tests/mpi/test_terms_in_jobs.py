"""Each kind of term outlives a checkpoint, is compared on resuming, and can be swept."""

import pytest
from pytest import approx

import parsob

pytestmark = pytest.mark.mpi

LINE = {"trap": {"potential": "x^2 / 2"}, "gas": {"particles": 1, "g": 20}}
PAIR = {
    "grid": {"points": [20, 20, 20], "half_width": 5.0},
    "trap": {"frequencies": [1, 1, 1]},
    "gas": {"particles": [50, 70], "g": [[1, -0.8], [-0.8, 0.7]], "lhy": "auto"},
}
SPINOR = {**LINE, "spin": {"total": 1, "g_spin": -2, "quadratic": 0.2}}


@pytest.mark.parametrize(
    ("case", "key", "values"),
    [
        (LINE, "gas.energy_density", ["n^2 * log(n)", "2 * n^2 * log(n)"]),
        (LINE, "gas.g", ["5 + tanh(x)", "5 + 2 * tanh(x)"]),
        (PAIR, "gas.particles", [[50, 70], [60, 70]]),
        (SPINOR, "spin.magnetization", [0.3, 0.6]),
    ],
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_checkpoint_and_a_sweep(folder, case, key, values):
    first, second = (parsob.solve(case, overrides={key: value}) for value in values)
    job = {"output": folder / "a.h5", "resume": True}
    stopped = parsob.solve(case, overrides={key: values[0], "solver.time_limit": 1e-6}, **job)
    assert stopped.status == "interrupted"
    with pytest.raises(parsob.InputError, match=key.partition(".")[2]):
        parsob.solve(case, overrides={key: values[1]}, **job)
    resumed = parsob.solve(case, overrides={key: values[0]}, **job)
    rows = parsob.sweep(case, {key: values})
    found = [resumed.energy_per_particle, *(row["energy_per_particle"] for row in rows)]
    assert found == approx([each.energy_per_particle for each in (first, first, second)], rel=3e-6)
    assert second.energy_per_particle != approx(first.energy_per_particle, rel=1e-4)
