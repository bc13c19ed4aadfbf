"""A term ½ Σ s_jk ∫ n_j (K * n_k) on one grid: what it adds to the kernels' local work."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import ClassVar

import numpy as np
from petsc4py import PETSc

from parsob.grid.grid import Grid
from parsob.grid.owner import Owner
from parsob.kernels import native
from parsob.model.dense_part import DensePart, dense_box, with_room
from parsob.terms.term import Term

Smear = Callable[[np.ndarray, np.ndarray], None]


class _Workshop(Owner):
    """The convolution and its scratch arrays, shared by all grids that differ by a shift at most.

    Its users are counted, since a garbage collector would not free it on all ranks at once.
    """

    _open: ClassVar[dict[Hashable, _Workshop]] = {}

    def __init__(self, term: Term, grid: Grid, count: int, key: Hashable) -> None:
        self.convolve = self.keep(term.convolution(grid))
        self.scratch, self.response = grid.empty(2, count)
        self._comm, self._key, self._users = grid.comm, key, 0  # the comm's id is in the key
        self._term = term
        self.served: object = None  # the field for which `rough` last chose its part
        self._dense: DensePart | None = None

    @classmethod
    def enter(cls, term: Term, grid: Grid, count: int) -> _Workshop:
        axes = tuple(
            (axis.size, axis.spacing, axis.boundary, axis.mirrored, axis.first_scale)
            for axis in grid.axes
        )
        key = (term, id(grid.comm), axes, grid.layout)
        if key not in cls._open:
            cls._open[key] = cls(term, grid, count, key)
        cls._open[key]._users += 1
        return cls._open[key]

    @property
    def rough(self) -> Smear:
        return self._dense or self.convolve

    def follow(self, grid: Grid, densities: np.ndarray) -> None:
        """Makes `rough` the convolution on a part that holds this gas, but for its thin tails."""
        box = dense_box(grid, densities)
        if self._dense is None or not self._dense.fits(box):
            self._drop_dense()
            if (roomy := with_room(box, grid)) is not None:
                self._dense = DensePart(self._term, grid, roomy)

    def _drop_dense(self) -> None:
        if (dense := self.__dict__.get("_dense")) is not None:
            self._dense = None
            dense.destroy()

    def destroy(self) -> None:
        self._users = self.__dict__.get("_users", 1) - 1
        if not self._users:
            self._open.pop(self.__dict__.get("_key"), None)
            self._drop_dense()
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
        # K * n without the coupling, which a mixture's matrix may not let us take out again.
        self._plain = grid.empty(count) if count > 1 else self.field
        self._version = object()

    def set_field(self, model: native.Model, u: PETSc.Vec) -> None:
        """The potential that the density of u makes."""
        densities, self._version = self._shop.scratch, object()
        native.products(model, u.array_r, u.array_r, densities)
        self._smear(self._shop.convolve, densities, self._plain)
        if self._plain is not self.field:
            self.field[...] = self._plain
        self._couple(self.field)

    def set_response(self, model: native.Model, u: PETSc.Vec, h: PETSc.Vec, rough: bool) -> None:
        """That of Re(conj(u) h)."""
        convolve = self._convolution(model, u, rough)
        native.products(model, u.array_r, h.array_r, self.response)
        self._smear(convolve, self.response, self.response)
        self._couple(self.response)

    def gram(self, model: native.Model, u: PETSc.Vec, h: PETSc.Vec, rough: bool) -> np.ndarray:
        """This rank's part of the term's matrix between |u|², Re(conj(u) h) and |h|².

        u is the field of the last `set_field`. If `rough`, the entry of fourth order is left out.
        """
        convolve = self._convolution(model, u, rough)
        count, row, smeared = len(self._coupling), self._shop.scratch, self.response
        factors = [(x.array_r, y.array_r) for x, y in ((u, u), (u, h), (h, h))]
        gram = np.zeros((3, count, 3, count))
        for a in range(3):
            native.products(model, *factors[a], row)
            gram[a, :, 0] = _rows(row) @ _rows(self._plain).T
            if a == 2:
                gram[2, :, 1] = _rows(row) @ _rows(smeared).T
            if a == 1 or (a == 2 and not rough):
                self._smear(convolve, row, smeared)
                gram[a, :, a] = _rows(row) @ _rows(smeared).T
        if self._plain is self.field:
            gram[:, :, 0] /= self._coupling[0, 0]
        for a, b in ((0, 1), (0, 2), (1, 2)):
            gram[a, :, b] = gram[b, :, a].T
        return (gram * self._coupling[:, None, :]).reshape(3 * count, 3 * count)

    def lowest_field(self) -> np.ndarray:
        """Collective: by component, and never above 0."""
        return -self._grid.max(-_rows(self.field).min(axis=1, initial=0))

    def _convolution(self, model: native.Model, u: PETSc.Vec, rough: bool) -> Smear:
        shop = self._shop
        if not rough or len(self._grid.axes) == 1:
            return shop.convolve
        if shop.served is not self._version:
            native.products(model, u.array_r, u.array_r, shop.scratch)
            shop.follow(self._grid, shop.scratch)
            shop.served = self._version
        return shop.rough

    def _smear(self, convolve: Smear, densities: np.ndarray, out: np.ndarray) -> None:
        for active, density, smeared in zip(self._active, densities, out, strict=True):
            if active:
                convolve(density, smeared)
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
