"""The result file: what plain h5py sees, and what parsob says of a damaged one."""

import json
import os
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import parsob
from parsob.case import from_toml
from parsob.runtime.blocks import shape_of, slabs, whole
from parsob.storage import checksum
from parsob.storage.atomic import atomic_write

RESULT = Path(__file__).parent / "data" / "format1_result.h5"


@pytest.fixture
def copy(tmp_path):
    return Path(shutil.copy(RESULT, tmp_path / "copy.h5"))


def refusal(path):
    before = path.read_bytes()
    with pytest.raises(parsob.InputError, match=path.name) as caught:
        parsob.load(path)
    assert path.read_bytes() == before
    return str(caught.value)


def test_plain_h5py_reads_what_is_saved(tmp_path):
    state = parsob.load(RESULT)
    state.save(tmp_path / "again.h5")
    with h5py.File(tmp_path / "again.h5") as file:
        assert np.array_equal(file["psi"][...], state.gather())
        assert [axis[0].name for axis in file["psi"].dims] == ["/x", "/y"]
        assert file["y"][...] == pytest.approx(-8 + 16 * np.arange(57) / 57)
        assert from_toml(file.attrs["case"])["solver"]["tolerance"] == 1e-8
        assert json.loads(file.attrs["summary"]) == state.summary
        assert file.attrs["format_version"] == 1
        assert file.attrs["parsob_version"] == parsob.__version__


@pytest.mark.parametrize(("keep", "cause"), [(0, "empty"), (5, "truncated"), (-1, "truncated")])
def test_a_truncated_file(copy, keep, cause):
    copy.write_bytes(RESULT.read_bytes()[:keep])
    assert cause in refusal(copy)


def test_a_foreign_file(copy):
    h5py.File(copy, "w").close()
    assert "not a parsob result" in refusal(copy)


def test_a_newer_file(copy):
    with h5py.File(copy, "r+") as file:
        file.attrs["format_version"] = 2
    assert "newer" in refusal(copy)


def test_a_changed_value(copy):
    with h5py.File(copy, "r+") as file:
        file["psi"][30, 30] = np.nextafter(file["psi"][30, 30], 0)
    assert "checksum of `psi`" in refusal(copy)


def test_damage_anywhere_is_refused_or_harmless(python, copy):
    program = """
import random, sys, parsob
good = open(sys.argv[1], "rb").read()
def contents(state):
    return state.summary, state.case, state.history, state.gather().tobytes()
expected, chance, refused = contents(parsob.load(sys.argv[1])), random.Random(0), 0
for trial in range(int(sys.argv[2])):
    bad, place = bytearray(good), chance.randrange(len(good))
    if trial % 2:
        bad[place] ^= 1 << chance.randrange(8)
    else:
        bad[place : place + 64] = bytes(len(bad[place : place + 64]))
    with open(sys.argv[1], "wb") as file:
        file.write(bad)
    try:
        assert contents(parsob.load(sys.argv[1])) == expected, place
    except parsob.InputError:
        refused += 1
print(refused)
"""
    run = python(program, copy, 300, timeout=60)  # apart, since HDF5 itself could crash or hang
    assert run.returncode == 0, run.stderr
    assert int(run.stdout) > 150


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.lists(st.integers(1, 7), min_size=1, max_size=4), st.integers(1, 50), st.booleans())
def test_the_checksum_is_the_documented_sum_over_any_tiling(shape, limit, is_complex):
    values = np.random.default_rng(0).normal(size=shape) * (1 + 2j if is_complex else 1)
    words = values.ravel().view(np.uint64).tolist()
    expected = sum((w ^ w >> 32) * (2 * p + 1) for p, w in enumerate(words)) % 2**64
    parts = list(slabs(whole(shape), limit))
    assert max(np.prod(shape_of(part)) for part in parts) <= limit
    assert sum(checksum.of_block(values[part], part, shape) for part in parts) % 2**64 == expected


def test_a_failed_write_leaves_the_old_file_and_nothing_else(copy):
    with pytest.raises(parsob.MachineError, match="copy.h5: No space"), atomic_write(copy) as draft:
        draft.write_text("half")
        raise OSError(28, "full")
    assert os.listdir(copy.parent) == ["copy.h5"] and copy.read_bytes() == RESULT.read_bytes()


def test_a_file_system_without_locks_or_hard_links(copy, monkeypatch):
    def unsupported(*_):
        raise OSError(38, "Function not implemented")

    for name in ("fcntl.flock", "os.link"):
        monkeypatch.setattr(name, unsupported)
    parsob.load(copy).save(copy)
    assert sorted(os.listdir(copy.parent)) == ["copy.1.h5", "copy.h5"]
    assert parsob.load(copy).status == "converged"


def test_where_no_room_can_be_claimed_a_lost_write_is_noticed(copy, monkeypatch):
    state = parsob.load(copy)
    monkeypatch.setattr("parsob.storage.write.claim_room", lambda *_: False)
    state.save(copy.with_name("whole.h5"))
    store = h5py.Dataset.__setitem__
    monkeypatch.setattr(h5py.Dataset, "__setitem__", lambda d, at, new: store(d, at, 0 * new))
    with pytest.raises(parsob.MachineError, match="copy.h5: it does not read back"):
        state.save(copy, overwrite=True)
    assert copy.read_bytes() == RESULT.read_bytes()


def test_a_file_that_another_program_has_locked(python, copy):
    with h5py.File(copy, "r+"):
        run = python("import parsob; print(parsob.load('copy.h5').status)")
    assert run.stdout == "converged\n", run.stderr
