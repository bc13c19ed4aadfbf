"""A kernel applied to a real array that is spread over ranks, by Fourier transforms.

An axis that is not periodic is padded with zeros. The padding exists only in buffers that fit in
the cache: the last axis is transformed and rolled to the front, and then each plane, or each line
where ranks outnumber the planes, is transformed, multiplied and transformed back in one visit.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np
from mpi4py import MPI

from parsob.grid.fourier import LongLine, pyfftw
from parsob.grid.owner import Owner
from parsob.grid.padding import PaddedAxis, has_planes_for, stretched
from parsob.grid.pencils import Redistribution, pencil
from parsob.runtime.blocks import shape_of
from parsob.runtime.collective import together
from parsob.solution import Block

_CACHED = 2**13  # complex numbers in a buffer: several of them stay in the second cache
_SKEW = 4  # lengthens rows, so that a column does not fall into a single set of the cache


class Kernel(Protocol):
    """Real and even, so that the convolution is a symmetric operator."""

    def transform(
        self, axes: Sequence[PaddedAxis], modes: Sequence[np.ndarray], out: np.ndarray
    ) -> None:
        """At a tensor product of modes."""

    def is_even(self, axis: int) -> bool:
        """Under a reflection of this axis alone."""

    def on_line(
        self, axis: PaddedAxis, modes: np.ndarray, cells: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """As two parts that add up: one at these modes, and one at these distances."""


def convolution(
    comm: MPI.Comm, axes: Sequence[PaddedAxis], block: Block, kernel: Kernel
) -> Convolution | LineConvolution:
    """`block` is this rank's part of the arrays. This and all methods are collective."""
    return (LineConvolution if len(axes) == 1 else Convolution)(comm, axes, block, kernel)


class LineConvolution(Owner):
    """For 1D, where no rank has a whole line."""

    def __init__(
        self, comm: MPI.Comm, axes: Sequence[PaddedAxis], block: Block, kernel: Kernel
    ) -> None:
        self.comm, self.axes = comm, tuple(axes)
        self._line = line = self.keep(LongLine(comm, axes[0].padded))
        self._move = self.keep(Redistribution(comm, block, line.block, dtype=float))
        self._padded = np.zeros(self._move.target_shape)
        self.set_kernel(kernel)

    def set_kernel(self, kernel: Kernel, spacings: Sequence[float] | None = None) -> None:
        if spacings is not None:
            self.axes = stretched(self.axes, spacings)
        line, (part,) = self._line, self._line.block
        with together(self.comm):
            cells = np.arange(part.start, part.stop)
            near, line.values[...] = kernel.on_line(self.axes[0], line.numbers, cells)
        line.forward()
        self._multiplier = (near + line.spectrum.real) / line.gain

    def __call__(self, density: np.ndarray, out: np.ndarray) -> None:
        line = self._line
        self._padded[...] = 0
        self._move.forward(density, self._padded)
        line.values[...] = self._padded
        line.forward()
        line.spectrum *= self._multiplier
        line.backward()
        self._padded[...] = line.values.real
        self._move.backward(self._padded, out)


class Convolution(Owner):
    """For 2D and 3D."""

    def __init__(
        self, comm: MPI.Comm, axes: Sequence[PaddedAxis], block: Block, kernel: Kernel
    ) -> None:
        self.comm, self.axes = comm, tuple(axes)
        last = len(axes) - 1
        inner = last if has_planes_for(axes, comm.size) else 1
        self._order, sizes = list(range(len(axes))), [axis.size for axis in axes]
        self._moves: list[Move] = []
        self._rolls: list[_Roll] = []
        for a in range(last, inner - 1, -1):
            block = self._move(block, sizes, [last], float if a == last else complex)
            with together(comm):
                self._rolls.append(roll := _Roll(axes[a], shape_of(block), real=a == last))
            block, sizes = (slice(0, roll.modes), *block[:-1]), [roll.modes, *sizes[:-1]]
            self._order = [self._order[-1], *self._order[:-1]]
        self._block = self._move(block, sizes, range(len(axes) - inner, len(axes)), complex)
        self._order[-inner:] = range(inner - 1, -1, -1)  # the multiplier's axes
        count = math.prod(shape_of(self._block)[:-inner])
        self._core_shape = (count, *sizes[-inner:])
        with together(comm):
            self._core = _Planes(axes[0], axes[1], count) if inner == 2 else _Lines(axes[0], count)
        self.set_kernel(kernel)

    def _move(self, block: Block, sizes: list[int], whole: Sequence[int], dtype: type) -> Block:
        self._moves.append(self.keep(Move(self.comm, block, sizes, whole, dtype)))
        return self._moves[-1].block

    def set_kernel(self, kernel: Kernel, spacings: Sequence[float] | None = None) -> None:
        """`spacings` are those of a box that has stretched."""
        if spacings is not None:
            self.axes = stretched(self.axes, spacings)
        outer, back = len(self._rolls), np.argsort(self._order)
        modes = [np.arange(part.start, part.stop) for part in self._block[:outer]]
        for a in self._order[outer:]:
            folded = isinstance(self._core, _Planes) and kernel.is_even(a)
            modes.append(np.arange(self.axes[a].padded // 2 + 1 if folded else self.axes[a].padded))
        with together(self.comm):
            multiplier = np.empty([each.size for each in modes])
            if multiplier.size:
                kernel.transform(self.axes, [modes[a] for a in back], multiplier.transpose(back))
                multiplier /= math.prod(axis.padded for axis in self.axes)
        self._factors = multiplier.reshape(self._core_shape[0], *multiplier.shape[outer:])

    def __call__(self, density: np.ndarray, out: np.ndarray) -> None:
        """Both are C-contiguous, and they may be one array."""
        held = [density]
        for move, roll in zip(self._moves, self._rolls, strict=False):
            held.append(roll.forward(move.forward(held[-1])))
        self._core.apply(self._moves[-1].forward(held[-1]).reshape(self._core_shape), self._factors)
        self._moves[-1].backward(held[-1])
        held[0] = out
        for k in reversed(range(len(self._rolls))):
            self._rolls[k].backward(self._moves[k].place(held[k]))
            self._moves[k].backward(held[k])


class Move(Owner):
    """To a layout that is whole along some axes, and the array there. If it is, the data stay."""

    def __init__(
        self, comm: MPI.Comm, source: Block, sizes: list[int], whole: Sequence[int], dtype: type
    ) -> None:
        shape = shape_of(source)
        fits = 0 not in shape and all(shape[a] == sizes[a] for a in whole)
        self.block, self._way = source, None
        if not all(comm.allgather(fits)):
            self.block = pencil(comm, sizes, whole)
            self._way = self.keep(Redistribution(comm, source, self.block, dtype=dtype))
            with together(comm):
                self._array = np.empty(shape_of(self.block), dtype)

    def place(self, source: np.ndarray) -> np.ndarray:
        return source if self._way is None else self._array

    def forward(self, source: np.ndarray) -> np.ndarray:
        if self._way is not None:
            self._way.forward(source, self._array)
        return self.place(source)

    def backward(self, source: np.ndarray) -> None:
        if self._way is not None:
            self._way.backward(self._array, source)


def _plan(source: np.ndarray, target: np.ndarray, axis: int, way: str) -> Callable[[], None]:
    """Unmeasured, so that a run gives the same bits each time."""
    plan = pyfftw.FFTW(source, target, (axis,), f"FFTW_{way}", ("FFTW_ESTIMATE",))
    return plan.execute


def _zeros(*shape: int, dtype: type = complex) -> np.ndarray:
    return pyfftw.zeros_aligned(shape, dtype)


class _Roll:
    """Between [..., point] and its own array [mode, ...]."""

    def __init__(self, axis: PaddedAxis, shape: tuple[int, ...], *, real: bool) -> None:
        self.modes, self._size = axis.padded // 2 + 1 if real else axis.padded, axis.size
        self._array = np.empty((self.modes, *shape[:-1]), complex)
        self._count = math.prod(shape[:-1])
        self._batch = batch = max(1, min(max(_CACHED // self.modes, 8), self._count))
        self._padded, self._result = (
            _zeros(batch, axis.padded, dtype=float if real else complex) for _ in range(2)
        )
        self._spectrum = _zeros(batch, self.modes)
        self._forward = _plan(self._padded, self._spectrum, 1, "FORWARD")
        self._backward = _plan(self._spectrum, self._result, 1, "BACKWARD")

    def _pieces(self, values: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        lines = values.reshape(self._count, self._size)
        modes = self._array.reshape(self.modes, self._count)
        starts = range(0, self._count, self._batch)
        return [(lines[at : at + self._batch], modes[:, at : at + self._batch]) for at in starts]

    def forward(self, values: np.ndarray) -> np.ndarray:
        for lines, modes in self._pieces(values):
            self._padded[: len(lines), : self._size] = lines
            self._forward()
            modes[...] = self._spectrum[: len(lines)].T
        return self._array

    def backward(self, values: np.ndarray) -> None:
        for lines, modes in self._pieces(values):
            self._spectrum[: len(lines)] = modes.T
            self._spectrum[len(lines) :] = 0
            self._backward()
            lines[...] = self._result[: len(lines), : self._size]


class _Lines:
    """Convolves along the last axis of [line, point], with a multiplier [line, mode]."""

    def __init__(self, axis: PaddedAxis, count: int) -> None:
        pieces = -(-count * axis.padded // _CACHED)
        self._batch = batch = -(-count // pieces) if count else 1
        padded, self._spectrum, result = (_zeros(batch, axis.padded) for _ in range(3))
        self._forward = _plan(padded, self._spectrum, 1, "FORWARD")
        self._backward = _plan(self._spectrum, result, 1, "BACKWARD")
        self._entry, self._exit = padded[:, : axis.size], result[:, : axis.size]

    def apply(self, values: np.ndarray, multiplier: np.ndarray) -> None:
        for at in range(0, len(values), self._batch):
            lines = values[at : at + self._batch]
            self._entry[: len(lines)] = lines
            self._forward()
            self._spectrum[: len(lines)] *= multiplier[at : at + self._batch]
            self._backward()
            lines[...] = self._exit[: len(lines)]


class _Planes:
    """Convolves along the last two axes of [plane, x, y], with a multiplier [plane, ky, kx].

    Along an axis in which the multiplier is even, it may leave out the negative modes.
    """

    def __init__(self, x: PaddedAxis, y: PaddedAxis, count: int) -> None:
        self._batch = batch = max(1, min(_CACHED // (x.size * y.padded), count))
        padded, result = (_zeros(batch, x.size, y.padded) for _ in range(2))
        rolled = _zeros(batch, y.padded, x.size + _SKEW)[..., : x.size]
        self._forward = _plan(padded, rolled.swapaxes(1, 2), 2, "FORWARD")
        self._backward = _plan(rolled.swapaxes(1, 2), result, 2, "BACKWARD")
        self._entry, self._exit = padded[..., : y.size], result[..., : y.size]
        self._rolled = rolled.reshape(batch * y.padded, x.size)
        self._lines = _Lines(x, len(self._rolled))
        self._whole = np.empty((batch, y.padded, x.padded))

    def apply(self, values: np.ndarray, multiplier: np.ndarray) -> None:
        for at in range(0, len(values), self._batch):
            planes = values[at : at + self._batch]
            factors = self._unfolded(multiplier[at : at + self._batch])
            self._entry[: len(planes)] = planes
            self._forward()
            self._lines.apply(self._rolled[: len(factors)], factors)
            self._backward()
            planes[...] = self._exit[: len(planes)]

    def _unfolded(self, multiplier: np.ndarray) -> np.ndarray:
        whole, (_, rows, columns) = self._whole[: len(multiplier)], multiplier.shape
        whole[:, :rows, :columns] = multiplier
        whole[:, :rows, columns:] = multiplier[:, :, whole.shape[2] - columns : 0 : -1]
        whole[:, rows:] = whole[:, whole.shape[1] - rows : 0 : -1]
        return whole.reshape(-1, whole.shape[2])
