"""A potential from a text table with columns x, (y, z,) V, in any order of rows."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from parsob.errors import InputError
from parsob.inputs.tables.columns import Columns
from parsob.inputs.tables.sampled import Sampled, Stated
from parsob.mesh import AXIS_NAMES


class Table(Sampled):
    def __init__(self, label: str, columns: Columns) -> None:
        *coordinates, potential = columns.values.T
        self.label, self.lines = label, columns.lines
        if not coordinates:
            raise self._error(
                0, "expected 2 to 4 columns, x, (y, z,) V, or a matrix, not one column"
            )
        self.axes = tuple(columns.axes or AXIS_NAMES[: len(coordinates)])
        self.named = bool(columns.axes)
        self.nodes, self.index = zip(*map(self._axis, self.axes, coordinates), strict=True)
        kinds = zip(["length"] * len(coordinates) + ["energy"], columns.units, strict=False)
        units = [Stated(kind, unit) for kind, stated in kinds for unit in stated]
        super().__init__(label, self._filled(potential), self.axes, nodes=self.nodes, units=units)
        for axis in range(self.dimension):
            self._check_even(axis)

    def place_of_end(self, index: int, last: bool) -> str:
        row = self._row(index, last * (len(self.nodes[index]) - 1))
        return f"{self.label}, line {self.lines[row]}: the table ends here and"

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
        pairs = zip(self.axes, self.nodes, place, strict=False)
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
            name, n = self.axes[axis], holes[0]
            raise self._error(
                self._row(axis, n + 1),
                f"has a gap: {name} rises in steps of {x[n] - x[n - 1]:.6g} but jumps from "
                f"{x[n]:.10g} to {x[n + 1]:.10g}; add the missing rows",
            )
