"""Acts on the long waves of a field that is cut into slabs, and transforms no others.

A few planes at a time go through both of their transforms while they are in the cache. Only the
lines along x that are wanted then pass between the ranks.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from parsob.grid.axis import Axis
from parsob.grid.extension import Extension
from parsob.grid.grid import Grid
from parsob.grid.lines import TILE, plan, pyfftw, tile_width
from parsob.grid.owner import Owner
from parsob.grid.pencils import Redistribution, block_of
from parsob.kernels import native
from parsob.runtime.collective import together

_NO_AXIS = Extension(Axis("periodic", 1, 0.0, 1.0, 1))


def is_in_slabs(grid: Grid) -> bool:
    return len(grid.axes) > 1 and math.prod(grid.layout[1:]) == 1


class _Stage:
    """The transform of [outer, axis, inner], for the first and last few of `inner` alone."""

    def __init__(
        self, outer: int, axis: Extension, inner: int, kept: tuple[int, int], points: int
    ) -> None:
        self.shape = np.array([axis.size, axis.period, *axis.reflection, inner, *kept], np.int64)
        self.unfold = partial(native.unfold_lines, self.shape, *axis.sources())
        size = (outer, axis.period, sum(kept))
        self.line, self.spectrum, self.change = (
            pyfftw.zeros_aligned(size, complex) for _ in range(3)
        )
        self.forward = plan(self.line, self.spectrum, 1, "FORWARD", points).execute
        self.backward = plan(self.change, self.line, 1, "BACKWARD", points).execute
        self.line[...] = self.change[...] = 0


class Band(Owner):
    """`wanted` marks lines among the `distinct_modes` of the axes after the first. Collective.

    `modes` has this rank's lines, [axis after the first, tile, line], with mode 0 as padding.
    """

    def __init__(self, grid: Grid, axes: Sequence[Extension], wanted: np.ndarray) -> None:
        self.wanted, comm, points = wanted, grid.comm, grid.points
        x, y, z = (axes[0], *[_NO_AXIS] * (3 - len(axes)), *axes[1:])
        self._rows, wanted = y.size, wanted.reshape(y.period, z.period)
        self._depth = depth = int(np.clip(TILE // wanted.size, 1, max(grid.shape[0], 1)))
        ky, kz = np.nonzero(wanted)
        first = min(2 * (kz[2 * kz <= z.period].max() // 2 + 1), z.period)
        last = min(
            2 * math.ceil((z.period - kz[kz >= first].min(initial=z.period)) / 2),
            z.period - first,
        )
        self._places = ky * (first + last) + np.where(kz < first, kz, kz - z.period + first + last)
        self._weights = np.full(ky.size, 1 / (wanted.size * x.period * x.period / x.axis.cells))
        for k, axis in ((ky, y), (kz, z)):
            self._weights[2 * k % axis.period == 0] /= 1 + abs(axis.reflection[1])  # its own image

        width = tile_width(x.period, -(-ky.size // grid.ranks))
        tiles = -(-ky.size // width)
        slab = (slice(0, tiles), grid.block[0], slice(0, width))
        whole = block_of((tiles, x.size, width), (min(grid.ranks, tiles), 1, 1), comm.rank)
        modes = np.zeros((2, tiles * width), int)
        modes[:, : ky.size] = ky, kz
        self.modes = modes.reshape(2, tiles, width)[3 - len(grid.axes) :, whole[0]]
        self._move = self.keep(Redistribution(comm, slab, whole)) if grid.ranks > 1 else None
        with together(comm):
            self._z = _Stage(depth * y.size, z, 1, (1, 0), points)
            self._y = _Stage(depth, y, z.period, (first, last), points)
            self._x = _Stage(1, x, width, (width, 0), points)
            self._lines = self._tiles = np.zeros((tiles, grid.shape[0], width), complex)
            if self._move:
                self._tiles = np.zeros(self._move.target_shape, complex)
        self._packing = np.array([ky.size, self._y.change[0].size, grid.shape[0], width], np.int64)

    def apply(
        self, u: np.ndarray, rest: np.ndarray, change: Callable[[int, np.ndarray, np.ndarray], None]
    ) -> None:
        """u becomes `rest` times itself, plus the waves that `change` makes of its own.

        That gets a tile's number, its spectra [mode of x's whole period, line], and where to write.
        """
        x, y, z, rows = self._x, self._y, self._z, self._rows
        packing, places, lines = self._packing, self._places, self._lines
        parts = [(k, u[k : k + self._depth]) for k in range(0, len(u), self._depth)]
        for k, part in parts:
            z.unfold(len(part) * rows, part, z.line)
            z.forward()
            y.unfold(len(part), z.spectrum, y.line)
            y.forward()
            native.pack_lines(packing, k, len(part), places, self._weights, y.spectrum, lines)
        if self._move:
            self._move.forward(lines, self._tiles)
        for number, tile in enumerate(self._tiles if self._tiles.size else ()):
            x.unfold(1, tile, x.line)
            x.forward()
            change(number, x.spectrum, x.change)
            x.backward()
            native.fold_lines(x.shape, 1, None, x.line, tile)
        if self._move:
            self._move.backward(self._tiles, lines)
        for k, part in parts:
            native.unpack_lines(packing, k, len(part), places, lines, y.change)
            y.backward()
            native.fold_lines(y.shape, len(part), None, y.line, z.change)
            z.backward()
            native.fold_lines(z.shape, len(part) * rows, rest, z.line, part)
