"""Arrays arrive whole and in place, whichever way they are cut."""

import math

import numpy as np
import pytest
from mpi4py import MPI

from parsob.grid.layout import layout
from parsob.grid.pencils import Redistribution, block_of, pencil, pencil_layout

WORLD = MPI.COMM_WORLD


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("sizes", [(7, 5, 6), (1, 9, 2), (2, 11), (13,)])
def test_blocks_become_padded_pencils_and_return(sizes, dtype):
    whole = np.arange(1, 2 * math.prod(sizes) + 1).reshape(2, *sizes).astype(dtype)
    whole *= 1 + 2j if dtype is complex else 1
    source = block_of(sizes, layout(sizes, WORLD.size), WORLD.rank)
    for axis in range(len(sizes)):
        padded = np.concatenate([whole, 0 * whole], axis + 1)
        target = pencil(WORLD, padded.shape[1:], [axis] if len(sizes) > 1 else [])
        with Redistribution(WORLD, source, target, (2,), dtype) as move:
            there, back = np.zeros(move.target_shape, dtype), np.zeros(move.source_shape, dtype)
            move.forward(whole[(..., *source)].copy(), there)
            move.backward(there, back)
        assert np.array_equal(there, padded[(..., *target)])
        assert np.array_equal(back, whole[(..., *source)])


def test_pencils_use_more_ranks_than_there_are_planes():
    assert pencil_layout((96, 96, 48), 2, [2]) == (2, 1, 1)
    assert math.prod(pencil_layout((16, 16, 16), 64, [0])) == 64
    assert pencil_layout((16, 16, 16), 64, [1, 2]) == (16, 1, 1)
