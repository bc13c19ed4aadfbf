"""Further groups of a result, and files of one group, on however many ranks run these tests."""

import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import parsob
from parsob.mesh import Mesh
from parsob.runtime.blocks import share, whole
from parsob.solution import Field, Group
from parsob.storage.stored import FileField, open_shared, stored_groups

pytestmark = pytest.mark.mpi

RESULT = Path(__file__).parents[1] / "data" / "format1_result.h5"
MESH = Mesh((2, 7), (1.0, 3.5), (0.0, 0.5), ("periodic", "periodic"))
VALUES = np.arange(5 * 2 * 2 * 7).reshape(10, 2, 7) * (1 + 2j)
TABLES = {"time": np.arange(3.0), "rms": np.arange(6.0).reshape(3, 2)}


@pytest.fixture
def group(world):
    """Spread over the last axis, which is not how it is written."""
    block = share(MESH.points[::-1], world.rank, world.size)[::-1]
    u = Field(MESH, block, VALUES[(..., *block)])
    v = Field(MESH, block, u.values.real)
    return Group({"u": u, "v": v}, {"mode": 5, "component": 2}, TABLES, {"step": 0.5})


@pytest.fixture
def state(world, group):
    plain = parsob.load(RESULT, comm=world)
    record = replace(plain._record, groups={"modes": group, "rows": Group({}, tables=TABLES)})
    return parsob.State(world, record, plain._field, None)


@pytest.mark.parametrize("io", ["auto", "serial"])
def test_groups_outlive_save_load_and_save(world, folder, state, io, monkeypatch):
    import h5py

    monkeypatch.setenv("PARSOB_IO", io)
    state.save(folder / "one.h5")
    parsob.load(folder / "one.h5", comm=world).save(folder / "two.h5")
    with h5py.File(folder / "two.h5") as file:
        assert np.array_equal(file["modes/u"], VALUES.reshape(5, 2, 2, 7))
        assert np.array_equal(file["modes/v"], VALUES.real.reshape(5, 2, 2, 7))
        assert [axis[0].name for axis in file["modes/u"].dims][1:3] == [
            "/modes/component",
            "/modes/x",
        ]
        assert file["modes/y"][...].tolist() == [-3, -2, -1, 0, 1, 2, 3]
        assert np.array_equal(file["rows/rms"], TABLES["rms"])
    with open_shared(folder / "two.h5", world) as result:
        modes = stored_groups(world, result)["modes"]
        assert (modes.notes, modes.fields["u"].mesh) == ({"step": 0.5}, MESH)
        assert np.array_equal(modes.fields["u"].read(whole(MESH.points)), VALUES)


@pytest.mark.parametrize("name", ["modes/v", "modes/time", "modes/y", "rows/rms"])
def test_damage_in_a_group_is_noticed(world, folder, state, name):
    import h5py

    state.save(folder / "one.h5")
    if world.rank == 0:
        with h5py.File(folder / "one.h5", "r+") as file:
            file[name][(-1,) * file[name].ndim] += 1
    world.Barrier()
    with pytest.raises(parsob.InputError, match=f"checksum of `{name}`"):
        parsob.load(folder / "one.h5", comm=world)


def test_a_state_of_one_rank_pickles_and_any_other_says_why_not(world, folder, state):
    if world.size > 1:
        with pytest.raises(parsob.InputError, match="only one rank's share"):
            pickle.dumps(state)
        return
    pickle.loads(pickle.dumps(state)).save(folder / "one.h5")
    back = parsob.load(folder / "one.h5")
    assert back.summary == state.summary and np.array_equal(back.gather(), state.gather())
    assert np.array_equal(back._record.groups["modes"].fields["u"].values, VALUES)


def test_a_group_in_a_file_of_its_own(world, folder, group):
    from parsob.storage.group_file import open_group_file, write_group_file

    write_group_file(folder / "frame.h5", world, group)
    with open_group_file(folder / "frame.h5") as file:
        assert np.array_equal(file.group.fields["v"].read(whole(MESH.points)), VALUES.real)
        assert file.group.tables["time"].tolist() == [0, 1, 2]
    with open_group_file(folder / "frame.h5", world) as file:
        assert np.array_equal(FileField(world, file, "u").read(whole(MESH.points)), VALUES)
    with pytest.raises(parsob.InputError, match="not a field that"), open_group_file(RESULT):
        pass


def test_through_rank_0_each_rank_is_asked_only_for_its_own_slabs(world, folder, monkeypatch):
    """So the work of a write is that of its slabs, and not that times the number of ranks."""
    from parsob.storage.group_file import open_group_file, write_group_file

    monkeypatch.setenv("PARSOB_IO", "serial")
    monkeypatch.setattr("parsob.storage.fill.SLAB_POINTS", 7)
    values, asked = np.arange(42.0).reshape(1, 6, 7), []

    class Counted:
        mesh = replace(MESH, points=(6, 7))

        def read(self, block):
            asked.append(block)
            return values[(..., *block)]

    write_group_file(folder / "u.h5", world, Group({"u": Counted()}))
    assert len(asked) == 2 + -(-6 // world.size)  # the first two learn its type and its layers
    with open_group_file(folder / "u.h5") as file:
        assert np.array_equal(file.group.fields["u"].read(whole((6, 7))), values)
