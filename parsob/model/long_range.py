"""A term ½ Σ s_jk ∫ n_j (K * n_k) on one grid: what it adds to the kernels' local work."""

from __future__ import annotations

from collections.abc import Hashable
from typing import ClassVar

import numpy as np
from petsc4py import PETSc

from parsob.grid.grid import Grid
from parsob.grid.owner import Owner
from parsob.kernels import native
from parsob.terms.term import Term


class _Workshop(Owner):
    """The convolution and its scratch arrays, shared by all grids that differ by a shift at most.

    Its users are counted, since a garbage collector would not free it on all ranks at once.
    """

    _open: ClassVar[dict[Hashable, _Workshop]] = {}

    def __init__(self, term: Term, grid: Grid, count: int, key: Hashable) -> None:
        self.convolve = self.keep(term.convolution(grid))
        self.scratch, self.response = grid.empty(2, count)
        self._comm, self._key, self._users = grid.comm, key, 0  # the comm's id is in the key

    @classmethod
    def enter(cls, term: Term, grid: Grid, count: int) -> _Workshop:
        axes = tuple((axis.size, axis.spacing, axis.boundary) for axis in grid.axes)
        key = (term, id(grid.comm), axes, grid.layout)
        if key not in cls._open:
            cls._open[key] = cls(term, grid, count, key)
        cls._open[key]._users += 1
        return cls._open[key]

    def destroy(self) -> None:
        self._users = self.__dict__.get("_users", 1) - 1
        if not self._users:
            self._open.pop(self.__dict__.get("_key"), None)
            super().destroy()


class LongRange(Owner):
    """The kernels read `field` and `response`, which are [component, x, y, z]."""

    def __init__(self, term: Term, grid: Grid) -> None:
        self._coupling = np.array(term.long_range_coupling())
        self._grid = grid
        self._active = self._coupling.any(axis=0)
        count = len(self._coupling)
        self._shop = self.keep(_Workshop.enter(term, grid, count))
        self.field, self.response = grid.empty(count), self._shop.response
        self._own = np.zeros((count, count))  # this rank's part of ∫ n_j (K * n_k)

    def set_field(self, model: native.Model, u: PETSc.Vec) -> None:
        """The potential that the density of u makes."""
        densities = self._shop.scratch
        native.products(model, u.array_r, u.array_r, densities)
        self._smear(densities, self.field)
        self._own = _rows(densities) @ _rows(self.field).T
        self._couple(self.field)

    def set_response(self, model: native.Model, u: PETSc.Vec, h: PETSc.Vec) -> None:
        """That of Re(conj(u) h)."""
        native.products(model, u.array_r, h.array_r, self.response)
        self._smear(self.response, self.response)
        self._couple(self.response)

    def gram(self, model: native.Model, u: PETSc.Vec, h: PETSc.Vec) -> np.ndarray:
        """This rank's part of the term's matrix between |u|², Re(conj(u) h) and |h|².

        u is the field of the last `set_field`, so its density needs no further convolution.
        """
        count, row, smeared = len(self._coupling), self._shop.scratch, self.response
        factors = [(x.array_r, y.array_r) for x, y in ((u, u), (u, h), (h, h))]
        gram = np.zeros((3, count, 3, count))
        gram[0, :, 0] = self._own
        for b in (1, 2):
            for a in range(b, -1, -1):
                native.products(model, *factors[a], row)
                if a == b:
                    self._smear(row, smeared)
                gram[a, :, b] = _rows(row) @ _rows(smeared).T
                gram[b, :, a] = gram[a, :, b].T
        return (gram * self._coupling[:, None, :]).reshape(3 * count, 3 * count)

    def lowest_field(self) -> np.ndarray:
        """Collective: by component, and never above 0."""
        return -self._grid.max(-_rows(self.field).min(axis=1, initial=0))

    def _smear(self, densities: np.ndarray, out: np.ndarray) -> None:
        for active, density, smeared in zip(self._active, densities, out, strict=True):
            if active:
                self._shop.convolve(density, smeared)
            else:
                smeared[...] = 0

    def _couple(self, fields: np.ndarray) -> None:
        if len(fields) == 1:
            fields *= self._coupling[0, 0]
        else:
            np.matmul(self._coupling, _rows(fields), out=_rows(self._shop.scratch))
            fields[...] = self._shop.scratch


def _rows(fields: np.ndarray) -> np.ndarray:
    return fields.reshape(len(fields), fields[0].size)
