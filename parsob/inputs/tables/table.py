"""A potential from a text table with columns x, (y, z,) V, in any order of rows."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from parsob.errors import InputError
from parsob.inputs import files
from parsob.inputs.tables.columns import read_columns
from parsob.inputs.tables.interpolate import interpolate
from parsob.inputs.types import GridSpec, Potential
from parsob.mesh import AXIS_NAMES

MAX_BYTES = 128 * 2**20
ROUNDING = 1e-5  # of a table's span: how far printing may have moved its ends


class Table:
    """Every rank holds the whole table, which is why its size is limited."""

    points = None

    def __init__(self, path: Path) -> None:
        self.label = files.label(path)
        advice = "expected a text table, or an array on the grid in a .npy or an .h5 file"
        columns = read_columns(files.read_text(path, MAX_BYTES, advice), self.label)
        *coordinates, potential = columns.values.T
        self.dimension, self.lines = len(coordinates), columns.lines
        if not 1 <= self.dimension <= 3:
            raise self._error(
                0,
                f"expected 2 to 4 columns, x, (y, z,) V, not {self.dimension + 1}; "
                "an array on the grid goes in a .npy or an .h5 file",
            )
        kinds = ["length"] * self.dimension + ["energy"]
        self.stated_units = [pair for pair in zip(kinds, columns.units, strict=False) if pair[1]]
        self.nodes, self.index = zip(*map(self._axis, AXIS_NAMES, coordinates), strict=True)
        self.values = self._filled(potential)
        for axis in range(self.dimension):
            self._check_even(axis)

    def digest(self) -> str:
        numbers = np.concatenate([*self.nodes, self.values.ravel()]) + 0.0
        return hashlib.sha256(numbers.astype("<f8").tobytes()).hexdigest()[:16]

    def potentials(
        self, grid: GridSpec, components: int, length: float, energy: float
    ) -> list[Potential]:
        if grid.dimension != self.dimension:
            raise self._error(
                0,
                f"has columns {', '.join(AXIS_NAMES[: self.dimension])}, V, but the case is "
                f"{grid.dimension}D; expected {', '.join(AXIS_NAMES[: grid.dimension])}, V",
            )
        extent = tuple(self._extent(axis, grid, length) for axis in range(self.dimension))
        nodes = tuple(x * length for x in self.nodes)
        return [_Interpolated(self.label, nodes, self.values * energy, extent)] * components

    def _error(self, row: int, problem: str) -> InputError:
        return InputError(f"{self.label}, line {self.lines[row]}: {problem}")

    def _row(self, axis: int, node: int) -> int:
        return int(np.argmax(self.index[axis] == node))

    def _axis(self, name: str, column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The distinct coordinates, and each row's place among them."""
        distinct, index = np.unique(column, return_inverse=True)
        if len(distinct) < 2 or np.abs(distinct).max() > 1e100:
            raise self._error(0, f"expected two or more values of {name}, of size below 1e100")
        # 0.1 + 0.2 and 0.3 are one coordinate.
        new = np.r_[True, np.diff(distinct) > 1e-13 * (distinct[-1] - distinct[0])]
        return distinct[new], (np.cumsum(new) - 1)[index]

    def _point(self, place: Sequence[int]) -> str:
        pairs = zip(AXIS_NAMES, self.nodes, place, strict=False)
        return ", ".join(f"{name} = {x[n]:.10g}" for name, x, n in pairs)

    def _filled(self, column: np.ndarray) -> np.ndarray:
        shape = tuple(map(len, self.nodes))
        if math.prod(shape) > 4 * len(column):
            raise self._error(
                0,
                f"the {len(column):,} rows from here on do not form a grid, as they have "
                f"{' × '.join(map(str, shape))} distinct coordinates; "
                "expected a row for each combination",
            )
        flat = np.ravel_multi_index(self.index, shape)
        present, first, place = np.unique(flat, return_index=True, return_inverse=True)
        clashes = np.flatnonzero(column != column[first][place])
        if len(clashes):
            row = clashes[0]
            raise self._error(
                row,
                f"gives {self._point([i[row] for i in self.index])} another V than line "
                f"{self.lines[first[place[row]]]} does; expected one V at each point "
                "(write a step as two points close together)",
            )
        if len(present) < math.prod(shape):
            missing = int(np.argmax(np.r_[present, -1] != np.arange(len(present) + 1)))
            raise self._error(
                first[max(missing - 1, 0)],
                f"has a gap beside this row: none gives V at "
                f"{self._point([*map(int, np.unravel_index(missing, shape))])}; "
                "expected a row for each combination of the coordinates",
            )
        return column[first].reshape(shape)

    def _check_even(self, axis: int) -> None:
        """Uneven tables are welcome, but a hole in an even one is rows that were lost."""
        x = self.nodes[axis]
        steps = np.diff(x) / np.median(np.diff(x))
        even = np.abs(steps - 1) < 0.01
        holes = 1 + np.flatnonzero(even[:-2] & (steps[1:-1] > 1.9) & even[2:])
        if len(holes) and len(holes) == (~even).sum() <= len(steps) / 8:
            name, n = AXIS_NAMES[axis], holes[0]
            raise self._error(
                self._row(axis, n + 1),
                f"has a gap: {name} rises in steps of {x[n] - x[n - 1]:.6g} but jumps from "
                f"{x[n]:.10g} to {x[n + 1]:.10g}; add the missing rows",
            )

    def _extent(self, axis: int, grid: GridSpec, length: float) -> tuple[float, float]:
        x = self.nodes[axis]
        low, high = float(x[0] * length), float(x[-1] * length)
        if grid.center is None:
            return low, high
        center, half_width = grid.center[axis], grid.half_width[axis] if grid.half_width else 0.0
        first, last = center - half_width, center + half_width
        if grid.points:
            last -= 2 * half_width / grid.points[axis]
        slack = ROUNDING * (high - low)
        if first < low - slack or last > high + slack:
            raise self._error(
                self._row(axis, 0 if first < low - slack else len(x) - 1),
                f"the table ends here and does not cover the box: it spans {AXIS_NAMES[axis]} = "
                f"{x[0]:.7g} to {x[-1]:.7g}, and the grid {first / length:.7g} to "
                f"{last / length:.7g}; extend the table, or change grid.half_width or grid.center",
            )
        return min(low, first), max(high, last)


@dataclass(frozen=True, eq=False)
class _Interpolated:
    label: str
    nodes: tuple[np.ndarray, ...]
    values: np.ndarray
    extent: tuple[tuple[float, float], ...]
    jumping = ()
    on_grid: bool = False

    def __call__(self, axes: Sequence[np.ndarray]) -> np.ndarray:
        axes = [np.asarray(axis, dtype=float) for axis in axes]
        for name, axis, (low, high) in zip(AXIS_NAMES, axes, self.extent, strict=False):
            slack = ROUNDING * (high - low)
            outside = axis[~((axis >= low - slack) & (axis <= high + slack))]
            if len(outside):
                raise InputError(
                    f"trap.file: {self.label}: does not cover {name} = {outside[0]:.7g}, as it "
                    f"spans {low:.7g} to {high:.7g} in scaled units; extend the table"
                )
        return interpolate(self.nodes, self.values, axes)
