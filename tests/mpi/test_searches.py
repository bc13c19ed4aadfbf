"""The search among minima: its coarse space, its race, and its teams of ranks."""

from unittest.mock import Mock

import numpy as np
import pytest
from hypothesis import strategies as st
from internals import Bench
from mpi4py import MPI
from problems import case, draws, solve
from pytest import approx

import parsob
from parsob.case import load_case
from parsob.grid.splines import AxisSplines, Shapes, Splines
from parsob.ground.run import Run
from parsob.ground.starts import teams
from parsob.ground.starts.trials import Trials
from parsob.ground.starts.vortex_arrays import VortexArrays
from parsob.minimise import pattern_metric
from parsob.minimise.soft_modes import SoftModes
from parsob.runtime.startup import start_mpi

PAIR = ("(x^2 + 1.5*y^2) / 2", [36, 33], 6, [[100, 150], [150, 90]], [1, 0.6])
LATTICE = ("r^2 / 2", [72, 72], 7.5, 300)


@pytest.mark.parametrize("points", [[150], [13, 140], [9, 21, 17]])
def test_sums_over_splines_against_einsum(points):
    for each in draws(st.tuples(st.sampled_from(["wall", "periodic"]), st.integers(0, 99)), 4):
        check_splines(points, *each)


def check_splines(points, boundary, seed):
    rng = np.random.default_rng(seed)
    with Bench(case("0", points, 3, [[1, 2], [2, 1]], [1, 1], boundary=boundary)) as bench:
        grid, cells = bench.grid, rng.integers(1, 5, len(points)).tolist()
        shapes, splines = Shapes(grid, 3), Splines(grid, [(-2, 2.5)] * len(points), cells)
        # Sparse, so that rows begin and end with zeros, which the kernels skip.
        w = rng.integers(-9, 9, (3, *bench.shape)) * (rng.random((3, *bench.shape)) < 0.03)
        shapes.values[...] = w[(..., *grid.block)]
        shapes.trim()
        basis = np.ones((1, 1))
        for axis, count in zip(grid.axes, cells, strict=True):
            along = AxisSplines(axis, axis.coordinates(np.arange(axis.size)), (-2, 2.5), count)
            assert along.values.sum(axis=0) == approx(1)
            basis = np.kron(basis, along.values)
        w, y = w.reshape(3, 2, -1), rng.normal(size=bench.shape)
        vector, amounts = bench.vector(y), rng.normal(size=(3, splines.count))
        sums = grid.sum(splines.sums(shapes, vector.array_r))
        assert sums == approx(np.einsum("afp,jp,fp->aj", w, basis, y.reshape(2, -1)), abs=1e-9)
        splines.add(shapes, amounts, vector.array)
        added = np.einsum("afp,jp,aj->fp", w, basis, amounts).reshape(y.shape)
        assert bench.whole(vector) == approx(y + added, abs=1e-9)


def test_the_coarse_solve_is_symmetric_and_positive():
    """Else conjugate gradients would prove nothing in the check for a minimum."""
    rng = np.random.default_rng(0)
    with Bench(case(*LATTICE, rotation=0.7)) as bench:
        x, y = np.ix_(*(axis.coordinates(np.arange(axis.size)) for axis in bench.grid.axes))
        core = (x + 1j * y - 1) / np.hypot(0.5, np.hypot(x - 1, y))
        u = core * np.exp(-(x * x + y * y) / 16)  # no minimum, so it needs a shift
        bench.vector([u.real, u.imag]).copy(bench.state.u)
        bench.state.settle()
        soft = SoftModes(bench.state, flows=True)
        soft.follow()
        soft.assemble()
        soft.factor(1e-7)
        probes = [bench.vector(rng.normal(size=bench.shape)) for _ in range(4)]
        solved = [bench.vector() for _ in probes]
        for r, z in zip(probes, solved, strict=True):
            soft.add(r, z)
        matrix = np.array([[r.dot(z) for z in solved] for r in probes])
    assert matrix == approx(matrix.T, rel=1e-8)
    assert np.linalg.eigvalsh(matrix).min() > 0


@pytest.mark.one_rank
def test_the_coarse_space_saves_iterations_and_changes_no_result(monkeypatch):
    def run():
        ring = " * ".join(f"(x + i*y - 1.9 * exp({k} * 2*pi*i / 6 + 0.1*i))" for k in range(6))
        start = f"(x + i*y) * {ring} * exp(-r^2 / 8) / (2 + r^2)^3.5"
        state = solve("(x^2 + 1.05*y^2) / 2", *LATTICE[1:], rotation=0.65, start=start)
        return state.energy, state.iterations["descent"] + state.iterations["linear"]

    energy, iterations = run()
    monkeypatch.setattr(pattern_metric.PatternMetric, "adapt", lambda self: None)
    plain_energy, plain_iterations = run()
    assert energy == approx(plain_energy, abs=1e-8)
    assert iterations < 0.8 * plain_iterations  # about half, as rounding steers the path


@pytest.mark.one_rank
def test_starts_that_linger_near_a_saddle_are_not_given_up():
    """Three components meet at a point, 0.006 below the best layers. Only shells and sandwiches
    that slide off their symmetry get there, or sectors.
    """
    g = [[500, 700, 650], [700, 480, 720], [650, 720, 520]]
    state = solve("(x^2 + 1.69*y^2) / 2", [54, 46], [8, 6.5], g, [1, 0.8, 0.5])
    levels = {row["start"]: row["energy_per_particle"] for row in state.search}
    layers = min(level for name, level in levels.items() if name.startswith("layers along x"))
    assert state.energy_per_particle < layers - 0.004
    winners = {name.split()[0] for name, level in levels.items() if level < layers - 0.004}
    assert winners >= {"shells,", "sandwich", "sectors,"}


def test_teams_find_what_one_rank_finds(world, monkeypatch):
    counts = []
    work = teams.Teams.work

    def counted(self, *args):
        counts.append(self._count)
        work(self, *args)

    monkeypatch.setattr(teams.Teams, "work", counted)
    shared, alone = solve(*PAIR), solve(*PAIR, comm=MPI.COMM_SELF)
    assert max(counts, default=1) == world.size
    assert shared.energy == approx(alone.energy, abs=1e-9)
    levels = [{r["start"]: r["energy_per_particle"] for r in s.search} for s in (shared, alone)]
    assert levels[0] == approx(levels[1], abs=1e-4)


def test_an_error_in_one_team_ends_all(world, monkeypatch):
    if world.size > 1 and world.rank == world.size - 1:
        monkeypatch.setattr(teams, "minimise", lambda *args: np.empty(2**55))
    elif world.size == 1:
        monkeypatch.setattr("parsob.ground.run.minimise", lambda *args: np.empty(2**55))
    with pytest.raises(parsob.MachineError, match="memory"):
        solve(*PAIR)


@pytest.mark.parametrize("rotation", [0, 0.1])
def test_the_searchs_grids_hold_a_spinors_waves(rotation):
    """The coupling gives waves of k = 6 along x, though the gas alone would need few points."""
    document = case("r^2 / 2", [160, 160], 6, 5, rotation=rotation)
    document["spin"] = {"total": 0.5, "field": [1, 0, 0], "orbit": [[0, 0, 12], [0, 0, 0]]}
    with Run(load_case(document), start_mpi(), Mock(), None) as run:
        run.aim(run.site.mesh)
        trials = Trials(run, None)
        if rotation:
            VortexArrays(trials)
        assert run.model.wavenumbers[0] == approx(6, rel=0.01)
        assert all(6 * axes[0].spacing <= 1.3 for axes in trials.grids)
        assert trials.grids[0][1].spacing > run.space.mesh.spacing[1]
