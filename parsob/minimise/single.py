"""The V-cycle in single precision, which moves half the bytes. It only chooses directions.

PETSc's vectors are double, and its V-cycle would pass each residual through one. So PCMG runs
as a cascade instead, which has no such step: here a level's restriction includes the sweeps
before it, and keeps their result for the way up. Together that is the same V-cycle.
"""

from __future__ import annotations

import math

import numpy as np
from petsc4py import PETSc

from parsob.grid.exchange import Halo
from parsob.grid.grid import Grid
from parsob.grid.transfer import Transfer
from parsob.kernels import native

_RESIDUAL, _SWEEP, _LAST_SWEEP = 1, 2, 4
_MOST_CELLS = 2048  # rounding of the smoothest mode leaves a residual of 2e-8 times their square
# b is scaled to about 2^45, which leaves room for a wall of 1e30 below, and for these stencils'
# centres above. A power of two changes no digit.
_EXPONENT, _LEEWAY = 45, 15
_LEAST_CENTRE, _MOST_CENTRE = 1e-6, 1e12


def suits(grid: Grid, centre: float, pc: PETSc.PC) -> bool:
    """A user's options for PCMG are meant for the usual cycle."""
    prefix = pc.getOptionsPrefix() or ""
    if any(key.startswith((prefix + "mg_", prefix + "pc_")) for key in PETSc.Options().getAll()):
        return False
    return max(a.cells for a in grid.axes) <= _MOST_CELLS and _LEAST_CENTRE < centre < _MOST_CENTRE


class Level:
    """The finest one `scales` b, for all. `work` lends its memory for the length of a cycle."""

    def __init__(
        self, level: native.Level, halo: Halo, transfer: Transfer, work: PETSc.Vec, *, scales: bool
    ) -> None:
        self._level, self._halo, self._transfer, self._scales = level, halo, transfer, scales
        self._grid = grid = transfer.target
        self._x, self._spare = work.array.view(np.float32).reshape(2, grid.fields, *grid.shape)
        self._scale = np.full(1, 2.0**_EXPONENT if scales else 1.0)

    def down(self, matrix: PETSc.Mat, b: PETSc.Vec, coarse: PETSc.Vec) -> None:
        values, largest = b.array_r, np.zeros(1)
        native.first_sweep(self._level, self._scale, values, self._spare, largest)
        if self._scales and self._rescaled(self._grid.max(largest)[0]):
            native.first_sweep(self._level, self._scale, values, self._spare, largest)
        self._relax(_SWEEP, values, self._spare, self._x)
        self._relax(_RESIDUAL, values, self._x, self._spare)
        self._transfer.restrict(self._spare, coarse)

    def up(self, matrix: PETSc.Mat, coarse: PETSc.Vec, unused: PETSc.Vec) -> None:
        self._transfer.interpolate(coarse, self._x, add=True)

    def finish(self, b: PETSc.Vec, x: PETSc.Vec) -> None:
        values = b.array_r
        self._relax(_SWEEP, values, self._x, self._spare)
        self._relax(_LAST_SWEEP, values, self._spare, x.array)

    def _relax(self, mode: int, b: np.ndarray, x: np.ndarray, out: np.ndarray) -> None:
        self._halo.update(x)
        native.relax_single(self._level, mode, self._scale, b, x, out)

    def _rescaled(self, largest: float) -> bool:
        wanted = min(_EXPONENT - math.frexp(largest)[1], 1000)
        if abs(wanted - math.log2(self._scale[0])) <= _LEEWAY:
            return False
        self._scale[0] = 2.0**wanted
        return True
