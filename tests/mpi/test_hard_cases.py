"""Cases in which a sound-looking answer would be wrong."""

import math

import numpy as np
import pytest
from mpi4py import MPI

import parsob

pytestmark = [pytest.mark.mpi, pytest.mark.filterwarnings("ignore::RuntimeWarning")]


def droplet(particles, half_width, boundary="wall"):
    grid = {"points": [24] * 3, "half_width": half_width, "boundary": boundary}
    return parsob.solve({"grid": grid, "gas": {"particles": particles, "g": -3, "lhy": 2.5}})


@pytest.mark.parametrize(
    "potential, mu",
    [("min(8*x^2, (x - 12)^2 / 2 + 1.2)", 1.7), ("min(8*x^2, 0.005 * (x - 40)^2 + 1.93)", 1.98)],
)
def test_an_automatic_box_holds_a_shallow_wide_well_beside_a_deep_tight_one(potential, mu):
    state = parsob.solve({"trap": {"potential": potential}, "gas": {"particles": 1, "g": 0}})
    assert state.chemical_potential == pytest.approx(mu, abs=2e-6)


def test_a_ring_is_the_trap_of_a_uniform_attractive_gas():
    grid = {"points": [64], "half_width": math.pi, "boundary": "periodic"}
    state = parsob.solve({"grid": grid, "gas": {"particles": 1, "g": -1}})
    assert state.chemical_potential == pytest.approx(-1 / (2 * math.pi))
    assert state.warnings == [] and state.error_estimate < 1e-7


@pytest.mark.one_rank
def test_a_box_does_not_bind_a_droplet_just_below_the_threshold():
    assert droplet(18.5, 10).status == "unbound"


@pytest.mark.one_rank
def test_natural_boundaries_do_not_draw_a_droplet_into_a_corner():
    assert droplet(100, 10, "natural").chemical_potential == pytest.approx(-0.309385, abs=1e-3)


@pytest.mark.parametrize("points", [24, 40, 48])
def test_the_estimate_covers_a_flat_top_pinned_by_the_grid(points):
    grid = {"points": [points], "half_width": 40}
    state = parsob.solve({"grid": grid, "gas": {"particles": 30, "g": -1, "quintic": 1}})
    assert abs(state.chemical_potential + 3 / 16) < 3 * state.error_estimate


@pytest.mark.parametrize("boundary", ["periodic", "wall"])
def test_a_smooth_array_is_not_rough_at_its_ends(tmp_path, boundary):
    path = MPI.COMM_WORLD.bcast(str(tmp_path / "lattice.npy"))
    if MPI.COMM_WORLD.rank == 0:
        np.save(path, 5 * np.sin(np.linspace(-math.pi, math.pi, 64, endpoint=False)) ** 2)
    MPI.COMM_WORLD.Barrier()
    grid = {"points": [64], "half_width": math.pi, "boundary": boundary}
    state = parsob.solve({"grid": grid, "trap": {"file": path}, "gas": {"particles": 10, "g": 1}})
    assert state.error_estimate < 1e-6


def test_a_pole_between_the_users_points_does_not_stop_the_solve():
    case = {"grid": {"points": [129, 129], "half_width": 8}, "gas": {"particles": 1, "g": 10}}
    singular = parsob.solve({**case, "trap": {"potential": "r^2 / 2 + sin(r) / r"}})
    regular = parsob.solve(
        {**case, "trap": {"potential": "r^2 / 2 + sin(r + 1e-12) / (r + 1e-12)"}}
    )
    assert singular.chemical_potential == pytest.approx(regular.chemical_potential, rel=1e-7)
    assert singular.error_estimate < 1e-5


@pytest.mark.one_rank
def test_a_vortex_pair_turns_against_the_grid_in_few_steps():
    case = {
        "grid": {"points": [110, 110], "half_width": 11},
        "trap": {"potential": "((x - 1)^2 + y^2) / 2", "rotation": 0.6},
        "gas": {"particles": 1, "g": 100},
        "solver": {"max_steps": 2000},
    }
    state = parsob.solve(case)
    assert (state.status, state.vortices) == ("converged", 2)
