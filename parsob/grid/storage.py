"""Between a grid's unknowns and the arrays that users see, which also hold a wall's zeros."""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc

from parsob.grid.grid import Grid
from parsob.mesh import Mesh
from parsob.runtime.blocks import shape_of
from parsob.runtime.collective import together
from parsob.solution import Block, Field, StoredField


def mesh_block(grid: Grid, *, with_walls: bool) -> Block:
    """The rank's block in the mesh's numbering. The first block along an axis holds its wall."""
    if not grid.owned:
        return grid.block
    return tuple(
        slice(
            part.start + (axis.walled and (part.start > 0 or not with_walls)),
            part.stop + axis.walled,
        )
        for axis, part in zip(grid.axes, grid.block, strict=True)
    )


def to_field(grid: Grid, u: PETSc.Vec, mesh: Mesh, parts: int) -> Field:
    block = mesh_block(grid, with_walls=True)
    shape = shape_of(block)
    with together(grid.comm):
        values = np.zeros((grid.fields // parts, *shape), complex if parts == 2 else float)
    inner = values[(..., *(slice(n - m, n) for n, m in zip(shape, grid.shape, strict=True)))]
    inner.real = grid.read(u)[::parts]
    if parts == 2:
        inner.imag = grid.read(u)[1::2]
    return Field(mesh, block, values)


def from_stored(grid: Grid, stored: StoredField, u: PETSc.Vec, parts: int) -> None:
    """`grid` lies on the stored mesh."""
    values = stored.read(mesh_block(grid, with_walls=False))
    with together(grid.comm):
        assign(grid.view(u), values, parts)


def assign(fields: np.ndarray, values: np.ndarray, parts: int) -> None:
    """Components into fields. A real field takes the modulus of complex values."""
    if parts == 2:
        fields[::2], fields[1::2] = values.real, values.imag
    else:
        fields[...] = abs(values) if np.iscomplexobj(values) else values
