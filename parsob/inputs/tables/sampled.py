"""V on a tensor product of points, as any kind of file holds it, and its place in a case."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from parsob.errors import InputError
from parsob.inputs.notes import note
from parsob.inputs.tables.arrays import HeldArray
from parsob.inputs.tables.noise import find_noise
from parsob.inputs.tables.placed import ROUNDING, Placed
from parsob.inputs.types import GridSpec, Placement, Potential
from parsob.mesh import AXIS_NAMES

MAX_VALUES = 2**25  # every rank holds them all


class Stated(NamedTuple):
    kind: str  # "length" or "energy"; empty if it could be either
    unit: str


def check_size(label: str, count: int) -> None:
    if count > MAX_VALUES:
        raise InputError(
            f"{label}: holds more than the limit of {MAX_VALUES:,} values; save V on the case's "
            "grid as .npy or HDF5, of which each rank reads only its share"
        )


class Sampled:
    """`axes` names the direction of each index. Without `nodes` the case must give the spacing."""

    is_picture = False
    rounding = 0.0  # the step between the values that the format can hold, where that is coarse
    named = True  # False: the file does not say which coordinate a single one is

    def __init__(
        self,
        label: str,
        values: np.ndarray,
        axes: Sequence[str],
        *,
        nodes: Sequence[np.ndarray] = (),
        units: Sequence[tuple[str, str]] = (),
        doubt: str = "",  # why `axes` is only a guess
    ) -> None:
        self.label, self.axes, self.stated_units, self.doubt = label, tuple(axes), units, doubt
        self.values, self.dimension = np.asarray(values, dtype=float), values.ndim
        self.nodes = tuple(np.asarray(x, dtype=float) for x in nodes)
        self.points: tuple[int, ...] | None = None  # set if it is an array on the case's grid
        if not np.isfinite(self.values).all():
            index = np.argwhere(~np.isfinite(self.values))[0].tolist()
            raise InputError(
                f"{label}: V is not finite at index {index}, counted from 0; write a hard wall as "
                "a large V"
            )
        for name, x in zip(self.axes, self.nodes, strict=False):
            if not (np.isfinite(x).all() and ((np.diff(x) > 0).all() or (np.diff(x) < 0).all())):
                raise InputError(f"{label}: expected its values of {name} to rise or fall steadily")

    def digest(self) -> str:
        numbers = np.concatenate([*self.nodes, self.values.ravel()]) + 0.0
        is_usual = self.nodes and self.axes == tuple(AXIS_NAMES[: self.dimension])
        layout = b"" if is_usual else repr((self.axes, self.values.shape)).encode()
        return hashlib.sha256(numbers.astype("<f8").tobytes() + layout).hexdigest()[:16]

    def place_of_end(self, index: int, last: bool) -> str:
        """For a message about the lowest or the highest coordinate along an index."""
        return f"{self.label}:"

    def put_on_grid(self, axes: Sequence[str]) -> None:
        """For one with neither coordinates nor a pixel size. Its shape gives grid.points."""
        names = [name[-1] for name in axes or self.axes]
        if axes or not self.doubt or len(set(self.values.shape)) == 1:
            self.points = tuple(self.values.shape[k] for k in np.argsort(names))

    def potentials(self, grid: GridSpec, components: int, place: Placement) -> list[Potential]:
        if self.nodes and place.pixel:
            raise InputError(f"{self.label}: has its own coordinates; leave trap.pixel_size out")
        on_grid = not (self.nodes or place.pixel)
        names = self._orientation(grid, place, on_grid)
        order = np.argsort([name[-1] for name in names]).tolist()
        axes = self._axes_in_case([names[k][-1] for k in order], grid.dimension, bool(place.axes))
        signs = [-1 if names[k][0] == "-" else 1 for k in order]
        values = place.offset + place.energy * self.values.transpose(order)
        if on_grid:
            if place.center or place.outside is not None:
                raise InputError(
                    f"{self.label}: lies on the case's grid, so trap.file_center and trap.outside "
                    "need trap.pixel_size"
                )
            if len(axes) < grid.dimension or grid.half_width is None:
                raise InputError(
                    f"{self.label}: has no coordinates; give trap.pixel_size, the distance "
                    "between its points; or, for a V on the case's own grid, grid.half_width"
                )
            held = HeldArray(self.label, values[tuple(slice(None, None, s) for s in signs)], 0)
            return held.potentials(grid, 1, Placement()) * components
        nodes, spans = [], []
        for n, (k, sign) in enumerate(zip(order, signs, strict=True)):
            count, pixel = values.shape[n], place.pixel[n] if place.pixel else 0.0
            x = (
                self.nodes[k] * place.length
                if self.nodes
                else pixel * (np.arange(count) - (count - 1) / 2)
            )
            x = sign * x + (place.center[n] if place.center else 0.0)
            if x[0] > x[-1]:
                x, values = x[::-1], np.flip(values, n)
            nodes.append(x)
            spans.append((float(x[0] - pixel / 2), float(x[-1] + pixel / 2)))
        extent = [(-math.inf, math.inf)] * grid.dimension
        for n, axis in enumerate(axes if place.outside is None else ()):
            extent[axis] = self._extent(order[n], axis, spans[n], grid, place.length)
        in_pixels = self.is_picture and bool(np.isin(values, (values.min(), values.max())).all())
        noise = None
        if not in_pixels and place.noise != "exact":
            smooth = place.noise == "smooth" or grid.points is None
            rounding = abs(place.energy) * self.rounding
            values, noise = find_noise(self.label, axes, nodes, values, rounding, smooth)
        placed = Placed(
            self.label,
            axes,
            tuple(nodes),
            values,
            tuple(spans),
            tuple(extent),
            place.outside,
            in_pixels,
            noise,
        )
        return [placed] * components

    def _orientation(self, grid: GridSpec, place: Placement, on_grid: bool) -> tuple[str, ...]:
        if place.axes:
            return place.axes
        names, shape = self.axes, self.values.shape
        if self.dimension < grid.dimension and self.dimension == 1 and not self.named:
            raise InputError(
                f"{self.label}: has one coordinate, but the case is {grid.dimension}D; name it in "
                'a header, or say which it is, as in trap.file_axes = "z"'
            )
        if not self.doubt or self._is_symmetric(on_grid):
            return names
        swapped = (names[1], names[0], *names[2:])
        settled = on_grid and shape[0] != shape[1] and grid.points is not None
        if settled and grid.points and grid.points[AXIS_NAMES.index(names[0])] != shape[0]:
            names, swapped = swapped, names
        uneven = any(
            each and each[:1] != each[1:2]
            for each in (place.pixel, *(grid.half_width, grid.boundary, shape) * on_grid)
        )
        choices = f"trap.file_axes = {_spelt(names)} or {_spelt(swapped)}"
        if not settled and (uneven or not place.alone):
            raise InputError(
                f"{self.label}: {self.doubt}, and the result depends on which; give {choices}: "
                "the direction in which the row's number rises, and then the column's"
            )
        note(
            f"trap.file: {self.label}: {self.doubt}. It is read as trap.file_axes = "
            f"{_spelt(names)}, so the row's number rises along {names[0]}; give that key "
            "to settle it."
        )
        return names

    def _is_symmetric(self, on_grid: bool) -> bool:
        def same(a: np.ndarray, b: np.ndarray) -> bool:
            return a.shape == b.shape and bool(abs(a - b).max() <= 1e-9 * np.ptp(a))

        if not same(self.values, self.values.swapaxes(0, 1)):
            return False
        return (
            same(*self.nodes[:2]) if self.nodes else on_grid or same(self.values, self.values[::-1])
        )

    def _axes_in_case(self, names: list[str], dimension: int, given: bool) -> tuple[int, ...]:
        axes, own = tuple(map(AXIS_NAMES.index, names)), ", ".join(AXIS_NAMES[:dimension])
        if axes[-1] < dimension:
            return axes
        if len(axes) != dimension or given:
            raise InputError(
                f"{self.label}: gives V along {', '.join(names)}, but the case is {dimension}D, "
                f"with {own} alone"
            )
        if dimension > 1:
            note(f"trap.file: {self.label}: its {', '.join(names)} are this 2D case's {own}.")
        return tuple(range(dimension))

    def _extent(
        self, index: int, axis: int, span: tuple[float, float], grid: GridSpec, length: float
    ) -> tuple[float, float]:
        low, high = span
        if grid.center is None and grid.half_width is None:
            return span
        half_width = grid.half_width[axis] if grid.half_width else 0.0
        center = grid.center[axis] if grid.center else 0.0
        if grid.center is None and 2 * half_width <= (1 + ROUNDING) * (high - low):
            center = (low + high) / 2  # the solver places the box
        first, last = center - half_width, center + half_width
        if grid.points:
            last -= 2 * half_width / grid.points[axis]
        slack = ROUNDING * (high - low)
        if first < low - slack or last > high + slack:
            raise InputError(
                f"{self.place_of_end(index, first >= low - slack)} does not cover the box: it "
                f"spans {AXIS_NAMES[axis]} = {low / length:.7g} to {high / length:.7g}, and the "
                f"grid {first / length:.7g} to {last / length:.7g}; extend it, change "
                "grid.half_width or grid.center, or give trap.outside"
            )
        return min(low, first), max(high, last)


def _spelt(names: Sequence[str]) -> str:
    return "[" + ", ".join(f'"{name}"' for name in names) + "]"
