"""How a spinor gas's atoms are shared among its states, and its mean spin."""

from __future__ import annotations

from typing import Any

import numpy as np

from parsob.grid.grid import Grid
from parsob.terms.spin.spinor import Spinor


def overlaps(grid: Grid, fields: np.ndarray, states: int) -> np.ndarray:
    """Collective: ∫ conj(u_a) u_b, from this rank's fields."""
    rows = fields.reshape(len(fields), grid.owned)
    real = grid.sum(rows @ rows.T) * grid.cell_volume
    if len(rows) == states:
        return real + 0j
    return real[::2, ::2] + real[1::2, 1::2] + 1j * (real[::2, 1::2] - real[1::2, ::2])


def spin_figures(spin: Spinor, overlap: np.ndarray) -> dict[str, Any]:
    populations = overlap.diagonal().real
    mean = (spin.matrices * overlap).sum(axis=(1, 2)).real / populations.sum()
    return {"populations": populations.tolist(), "spin": mean.tolist()}
