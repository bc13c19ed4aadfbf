"""The convolution of an array that is even along all its axes, on the upper half of each.

Its transforms are sums of cosines. As matrices they skip the padding's zeros, and up to some
hundreds of points they are as quick as fast transforms.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from mpi4py import MPI

from parsob.grid.convolution import Kernel, Move
from parsob.grid.owner import Owner
from parsob.grid.padding import PaddedAxis
from parsob.runtime.blocks import shape_of
from parsob.runtime.collective import together
from parsob.solution import Block

_CACHED = 2**14  # modes in a batch of planes


class MirrorConvolution(Owner):
    """For 2D and 3D. `axes` are the whole ones, and `block` is a part of their upper halves.

    A point on a mirror's plane brings half of its density, as on a mirrored `Axis`.
    """

    def __init__(
        self, comm: MPI.Comm, axes: Sequence[PaddedAxis], block: Block, kernel: Kernel
    ) -> None:
        *self._across, self._last = cosines = [_cosines(axis) for axis in axes]
        *others, (modes, size) = (each.shape for each in cosines)
        halves, last = [n for _, n in others], len(others)
        self._to_lines = self.keep(Move(comm, block, [*halves, size], [last], float))
        rolled = (slice(0, modes), *self._to_lines.block[:-1])
        self._to_planes = self.keep(Move(comm, rolled, [modes, *halves], range(1, last + 1), float))
        own = self._to_planes.block[0]
        index = [*(np.arange(m) for m, _ in others), np.arange(own.start, own.stop)]
        with together(comm):
            self._rolled = np.empty(shape_of(rolled))
            self._multiplier = np.empty([index[-1].size, *(m for m, _ in others)])
            if self._multiplier.size:
                kernel.transform(axes, index, multiplier := np.moveaxis(self._multiplier, 0, -1))
                # Each mode stands for its negative too, and each point for its image.
                weights = (
                    np.where(2 * k % axis.padded, 4, 2) / axis.padded
                    for axis, k in zip(axes, index, strict=True)
                )
                *across, along = np.ix_(*weights)
                multiplier *= math.prod(across)
                multiplier *= along

    def __call__(self, density: np.ndarray, out: np.ndarray) -> None:
        """Both are C-contiguous, and they may be one array."""
        (modes, size), rolled = self._last.shape, self._rolled
        count = rolled.size // modes
        lines = self._to_lines.forward(density).reshape(count, size)
        np.matmul(self._last, lines.T, out=rolled.reshape(modes, count))
        planes = self._to_planes.forward(rolled)
        batch = max(_CACHED // math.prod(self._multiplier.shape[1:]), 1)
        for at in range(0, len(planes), batch):
            self._convolve(planes[at : at + batch], self._multiplier[at : at + batch])
        self._to_planes.backward(rolled)
        lines = self._to_lines.place(out).reshape(count, size)
        np.matmul(rolled.reshape(modes, count).T, self._last, out=lines)
        self._to_lines.backward(out)

    def _convolve(self, planes: np.ndarray, multiplier: np.ndarray) -> None:
        *slow, fast = self._across
        spectrum = (slow[0] @ planes if slow else planes) @ fast.T
        spectrum *= multiplier
        planes[...] = slow[0].T @ (spectrum @ fast) if slow else spectrum @ fast


def _cosines(axis: PaddedAxis) -> np.ndarray:
    """[mode, point]. An axis of even size has its mirror between two points."""
    twice = np.arange(1 - axis.size % 2, axis.size, 2)
    half_turns = np.outer(np.arange(axis.padded // 2 + 1), twice) % (2 * axis.padded)
    return np.cos(math.pi / axis.padded * half_turns)
