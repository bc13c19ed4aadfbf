"""Fourier, sine and cosine transforms of complex fields that are spread over ranks, by FFTW.

All work in place on arrays that they own, and a forward and a backward one multiply by `gain`.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from mpi4py import MPI

from parsob.grid.axis import Axis
from parsob.grid.grid import Grid
from parsob.grid.lines import LARGEST_PLANE, Lines, Rows, period, pyfftw
from parsob.grid.owner import Owner
from parsob.grid.pencils import Redistribution, block_of, pencil_layout
from parsob.runtime.blocks import shape_of
from parsob.runtime.collective import together
from parsob.solution import Block


def aligned(comm: MPI.Comm, shape: Sequence[int]) -> np.ndarray:
    with together(comm):
        return pyfftw.zeros_aligned(tuple(shape), complex)


class LongLine(Owner):
    """The transform of [leading..., n], with n spread over `ranks` ranks, by default all.

    Fill `values`, which holds `block`; after `forward`, `spectrum` holds the modes `numbers`, in
    no simple order. The line is cut as a matrix, so a prime n ends up on one rank.
    """

    def __init__(
        self, comm: MPI.Comm, n: int, leading: Sequence[int] = (), ranks: int | None = None
    ) -> None:
        ranks = ranks or comm.size
        rows = max(d for d in range(1, math.isqrt(n) + 1) if n % d == 0) if ranks > 1 else 1
        sizes = (rows, n // rows)
        by_rows, by_columns = (
            block_of(sizes, pencil_layout(sizes, ranks, [whole]), comm.rank) for whole in (1, 0)
        )
        self.gain = n
        self.block: Block = (slice(by_rows[0].start * sizes[1], by_rows[0].stop * sizes[1]),)
        self._rows = aligned(comm, (*leading, *shape_of(by_rows)))
        self.values = self.spectrum = self._rows.reshape(*leading, *shape_of(self.block))
        first, second = np.ix_(*(np.arange(part.start, part.stop) for part in by_rows))
        self.numbers = (first + rows * second).ravel()
        self._along_rows = Rows(self._rows)
        self._move = None
        if rows > 1:
            self._move = self.keep(Redistribution(comm, by_rows, by_columns, leading))
            self._columns = aligned(comm, self._move.target_shape)
            self._along_columns = Lines(
                self._columns, len(leading), Axis("periodic", rows, 0, 1, rows)
            )
            first, second = np.ix_(*(np.arange(part.start, part.stop) for part in by_columns))
            self._twiddle = np.exp(-2j * np.pi * (first * second / n))

    def forward(self) -> None:
        if self._move:
            self._move.forward(self._rows, self._columns)
            self._along_columns.forward()
            self._columns *= self._twiddle
            self._move.backward(self._columns, self._rows)
        self._along_rows.forward()

    def backward(self) -> None:
        self._along_rows.backward()
        if self._move:
            self._move.forward(self._rows, self._columns)
            self._columns *= self._twiddle.conj()
            self._along_columns.backward()
            self._move.backward(self._columns, self._rows)


class Transform(Owner):
    """Between `values`, [component, a Grid's block], and `spectrum`, in which d²/dx² is diagonal.

    `angles` has, for each axis of `spectrum`, the wave numbers times the spacing.
    """

    values: np.ndarray
    spectrum: np.ndarray
    angles: list[np.ndarray]

    def __init__(self, grid: Grid, components: int) -> None:
        self.grid, self._components = grid, components
        self.gain = math.prod(period(axis) for axis in grid.axes)
        self._forward: list[Callable[[], Any]] = []
        self._backward: list[Callable[[], Any]] = []
        self._lines: dict[int, tuple[Redistribution | None, np.ndarray, Rows | Lines]] = {}
        self.values = aligned(grid.comm, (components, *grid.shape))
        if len(grid.axes) == 1 and grid.ranks > 1:
            self._plan_line()
        else:
            self._plan_pencils()

    def forward(self) -> None:
        for step in self._forward:
            step()

    def backward(self) -> None:
        for step in self._backward:
            step()

    def along(self, a: int, change: Callable[[np.ndarray, Block], None]) -> None:
        """Lets `change` act on a block of `values` transformed along one periodic axis alone."""
        if a not in self._lines:
            move, array = None, self.values
            if self.grid.layout[a] > 1:
                move, array = self._moved(self.grid.block, self._layout([a]))
            self._lines[a] = move, array, _along(array, a, self.grid.axes[a])
        move, array, plans = self._lines[a]
        if move:
            move.forward(self.values, array)
        plans.forward()
        change(array, move.target if move else self.grid.block)
        plans.backward()
        if move:
            move.backward(array, self.values)

    def _add(self, forward: Callable[[], Any], backward: Callable[[], Any]) -> None:
        self._forward.append(forward)
        self._backward.insert(0, backward)

    def _add_move(self, move: Redistribution, source: np.ndarray, target: np.ndarray) -> None:
        self._add(lambda: move.forward(source, target), lambda: move.backward(target, source))

    def _layout(self, whole: Sequence[int]) -> tuple[int, ...]:
        return pencil_layout(self.grid.sizes, self.grid.ranks, whole)

    def _moved(self, block: Block, layout: Sequence[int]) -> tuple[Redistribution, np.ndarray]:
        comm = self.grid.comm
        target = block_of(self.grid.sizes, layout, comm.rank)
        move = self.keep(Redistribution(comm, block, target, (self._components,)))
        return move, aligned(comm, move.target_shape)

    def _plan_pencils(self) -> None:
        """From the last axis to the first."""
        axes, block, array = self.grid.axes, self.grid.block, self.values
        layout, a = self.grid.layout, len(axes) - 1
        while a >= 0:
            if layout[a] > 1:
                layout = self._layout([a])
                move, target = self._moved(block, layout)
                self._add_move(move, array, target)
                block, array = move.target, target
            plain = [
                axis.boundary == "periodic" and n == 1 for axis, n in zip(axes, layout, strict=True)
            ]
            planes = a == 2 and all(plain[1:]) and math.prod(self.grid.sizes[1:]) <= LARGEST_PLANE
            plans = Rows(array, 2) if planes else _along(array, a, axes[a])
            self._add(plans.forward, plans.backward)
            a -= 1 + planes
        self.spectrum = array
        self.angles = [
            angles(axis, np.arange(part.start, part.stop) + axis.walled)
            for axis, part in zip(axes, block, strict=True)
        ]

    def _plan_line(self) -> None:
        """Between two ends, the line is followed by its mirror image."""
        comm, (axis,), (part,) = self.grid.comm, self.grid.axes, self.grid.block
        leading, skip = (self._components,), axis.walled
        line = self.keep(LongLine(comm, period(axis), leading, self.grid.ranks))
        if axis.boundary != "periodic":
            end = 2 * axis.cells
            mirrored = (slice(end - part.stop, end - part.start),)
            mirror = self.keep(Redistribution(comm, mirrored, line.block, leading))
            sign = -1 if skip else 1

            def reflect() -> None:
                line.values[...] = 0
                mirror.forward(sign * self.values[:, ::-1], line.values)

            self._forward.append(reflect)
        own = (slice(part.start + skip, part.stop + skip),)
        move = self.keep(Redistribution(comm, own, line.block, leading))
        self._add_move(move, self.values, line.values)
        self._add(line.forward, line.backward)
        self.spectrum, self.angles = line.spectrum, [angles(axis, line.numbers)]


def angles(axis: Axis, numbers: np.ndarray) -> np.ndarray:
    """Of the modes with these numbers, between −π and π."""
    n = period(axis)
    return 2 * np.pi * ((numbers + n // 2) % n - n // 2) / n


def _along(values: np.ndarray, a: int, axis: Axis) -> Rows | Lines:
    if a + 2 == values.ndim and axis.boundary == "periodic":
        return Rows(values)
    return Lines(values, a + 1, axis)


def smooth_size(least: float) -> int:
    """The first even number from `least` on that FFTW is quick with."""
    n = max(2 * math.ceil(least / 2 - 1e-9), 4)
    while (2**40 * 3**3 * 5**2 * 7) % n:
        n += 2
    return n
