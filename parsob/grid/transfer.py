"""Interpolation between any two grids, and its transpose. They need not nest or share a box."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from petsc4py import PETSc

from parsob.grid.axis import Axis
from parsob.grid.exchange import Exchange
from parsob.grid.grid import Grid
from parsob.grid.owner import Owner
from parsob.kernels import native

Table = tuple[np.ndarray, np.ndarray, int]  # indices and weights [output, tap]; the inputs' count


class Transfer(Owner):
    """Lagrange interpolation through `taps` points along each axis."""

    def __init__(self, source: Grid, target: Grid, taps: int) -> None:
        self.source, self.target = source, target
        shared = max(source.ranks, target.ranks) > 1
        self._tables: list[Table] = []
        box = []
        for axis, other, x, part, owned in zip(
            source.axes, target.axes, target.coordinates(), target.block, source.shape, strict=True
        ):
            # A period wraps round only onto a box of its own length.
            wrap = axis.boundary == "periodic" and math.isclose(axis.width, other.width)
            index, weight = lagrange(axis, x, taps, wrap=wrap)
            if part.start == 0:
                weight[:1] *= other.first_scale
            if shared:
                needed, place = np.unique(index, return_inverse=True)
                box.append(needed)
                index, owned = place.reshape(index.shape), needed.size
            self._tables.append((index, weight, owned))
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

    def interpolate(self, source: PETSc.Vec, target: PETSc.Vec, *, add: bool = False) -> None:
        if self._exchange is not None:
            self._exchange.gather(source)
        values = source.array_r if self._exchange is None else self._exchange.buffers[0]
        native.transfer(self._up, self.source.fields, values, target.array, add)

    def restrict(self, target: PETSc.Vec, source: PETSc.Vec) -> None:
        values = source.array if self._exchange is None else self._exchange.buffers[0]
        native.transfer(self.kernels[0], self.source.fields, target.array_r, values, 0)
        if self._exchange is not None:
            self._exchange.sum_back(source)


def lagrange(
    axis: Axis, x: np.ndarray, taps: int, *, wrap: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """The unknowns and weights that give u at each x. Beyond an end, u keeps its value there."""
    position = axis.locate(x if wrap else np.clip(x, *axis.ends))
    nearest = np.round(position)
    position = np.where(abs(position - nearest) < 1e-7, nearest, position)
    base = np.floor(position)
    nodes = np.arange(1 - taps // 2, 1 + taps // 2) if np.any(position != base) else np.zeros(1)
    # The barycentric form, which is 0/0 at a node itself.
    offset = (position - base)[:, None] - nodes
    signed = [(-1) ** k * math.comb(nodes.size - 1, k) for k in range(nodes.size)]
    weight = np.where(
        (position == base)[:, None], offset == 0, signed / np.where(offset, offset, 1)
    )
    weight /= weight.sum(axis=1, keepdims=True)
    index, sign = axis.fold((base[:, None] + nodes).astype(np.int64))
    return index, weight * sign


def _transposed(table: Table, scale: float) -> Table:
    index, weight, inputs = table
    row, tap = np.nonzero(weight)
    order = np.argsort(index[row, tap], kind="stable")
    row, tap = row[order], tap[order]
    column = index[row, tap]
    slot = np.arange(column.size) - np.searchsorted(column, column)
    shape = (inputs, slot.max(initial=0) + 1)
    new_index, new_weight = np.zeros(shape, np.int64), np.zeros(shape)
    new_index[column, slot], new_weight[column, slot] = row, scale * weight[row, tap]
    return new_index, new_weight, index.shape[0]


def _compiled(tables: Sequence[Table]) -> native.Transfer:
    absent: Table = (np.zeros((1, 1), np.int64), np.ones((1, 1)), 1)
    compiled = [
        native.Table(
            inputs=inputs,
            outputs=index.shape[0],
            taps=index.shape[1],
            index=np.ascontiguousarray(index, np.int64),
            weight=np.ascontiguousarray(weight),
        )
        for index, weight, inputs in [*[absent] * (3 - len(tables)), *tables]
    ]
    _, rows, columns = compiled
    scratch = math.prod((rows.inputs + 1, 2 * columns.inputs + columns.outputs))
    return native.Transfer(table=compiled, scratch=np.empty(scratch))
