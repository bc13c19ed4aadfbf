"""A term ½ Σ s_jk ∫ n_j (K * n_k) on one grid: what it adds to the kernels' local work."""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc

from parsob.grid.grid import Grid
from parsob.grid.owner import Owner
from parsob.kernels import native
from parsob.terms.term import Term


class LongRange(Owner):
    """The kernels read `field` and `response`, which are [component, x, y, z]."""

    def __init__(self, term: Term, grid: Grid) -> None:
        self._coupling = np.array(term.long_range_coupling())
        self._convolve = self.keep(term.convolution(grid))
        count = len(self._coupling)
        self.field, self.response = grid.empty(count), grid.empty(count)
        self._rows, self._smeared = grid.empty(3, count), grid.empty(count)

    def set_field(self, model: native.Model, u: PETSc.Vec) -> None:
        """The potential that the density of u makes."""
        self._potential(model, u, u, self.field)

    def set_response(self, model: native.Model, u: PETSc.Vec, h: PETSc.Vec) -> None:
        """That of Re(conj(u) h)."""
        self._potential(model, u, h, self.response)

    def gram(self, model: native.Model, u: PETSc.Vec, h: PETSc.Vec) -> np.ndarray:
        """This rank's part of the term's matrix between |u|², Re(conj(u) h) and |h|²."""
        for row, (x, y) in zip(self._rows, ((u, u), (u, h), (h, h)), strict=True):
            native.products(model, x.array_r, y.array_r, row)
        count = len(self._coupling)
        rows = self._rows.reshape(3 * count, *self._rows.shape[2:])
        gram = np.zeros((3 * count, 3 * count))
        for b, row in enumerate(rows):
            self._convolve(row, self._smeared[0])
            gram[:, b] = [np.vdot(each, self._smeared[0]) for each in rows]
        return gram * np.tile(self._coupling, (3, 3))

    def _potential(self, model: native.Model, x: PETSc.Vec, y: PETSc.Vec, out: np.ndarray) -> None:
        native.products(model, x.array_r, y.array_r, self._rows[0])
        for density, smeared in zip(self._rows[0], self._smeared, strict=True):
            self._convolve(density, smeared)
        out[...] = np.tensordot(self._coupling, self._smeared, 1)
