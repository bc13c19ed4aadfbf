"""The Python interface, on however many ranks run these tests."""

import contextlib
import gc
import resource
from pathlib import Path

import numpy as np
import pytest

import parsob

pytestmark = pytest.mark.mpi


def case(g=0.0, points=(48, 41), **trap):
    return {
        "grid": {"points": list(points), "half_width": 6.0},
        "trap": trap or {"frequencies": [1, 2]},
        "gas": {"particles": 3, "g": g},
    }


def test_a_function_as_the_trap_is_solved_saved_and_loaded(world, folder):
    import h5py

    shift = [0.5]
    state = parsob.solve(case(potential=lambda x, y: (x - shift[0]) ** 2 / 2 + 2 * y**2))
    shift[0] = 9.0  # too late to matter
    state.save(folder / "out.h5")
    loaded = parsob.load(folder / "out.h5")
    loaded.save(folder / "out.h5")
    assert loaded.summary == state.summary
    assert state.chemical_potential == pytest.approx(1.5, rel=1e-5)
    u, again = state.gather(), loaded.gather()
    assert (u is None) == (again is None) == (world.rank > 0)
    x, y = np.ix_(*loaded.axes)
    for name in ("out.h5", "out.1.h5") if world.rank == 0 else ():
        exact = np.sqrt(3 * np.sqrt(2) / np.pi) * np.exp(-((x - 0.5) ** 2) / 2 - y**2)
        with h5py.File(folder / name) as file:
            assert np.array_equal(file["psi"][...], u) and np.array_equal(u, again)
            assert file["potential"][...] == pytest.approx((x - 0.5) ** 2 / 2 + 2 * y**2)
        assert u == pytest.approx(exact, abs=1e-4)


def test_a_rotating_mixture_keeps_its_axes(world, folder):
    mixture = case(points=(24, 21), frequencies=[1, 1.2], rotation=0.2)
    mixture["gas"] = {"particles": [4, 1], "g": [[1, 0.5], [0.5, 1]]}
    parsob.solve(mixture, output=folder / "out.h5")
    u = parsob.load(folder / "out.h5").gather()
    if world.rank == 0:
        assert (u.shape, u.dtype) == ((2, 24, 21), complex)
        assert (abs(u) ** 2).sum(axis=(1, 2)) * (12 / 24) * (12 / 21) == pytest.approx([4, 1])


def test_a_part_of_the_world_solves_alone(world):
    part = world.Split(world.rank % 2)
    frequency = 1 + world.rank % 2
    state = parsob.solve(case(frequencies=[1, frequency]), comm=part)
    assert state.chemical_potential == pytest.approx((1 + frequency) / 2, rel=1e-5)
    assert state.ranks == part.size
    part.Free()
    with pytest.raises(parsob.InputError, match="freed"):
        state.gather()


def test_an_earlier_state_is_a_good_start():
    first = parsob.solve(case(g=30))
    second = parsob.solve(case(g=30), start=first)
    assert second.chemical_potential == pytest.approx(first.chemical_potential, rel=1e-8)
    assert len(second.history) < len(first.history) / 2


@pytest.mark.parametrize(
    ("raised", "expected"), [(KeyError, parsob.InputError), (MemoryError, parsob.MachineError)]
)
def test_an_error_on_one_rank_is_raised_on_all(world, raised, expected):
    def potential(x, y):
        if world.rank == world.size - 1:
            raise raised("just here")
        return x**2 + y**2

    with pytest.raises(expected, match="just here"):
        parsob.solve(case(potential=potential))
    assert parsob.solve(case()).status == "converged"


def test_ranks_with_different_cases_are_refused(world):
    if world.size > 1:
        with pytest.raises(parsob.InputError, match="different cases"):
            parsob.solve(case(g=world.rank))
    with pytest.raises(parsob.InputError, match="comm"):
        parsob.solve(case(), comm="world")


def test_repeated_solves_leave_no_communicator_behind(world):
    def next_handle():
        gc.collect()
        copies = [world.Dup() for _ in range(20)]  # they fill the gaps among the handles in use
        handles = [copy.py2f() for copy in copies]
        for copy in copies:
            copy.Free()
        return max(handles)

    line = case(g=1, points=[40], frequencies=[1])
    kept = [parsob.solve(line)]
    before = next_handle()
    kept += [parsob.solve(line) for _ in range(8)]
    assert next_handle() <= before


def wells(**solver):
    """An attractive cloud stays in the well that it starts in, so the answer shows the start."""
    return {
        "grid": {"points": [96], "half_width": 6.0},
        "trap": {"potential": "(x^2 - 9)^2 / 4 + 0.1 * x"},
        "gas": {"particles": 1, "g": -3},
        "solver": solver,
    }


def side(world, state):
    density = state.density()
    return world.bcast(None if world.rank else round(density @ state.axes[0] / density.sum()))


def test_every_kind_of_start_is_obeyed(world, folder):
    bump = np.exp(-((np.linspace(-6, 6, 96, endpoint=False) - 3) ** 2))
    right = parsob.solve(wells(start=bump))
    right.save(folder / "right.h5")
    assert (side(world, parsob.solve(wells())), side(world, right)) == (-3, 3)
    of_one_rank = parsob.load(folder / "right.h5", comm=world.Split(world.rank))
    for start in (1j * bump, right.gather(), folder / "right.h5", of_one_rank, "exp(-(x-3)^2)"):
        assert side(world, parsob.solve(wells(), start=start)) == 3


@pytest.mark.parametrize(
    ("start", "overrides", "named"),
    [
        (np.ones(95), {}, r"shape, \(96,\), got \(95,\)"),
        (np.full(96, np.nan), {}, "not finite"),
        (np.zeros(96), {}, "start"),
        (np.array(["a"] * 96), {}, "numbers"),
        (np.ones(96), {"grid.half_width": None}, "grid.half_width"),
        (3, {}, "got int"),
        ("gone.h5", {}, "gone.h5"),
        (None, {"g": 1}, "SECTION.KEY"),
        (None, {"gas": {"gg": 1}}, "did you mean gas.g"),
        (None, {"trap.constants.unused": 1}, "no formula uses"),
        (None, 7, "overrides"),
    ],
)
def test_bad_starts_and_overrides_are_named(start, overrides, named):
    with pytest.raises(parsob.InputError, match=named):
        parsob.solve(wells(), start=start, overrides=overrides)


def test_an_example_by_name_and_overrides_as_a_dict():
    # A soliton has μ = -(gN)²/8.
    state = parsob.solve("soliton", overrides={"gas": {"g": np.float64(-2)}, "Gas.Particles": 1})
    assert state.chemical_potential == pytest.approx(-0.5, rel=1e-5)
    given = case(points=[64], frequencies=[1])
    state = parsob.solve(given, overrides={"trap.frequencies": None, "trap.potential": np.square})
    assert state.chemical_potential == pytest.approx(0.5**0.5, rel=1e-5)
    assert given == case(points=[64], frequencies=[1])


def test_progress_is_called_for_each_step_and_can_end_the_solve(world, capsys):
    steps = []
    state = parsob.solve(case(g=5), progress=steps.append if world.rank == 0 else False)
    assert steps == (state.history if world.rank == 0 else []) and capsys.readouterr().err == ""

    def impatient(step):
        if step.stage == "newton" and world.rank == world.size - 1:
            raise LookupError("enough")

    with pytest.raises(LookupError, match="enough"):
        parsob.solve(case(g=5), progress=impatient)


@pytest.fixture(scope="module")
def rubidium():
    gas = {"species": "87Rb", "scattering_length": "100 a0", "particles": 100}
    return parsob.solve({"trap": {"frequencies": ["20 Hz"], "transverse": "2 kHz"}, "gas": gas})


def test_a_state_in_the_laboratorys_terms(world, rubidium):
    length = np.sqrt(1.054571817e-34 / (86.90918 * 1.660539e-27 * 2 * np.pi * 20))
    (x,), (microns,) = rubidium.axes, rubidium.axes_um
    assert microns == pytest.approx(1e6 * length * x, rel=1e-6)
    assert rubidium.g == pytest.approx(2 * (100 * 5.291772e-11 / length) * (2000 / 20), rel=1e-5)
    density, potential = rubidium.density(), rubidium.potential()
    assert (density is None) == (potential is None) == (world.rank > 0)
    if world.rank == 0:
        assert density.sum() * (x[1] - x[0]) == pytest.approx(100)
        assert potential == pytest.approx(x**2 / 2)
    assert "<th" in rubidium._repr_html_() and "verified</td>" in rubidium._repr_html_()


def test_a_state_exports_and_plots_and_is_saved_under_no_false_name(world, folder, rubidium):
    with pytest.raises(parsob.InputError, match="export"):
        rubidium.save(folder / "s.npy")
    with pytest.raises(parsob.InputError, match=".vti"):
        rubidium.export(folder / "s.h5")
    rubidium.export(folder / "s.npy")
    u, figure = rubidium.gather(), rubidium.plot(only="cuts")
    assert (figure is None) == (world.rank > 0)
    if world.rank == 0:
        assert np.array_equal(np.load(folder / "s.npy"), u)
        assert [path.name for path in folder.iterdir()] == ["s.npy"]
        assert figure.axes[0].lines[0].get_xdata()[0] == pytest.approx(rubidium.axes_um[0][0])
        assert figure._repr_png_().startswith(b"\x89PNG")


def test_a_sweep(world, folder, monkeypatch):
    monkeypatch.chdir(folder)
    line = case(points=[64], frequencies=[1])
    with pytest.warns(RuntimeWarning) if world.rank == 0 else contextlib.nullcontext():
        rows = parsob.sweep(line, {"trap.frequencies": np.array([[1], [np.nan], [2]])})
    assert [row["status"] for row in rows] == ["converged", "failed", "converged"]
    assert [row["chemical_potential"] for row in rows[::2]] == pytest.approx([0.5, 1], rel=1e-5)
    world.Barrier()
    assert list(folder.iterdir()) == []
    world.Barrier()
    first = parsob.sweep(line, "gas.g=1", output="t.csv")
    again = parsob.sweep(line, {"gas.g": [2, 1.0]}, output="t.csv", resume=True)
    assert [row["gas.g"] for row in again] == [2, 1] and again[1] == first[0]


def test_an_allocation_that_fails_in_petsc_on_one_rank_is_raised_on_all(world):
    """The limit falls after the forecast of memory has passed the grid."""
    limits = resource.getrlimit(resource.RLIMIT_AS)

    def squeeze(step):
        if world.rank == world.size - 1:
            used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
            resource.setrlimit(resource.RLIMIT_AS, (used + 2**22, limits[1]))

    try:
        with pytest.raises(parsob.MachineError, match="Out of memory"):
            parsob.solve(overrides={"grid.points": [96] * 3}, progress=squeeze)
    finally:
        resource.setrlimit(resource.RLIMIT_AS, limits)
    assert parsob.solve(case()).status == "converged"


def test_ranks_agree_though_an_all_reduce_does_not(world):
    from parsob.grid.traffic import agreed, reduced

    class Uneven(type(world)):
        def Allreduce(self, send, receive, **options):
            super().Allreduce(send, receive, **options)
            receive *= 1 + 2**-52 * self.rank

    total = reduced(Uneven(world), np.array([0.1 * (1 + world.rank)]))[0]
    assert len(set(world.allgather((total, agreed(world, 1 + 2**-52 * world.rank))))) == 1
    assert total == pytest.approx(0.05 * world.size * (world.size + 1))


def test_a_motion_from_an_array_in_a_solve_and_in_a_sweep(world, folder, monkeypatch):
    """A displaced ground state swings as cos t."""
    monkeypatch.chdir(folder)
    x = np.linspace(-8, 8, 64, endpoint=False)
    swing = case(points=[64], frequencies=[1])
    swing["grid"]["half_width"] = 8
    swing["evolve"] = {
        "duration": 1,
        "every": 0.5,
        "frames": 1,
        "start": np.exp(-((x - 1) ** 2) / 2),
    }
    state = parsob.solve(swing)
    assert state.rows["center_of_mass"].ravel() == pytest.approx(np.cos([0, 0.5, 1]), abs=1e-4)
    (axis,), u = state.last()
    state.export("film.pvd")
    if world.rank == 0:
        assert axis @ abs(u) ** 2 / (abs(u) ** 2).sum() == pytest.approx(np.cos(1), abs=1e-4)
        assert len(list(folder.glob("film_frames/*.vti"))) == 2
    (row,) = parsob.sweep(swing, {"evolve.duration": [2]})
    assert row["evolution.center_of_mass.x"] == pytest.approx(np.cos(2), abs=1e-4)
