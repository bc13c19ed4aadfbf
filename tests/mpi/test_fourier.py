"""Distributed transforms against NumPy's, and against matrices of the second difference."""

import numpy as np
import pytest
from mpi4py import MPI

from parsob.grid.axis import Axis
from parsob.grid.fourier import LongLine, Transform
from parsob.grid.grid import Grid
from parsob.grid.layout import layout
from parsob.grid.lines import Lines

WORLD = MPI.COMM_WORLD


def noise(*shape):
    return np.random.default_rng(0).normal(size=(*shape, 2)).view(complex)[..., 0]


def test_a_rank_that_idles_has_no_lines_to_write():
    assert not Lines(np.zeros((2, 0), complex), 1, Axis("wall", 8, 0.0, 1.0, 8)).starts.size


@pytest.mark.parametrize("n", [4, 60, 77, 13])
def test_a_long_line_has_numpys_transform(n):
    whole = noise(2, n)
    with LongLine(WORLD, n, (2,)) as line:
        line.values[...] = whole[(..., *line.block)]
        line.forward()
        assert np.allclose(line.spectrum, np.fft.fft(whole)[:, line.numbers], 0, 1e-12)
        assert WORLD.allreduce(line.numbers.size) == n
        line.backward()
        assert np.allclose(line.values / line.gain, whole[(..., *line.block)], 0, 1e-13)


@pytest.mark.parametrize(
    "cells",
    [
        {"wall": 18},
        {"natural": 15},
        {"periodic": 12},
        {"natural": 7, "wall": 6},
        {"wall": 5, "periodic": 7, "natural": 6},
    ],
)
def test_the_second_difference_is_diagonal_in_the_spectrum(cells):
    axes = tuple(Axis(boundary, n, 0.0, 1.0, n) for boundary, n in cells.items())
    sizes = tuple(axis.size for axis in axes)
    whole = noise(2, *sizes)
    expected = np.zeros_like(whole)
    for a, axis in enumerate(axes):
        for shift in (-1, 1):
            index, sign = axis.fold(np.arange(axis.size) + shift)
            neighbour = np.moveaxis(np.moveaxis(whole, a + 1, -1)[..., index] * sign, -1, a + 1)
            expected += (a + 1) * (neighbour - whole)
    with Grid(WORLD, axes, 4, layout(sizes, WORLD.size)) as grid, Transform(grid, 2) as transform:
        transform.values[...] = whole[(..., *grid.block)]
        transform.forward()
        symbols = [(a + 1) * (2 * np.cos(angle) - 2) for a, angle in enumerate(transform.angles)]
        transform.spectrum *= sum(np.ix_(*symbols)) / transform.gain
        transform.backward()
        assert np.allclose(transform.values, expected[(..., *grid.block)], 0, 1e-12)
