"""An atom that leaves along a waveguide keeps the zero-point energy of its motion across it."""

from __future__ import annotations

import numpy as np

from parsob.grid.axis import Axes
from parsob.inputs.types import Potential
from parsob.model.sampling import CEILING

WIDTHS = np.geomspace(1e-3, 1e3, 121)  # among which that of a well's lowest level is sought
_SPAN = 9  # such widths to either side hold all of that level
_WAVES = 64  # in which it is expanded


def uncertainty(rise: np.ndarray, mass: float) -> tuple[float, float]:
    """The lowest level's energy and width, exact in a harmonic well. `rise` is [side, WIDTHS]."""
    costs = np.maximum.accumulate(rise, axis=1).mean(axis=0) + 1 / (8 * mass * WIDTHS**2)
    return float(costs.min()), float(WIDTHS[costs.argmin()])


def zero_point(
    potential: Potential,
    mass: float,
    point: np.ndarray,
    axes: Axes,
    is_open: np.ndarray,
    along: int,
) -> float:
    """Of a guide through `point`, above V there. It takes the axes across the guide one by one."""
    energy = 0.0
    for a, axis in enumerate(axes):
        if a == along:
            continue
        ends = np.where(is_open[a], potential.extent[a], axis.ends)

        def rise(line: np.ndarray, a: int = a, ends: np.ndarray = ends) -> np.ndarray:
            line = np.clip(np.append(line, point[a]), *ends)
            values = potential([*point[:a, None], line, *point[a + 1 :, None]]).ravel()
            values = np.clip(np.nan_to_num(values, nan=CEILING), -CEILING, CEILING)
            return np.asarray(values[:-1] - values[-1])

        sides = rise(point[a] + np.append(-WIDTHS, WIDTHS)).reshape(2, -1)
        reach = point[a] + _SPAN * uncertainty(sides, mass)[1] * np.array([-1, 1])
        low, high = np.clip(reach, *ends)
        fraction = (np.arange(_WAVES) + 0.5) / _WAVES
        k = np.pi * (np.arange(_WAVES) + axis.walled)
        waves = (np.sin if axis.walled else np.cos)(np.outer(k, fraction))
        waves /= np.linalg.norm(waves, axis=1, keepdims=True)
        kinetic = (k / (high - low)) ** 2 / (2 * mass)
        # Far above these waves' energies a wall is a wall, and its height only costs digits.
        values = np.minimum(rise(low + (high - low) * fraction), 1e4 * kinetic[-1])
        energy += np.linalg.eigvalsh(np.diag(kinetic) + waves * values @ waves.T)[0]
    return max(float(energy), 0.0)
