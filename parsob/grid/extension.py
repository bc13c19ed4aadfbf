"""How the unknowns along an axis fill its whole period. Knows nothing of MPI or PETSc."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from parsob.grid.axis import Axis
from parsob.grid.lines import period


@dataclass(frozen=True)
class Extension:
    """With `mirror`, unknowns j and mirror − j are equal, and only the lower half is held."""

    axis: Axis
    mirror: int | None = None

    @property
    def size(self) -> int:
        return self.axis.size if self.mirror is None else self.mirror // 2 + 1

    @property
    def period(self) -> int:
        return period(self.axis)

    @property
    def reflection(self) -> tuple[int, int]:
        """The sum of two places that mirror each other, and their relative sign; 0 if none do."""
        if self.axis.boundary == "periodic":
            return self.mirror or 0, int(self.mirror is not None)
        return (self.period, -1) if self.axis.walled else (self.period - 1, 1)

    def sources(self) -> tuple[np.ndarray, np.ndarray]:
        """For each place of the period, an unknown and its factor."""
        index, sign = self.axis.fold(np.arange(self.period) - self.axis.first)
        if self.mirror is not None:
            index = np.minimum(index, self.mirror - index)
        return index.astype(np.int64), sign.astype(float)

    def distinct_modes(self) -> np.ndarray:
        """Which modes are needed: with a reflection, −k only mirrors k."""
        axis, numbers = self.axis, np.arange(self.period)
        if axis.boundary == "periodic":
            return (2 * numbers <= self.period) | (self.mirror is None)
        even = (numbers % 2 == axis.walled) | (self.mirror is None)
        return (numbers >= axis.walled) & (numbers < axis.cells) & even


def mirror_of(axis: Axis, plane: float) -> int | None:
    """As `Extension` takes it, if the plane halves the axis."""
    twice = 2 * float(axis.locate(np.array(plane)))
    fitting = (axis.size - 1, axis.size)[: 1 + (axis.boundary == "periodic")]
    return next((each for each in fitting if abs(twice - each) < 1e-9), None)
