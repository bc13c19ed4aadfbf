"""Interpolation between any two grids, and its transpose. They need not nest or share a box."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from petsc4py import PETSc

from parsob.grid.axis import Axis
from parsob.grid.exchange import Exchange, Field
from parsob.grid.grid import Grid
from parsob.grid.owner import Owner
from parsob.kernels import native


class Transfer(Owner):
    """Lagrange interpolation through `taps` points along each axis.

    The fine side of a linear transfer may be an array in single precision.
    """

    def __init__(self, source: Grid, target: Grid, taps: int) -> None:
        self.source, self.target = source, target
        shared = max(source.ranks, target.ranks) > 1
        self._tables: list[native.Table] = []
        box = []
        for axis, other, x, part in zip(
            source.axes, target.axes, target.coordinates(), target.block, strict=True
        ):
            # A period wraps round only onto a box of its own length.
            wrap = axis.boundary == "periodic" and math.isclose(axis.width, other.width)
            index, weight = lagrange(axis, x, taps, wrap=wrap)
            if part.start == 0:
                weight[:1] *= other.first_scale
            inputs = axis.size if x.size else 0
            if shared:
                used = np.zeros(axis.size, bool)
                used[index] = True
                box.append(used.nonzero()[0])
                index, inputs = box[-1].searchsorted(index), box[-1].size
            self._tables.append(_table(index, weight, inputs))
        self._exchange = self.keep(Exchange(source, [box])) if shared else None
        self._up = _compiled(self._tables)
        self._down: native.Transfer | None = None

    @property
    def kernels(self) -> tuple[native.Transfer, native.Transfer]:
        """Restriction, which is the transpose scaled to keep a constant, and interpolation."""
        if self._down is None:
            self._down = _compiled(
                [
                    _transposed(table, fine.spacing / coarse.spacing)
                    for table, coarse, fine in zip(
                        self._tables, self.source.axes, self.target.axes, strict=True
                    )
                ]
            )
        return self._down, self._up

    def interpolate(self, source: PETSc.Vec, target: Field, *, add: bool = False) -> None:
        if self._exchange is not None:
            self._exchange.gather(source)
        values = source.array_r if self._exchange is None else self._exchange.buffers[0]
        if isinstance(target, np.ndarray):
            assert add
            native.interpolate_single(self._up, self.source.fields, values, target)
        else:
            native.transfer(self._up, self.source.fields, values, target.array, add)

    def restrict(self, target: Field, source: PETSc.Vec) -> None:
        values = source.array if self._exchange is None else self._exchange.buffers[0]
        if isinstance(target, np.ndarray):
            native.restrict_single(self.kernels[0], self.source.fields, target, values)
        else:
            native.transfer(self.kernels[0], self.source.fields, target.array_r, values, 0)
        if self._exchange is not None:
            self._exchange.sum_back(source)


def lagrange(
    axis: Axis, x: np.ndarray, taps: int, *, wrap: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """The unknowns and weights that give u at each x. Beyond an end, u keeps its value there."""
    low, high = axis.ends
    position = axis.locate(x if wrap else np.minimum(np.maximum(x, low), high))
    nearest = np.rint(position)
    on_point = abs(position - nearest) < 1e-7
    position[on_point] = nearest[on_point]
    shape = (x.size, 1 if np.count_nonzero(on_point) == x.size else taps)
    index, weight = np.empty(shape, np.int64), np.empty(shape)
    native.lagrange(x.size, position, shape[1], index, weight)
    index, sign = axis.fold(index)
    return index, weight * sign


def _table(index: np.ndarray, weight: np.ndarray, inputs: int) -> native.Table:
    """Of indices and weights [output, tap]."""
    outputs, taps = index.shape
    return native.Table(inputs=inputs, outputs=outputs, taps=taps, index=index, weight=weight)


def _transposed(table: native.Table, scale: float) -> native.Table:
    counted, filled = np.zeros((2, table.inputs), np.int64)
    native.transposed(table, counted, 0, None, None)
    shape = (table.inputs, int(counted.max(initial=1)))
    index, weight = np.zeros(shape, np.int64), np.zeros(shape)
    native.transposed(table, filled, shape[1], index, weight)
    return _table(index, scale * weight, table.outputs)


_ABSENT = _table(np.zeros((1, 1), np.int64), np.ones((1, 1)), 1)


def _compiled(tables: Sequence[native.Table]) -> native.Transfer:
    _, rows, columns = tables = [*[_ABSENT] * (3 - len(tables)), *tables]
    scratch = (rows.inputs + 1) * (2 * columns.inputs + columns.outputs)
    return native.Transfer(table=tables, scratch=np.empty(scratch))
