"""Bogoliubov's u and v, in ψ + u exp(-iωt) + v* exp(iω*t), from and to the eigensolver's rows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from parsob.bogoliubov.linearised import Linearised
from parsob.bogoliubov.subspace import Subspace
from parsob.grid.axis import axes_of
from parsob.grid.grid import Grid
from parsob.grid.owner import Owner
from parsob.grid.storage import mesh_block
from parsob.grid.transfer import Transfer
from parsob.mesh import Mesh
from parsob.runtime.blocks import shape_of
from parsob.runtime.collective import on_root, together
from parsob.solution import Block, Field, Group, StoredField

_DEGENERATE = 1e-7  # relative: the modes of a level this narrow may be mixed at will


@dataclass(frozen=True)
class Shapes:
    """∫|u|² - |v|² is 1 where ω is real, and elsewhere ∫|u|² + |v|² is."""

    grid: Grid
    frequencies: np.ndarray  # complex; negative for a mode of negative energy
    signs: np.ndarray
    u: np.ndarray  # [mode, wave function, point]
    v: np.ndarray

    def levels(self) -> list[np.ndarray]:
        """The numbers of the modes that share a real frequency, sign included."""
        left, levels = np.flatnonzero(self.signs), []
        while left.size:
            first = self.frequencies[left[0]]
            same = abs(self.frequencies[left] - first) <= _DEGENERATE * abs(first)
            levels.append(left[same])
            left = left[~same]
        return levels

    def mix(self, level: np.ndarray, matrix: np.ndarray) -> None:
        for part in (self.u, self.v):
            part[level] = np.tensordot(matrix, part[level], 1)

    def products(self, modes: np.ndarray, sign: int) -> np.ndarray:
        """∫ u u'* + sign v v'* between some of the modes."""
        u, v = (part[modes].reshape(len(modes), part[0].size) for part in (self.u, self.v))
        return self.grid.sum(u @ u.conj().T + sign * (v @ v.conj().T)) * self.grid.cell_volume


def shapes_of(space: Subspace, lone: np.ndarray) -> Shapes:
    """`lone` holds the zero modes along which the subspace has left out each mode's part."""
    problem, found, grid = space.problem, space.found, space.problem.grid
    frequencies, signs = found.frequencies[: space.count].copy(), found.signs[: space.count]
    mixes = found.shapes[:, : space.count]
    turned, pushes = problem.rows(lone.shape[1]), problem.rows(lone.shape[1])
    problem.turn(lone, turned)
    problem.stiffen(turned, pushes)
    along = (mixes @ problem.dots(space.rows, pushes)).sum(axis=0) / (-1j * frequencies[:, None])
    along = along @ np.linalg.inv(problem.dots(lone, lone).sum(axis=0))
    is_real = problem.sectors == 2 and not (mixes[0].imag.any() or mixes[1].real.any())
    with together(grid.comm):
        shape = (2, len(frequencies), problem.waves, grid.owned)
        u, v = np.empty(shape, float if is_real else complex)
    for k, sign in enumerate(signs):
        real, imaginary = (
            part(mixes[:, k : k + 1]) @ space.rows + part(along[k : k + 1]) @ lone
            for part in (np.real, np.imag)
        )
        (a, b), (c, d) = problem.parts(real), problem.parts(imaginary)
        plus, minus = (a - d, a + d) if is_real else (a - d + 1j * (c + b), a + d + 1j * (c - b))
        u[k], v[k] = (minus.conj(), plus.conj()) if sign < 0 else (plus, minus)
    frequencies[signs < 0] *= -1
    shapes = Shapes(grid, frequencies, signs, u, v)
    for level in shapes.levels():
        shapes.mix(level, on_root(grid.comm, _inverse_root, shapes.products(level, -1)))
    for unstable in np.flatnonzero(signs == 0)[:, None]:
        shapes.mix(unstable, abs(shapes.products(unstable, 1)) ** -0.5)
    return shapes


def _inverse_root(matrix: np.ndarray) -> np.ndarray:
    sizes, axes = np.linalg.eigh(matrix)
    return np.asarray(axes / np.sqrt(abs(sizes)) @ axes.conj().T)


def as_group(
    shapes: Shapes, mesh: Mesh, *, leading: dict[str, int], finished: bool
) -> Group[Field]:
    """`leading` names the axes of psi that come before those of space."""
    grid, fields = shapes.grid, {}
    block, inner = _place(grid, mesh)
    count, waves, _ = shapes.u.shape
    for name, part in (("u", shapes.u), ("v", shapes.v)):
        with together(grid.comm):
            values = np.zeros((count * waves, *shape_of(block)), part.dtype)
        values[(..., *inner)] = part.reshape(count * waves, *grid.shape)
        fields[name] = Field(mesh, block, values)
    tables = {
        "frequencies": abs(shapes.frequencies.real),
        "growth_rates": abs(shapes.frequencies.imag),
        "energy_signs": shapes.signs,
    }
    return Group(fields, {"mode": count, **leading}, tables, {"finished": finished})


def _place(grid: Grid, mesh: Mesh) -> tuple[Block, Block]:
    """This rank's block of the mesh, of which `grid` may be a window, and its unknowns in that."""
    if not grid.owned:
        return grid.block, grid.block
    block, inner = [], []
    for axis, part, points in zip(grid.axes, grid.block, mesh.points, strict=True):
        start, stop = (end + axis.skip + axis.walled for end in (part.start, part.stop))
        block.append(slice(start if part.start else 0, stop if part.stop < axis.size else points))
        inner.append(slice(start - block[-1].start, stop - block[-1].start))
    return tuple(block), tuple(inner)


def carry_rows(source: Grid, rows: np.ndarray, space: Subspace) -> int:
    """Adds rows of another grid to a subspace, as many as it can take."""
    target, into = space.problem.grid, space.vacancy(rows.shape[1])
    if source is target:
        into[...] = rows[:, : into.shape[1]]
    else:
        with Owner() as work:
            transfer = work.keep(Transfer(source, target, 12))
            old, new = work.keep(source.vector()), work.keep(target.vector())
            for at in np.ndindex(into.shape[:2]):
                old.array[...] = rows[at]
                transfer.interpolate(old, new)
                into[at] = new.array_r
    space.admit(into.shape[1])
    return int(into.shape[1])


def stored_rows(
    problem: Linearised, u: StoredField, v: StoredField, most: int
) -> tuple[Grid, np.ndarray]:
    """Rows that span up to `most` stored modes, on their own grid."""
    grid = problem.state.energy.grids.grid(axes_of(u.mesh), coarse=False)
    plus, minus = (each.read(mesh_block(grid, with_walls=False)) for each in (u, v))
    shape = (len(plus) // problem.waves, problem.waves, grid.owned)
    plus, minus = plus.reshape(shape)[:most], minus.reshape(shape)[:most]
    if problem.sectors == 2:  # each part is real but for a factor, unless ω is off both axes
        rows = np.array([part.real + 0.7 * part.imag for part in (plus + minus, plus - minus)])
        return grid, rows.reshape(2, len(plus), grid.vector_sizes[0])
    swings = np.concatenate([plus + minus.conj(), 1j * (plus - minus.conj())])
    rows = np.stack([swings.real, swings.imag], axis=2)
    return grid, rows.reshape(1, len(swings), grid.vector_sizes[0])
