"""FFTW on one rank's array, a part at a time: plans for a whole large array are slow to find, and
several times slower to run if they are only guessed."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from parsob.errors import MachineError
from parsob.grid.axis import Axis
from parsob.kernels import native

try:
    import pyfftw
except ImportError as error:
    raise MachineError(
        "Motion and dipoles need pyFFTW, which is not installed: run scripts/setup"
    ) from error

_MEASURED = 2**17  # points from which trying several plans repays its time
TILE = 6144  # points of a part, which with its copy stays in the second cache
_WIDTHS = (12, 36)  # lines of a tile: fewer waste the memory's bursts, and more gain nothing
LARGEST_PLANE = 2**15  # that is transformed along both of its axes while it is in the cache


def plan(source: np.ndarray, target: np.ndarray, axis: int, way: str, points: int) -> Any:
    """For parts of an array of so many `points`. Planning overwrites both arrays."""
    effort = "FFTW_MEASURE" if points >= _MEASURED else "FFTW_ESTIMATE"
    return pyfftw.FFTW(source, target, axes=(axis,), direction=f"FFTW_{way}", flags=(effort,))


def period(axis: Axis) -> int:
    """Between two ends, a line is followed by its mirror image."""
    return axis.cells * (1 if axis.boundary == "periodic" else 2)


def tile_width(length: int, lines: int) -> int:
    """Never a multiple of 8: a line's points would crowd into a few sets of the cache."""
    return int(min(np.clip(TILE // length, *_WIDTHS) // 8 * 8 + 4, max(lines, 1)))


class Rows:
    """Plain transforms in place along the last axis, or along the last two."""

    def __init__(self, values: np.ndarray, count: int = 1) -> None:
        shape = values.shape[-count:]
        items = values.reshape(math.prod(values.shape[:-count]), *shape) if values.size else []
        depth = max(1, TILE // max(math.prod(shape), 1))
        self._calls: dict[str, list[tuple[Any, np.ndarray, np.ndarray]]] = {}
        for way in ("FORWARD", "BACKWARD"):
            calls = self._calls[way] = []
            plans: dict[int, tuple[Any, ...]] = {}
            for part in (items[k : k + depth] for k in range(0, len(items), depth)):
                if len(part) not in plans:
                    plans[len(part)] = self._plans(part, count, way, values.size)  # type: ignore[arg-type]
                first, second, scratch = plans[len(part)]
                if second is None:
                    calls.append((first, part, part))
                else:
                    calls += [(first, part, scratch), (second, scratch, part)]

    @staticmethod
    def _plans(part: np.ndarray, count: int, way: str, points: int) -> tuple[Any, ...]:
        one, other = (pyfftw.zeros_aligned(part.shape, complex) for _ in range(2))
        if count == 1:
            return plan(one, one, 1, way, points), None, None
        return plan(one, other, 2, way, points), plan(other, one, 1, way, points), other

    def forward(self) -> None:
        self._run("FORWARD")

    def backward(self) -> None:
        self._run("BACKWARD")

    def _run(self, way: str) -> None:
        for transform, source, target in self._calls[way]:
            transform.update_arrays(source, target)
            transform.execute()


class Lines:
    """Transforms in place along any axis: plain ones, or by reflection sines and cosines.

    Lines are copied side by side into a tile. FFTW's own real kinds are slower than the reflection.
    """

    def __init__(self, values: np.ndarray, index: int, axis: Axis) -> None:
        outer, inner = math.prod(values.shape[:index]), math.prod(values.shape[index + 1 :])
        outer *= bool(values.size)  # a rank that idles has no lines, whatever else its shape says
        n, length = axis.cells, period(axis)
        self._values, self._axis = values, axis
        self.starts = np.add.outer(np.arange(outer) * (inner * axis.size), np.arange(inner)).ravel()
        self.width = tile_width(length, self.starts.size)
        self._near, self._far = (
            pyfftw.zeros_aligned((length, self.width), complex) for _ in range(2)
        )
        self._forward = plan(self._near, self._far, 0, "FORWARD", values.size).execute
        self._backward = plan(self._far, self._near, 0, "BACKWARD", values.size).execute
        self._twist = np.exp(-1j * np.pi * np.arange(n - 1, 0, -1) / n)[:, None]
        self._shape = np.array([axis.size, inner, self.width], np.int64)

    def tiles(self, starts: np.ndarray) -> Sequence[np.ndarray]:
        return [starts[k : k + self.width] for k in range(0, starts.size, self.width)]

    def forward(self) -> None:
        for starts in self.tiles(self.starts):
            self._gather(starts, self._near)
            self._forward()
            if self._axis.boundary == "natural":
                self._far[0] /= math.sqrt(2)  # the one mode that has no mirror image
            self._scatter(starts, self._far)

    def backward(self) -> None:
        n, far = self._axis.cells, self._far
        for starts in self.tiles(self.starts):
            self._gather(starts, far)
            if self._axis.boundary == "natural":
                far[0] *= math.sqrt(2)
                far[n] = 0
                np.multiply(far[n - 1 : 0 : -1], self._twist, out=far[n + 1 :])
            self._backward()
            self._scatter(starts, self._near)

    def _gather(self, starts: np.ndarray, tile: np.ndarray) -> None:
        boundary, n = self._axis.boundary, self._axis.cells
        native.gather_lines(
            self._shape, starts.size, starts, self._values, tile[boundary == "wall" :]
        )
        if boundary == "wall":
            tile[::n] = 0
            np.negative(tile.view(float)[n - 1 : 0 : -1], out=tile.view(float)[n + 1 :])
        elif boundary == "natural":
            tile[n:] = tile[n - 1 :: -1]

    def _scatter(self, starts: np.ndarray, tile: np.ndarray) -> None:
        native.scatter_lines(
            self._shape, starts.size, starts, self._values, tile[self._axis.walled :]
        )
