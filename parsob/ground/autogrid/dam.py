"""Keeps the gas in a well beyond whose pass V falls lower."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from parsob.ground.autogrid.basin import Basin
from parsob.inputs.types import Potential


@dataclass(frozen=True, eq=False)
class Dammed:
    """V, but outside the basin no lower than its pass. A box's corner may then reach over it."""

    original: Potential
    basin: Basin
    flinging: float  # the centrifugal term is -flinging (x² + y²)

    def __call__(self, axes: Sequence[np.ndarray]) -> np.ndarray:
        floor: Any = self.basin.level
        if self.flinging:
            x, y = np.ix_(*axes)[:2]
            floor = floor + self.flinging * (x * x + y * y)
        values = self.original(axes)
        return np.where(self.basin.covers(axes), values, np.maximum(values, floor))

    def __getattr__(self, name: str) -> Any:
        return getattr(self.original, name)
