"""Steps on half of each even axis against steps on the whole grid."""

import numpy as np
import pytest

import parsob
from parsob.dynamics import mirrors, space, split

pytestmark = pytest.mark.mpi

START = "(1 + 0.2 * x) * exp(-r^2 / 2)"


@pytest.fixture
def both(monkeypatch, world):
    """Gives the number of axes that were folded in each stretch of steps."""
    monkeypatch.setattr(space, "LEAST_SHARE", dict.fromkeys((1, 2, 3), 4))
    advance, folds = split.Split._advance, []

    def counted(self, u, begin, end, steps, pace):
        folds.append(sum(plane is not None for plane in pace.planes))
        advance(self, u, begin, end, steps, pace)

    def compare(grid, trap, gas=(), /, **evolve):
        case = {"grid": grid, "trap": trap, "gas": {"particles": 1, "g": 5, **dict(gas)}}
        case["evolve"] = {"duration": 0.3, "every": 0.3, "step": 0.02, **evolve}
        monkeypatch.setattr(mirrors, "LEAST_POINTS", np.inf)
        whole = parsob.solve(case).last()[1]
        monkeypatch.setattr(mirrors, "LEAST_POINTS", 0)
        monkeypatch.setattr(split.Split, "_advance", counted)
        halved = parsob.solve(case).last()[1]
        apart = world.bcast(world.rank or np.linalg.norm(halved - whole) / np.linalg.norm(whole))
        assert apart < 1e-7
        return folds

    return compare


@pytest.mark.parametrize("boundary", ["wall", "natural", "periodic"])
@pytest.mark.parametrize("points", [[18, 16, 14], [18, 15, 13], [24, 21]], ids=str)
def test_a_cloud_that_fills_its_box(both, boundary, points):
    shift = [0, *(-2.5 / n * (boundary == "natural") for n in points[1:])]
    grid = {"points": points, "half_width": 2.5, "boundary": boundary, "center": -np.array(shift)}
    trap = {"potential": "(x - 0.3)^2 + r^2 / 2", "box": True}
    folds = both(grid, trap, imprint="1 + 0.3 * i * y^2")
    assert set(folds) == {len(points) - 1}


def test_a_released_mixture_in_a_frame_that_stretches(both):
    gas = {"particles": [1, 2], "g": [[5, 1], [1, 4]], "mass": [1, 2]}
    after = {"duration": 2, "every": 2, "loss": 0.1, "accuracy": 1e-3, "trap": {"frequencies": 0}}
    assert set(both({}, {"frequencies": [1, 2]}, gas, **after)) == {1}


@pytest.mark.parametrize(
    "evolve",
    [
        {"imprint": "1 + 1e-11 * y"},
        {"start": f"{START} * (1 + 1e-11 * y)"},
        {"trap": {"potential": "r^2 / 2 + 1e-9 * y"}},
        {"trap": {"potential": "r^2 / 2 + y * (t > 0.1)"}},
        {"gas": {"g": "5 + tanh(y)"}},
        {"absorber": "exp(y - 4)"},
    ],
    ids=str,
)
def test_whatever_breaks_the_symmetry_is_kept(both, evolve):
    grid = {"points": [40, 40], "half_width": 7}
    assert set(both(grid, {"potential": "r^2 / 2"}, **evolve)) == {0}


def test_a_growing_box_may_meet_what_breaks_it(both):
    after = {"potential": "(x^2 + 0.1 * y^2) / 2 + max(y - 9, 0)^4"}
    evolve = {"duration": 3, "every": 3, "accuracy": 1e-3, "start": START, "trap": after}
    folds = both({"dimension": 2}, {}, **evolve)
    assert (folds[0], folds[-1]) == (1, 0)
