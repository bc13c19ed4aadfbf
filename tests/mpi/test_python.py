"""The Python interface, on however many ranks run these tests."""

import gc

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
