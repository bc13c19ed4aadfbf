"""First guesses for u. Each is the same field on any number of ranks."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from parsob.errors import InputError
from parsob.grid.axis import axes_of
from parsob.grid.cache import interpolate
from parsob.grid.grid import Grid
from parsob.grid.owner import Owner
from parsob.grid.storage import assign, from_stored
from parsob.ground.starts import phases
from parsob.inputs.types import Function
from parsob.minimise.iterate import Iterate
from parsob.model.estimates import LEVELS, cloud_energies, gaussian_width, histogram, least_gaussian
from parsob.model.functional import Energy
from parsob.model.sampling import require_finite
from parsob.runtime.blocks import nothing
from parsob.runtime.collective import on_root, together
from parsob.solution import Block, StoredField


def uniform(grid: Grid, slab: Block, seed: int) -> np.ndarray:
    """[field, ...] in [0, 1): SplitMix64 of each point's number in the whole grid."""
    number = np.arange(grid.fields, dtype=np.uint64)
    for part, size in zip(slab, grid.sizes, strict=True):
        number = np.add.outer(
            number * np.uint64(size), np.arange(part.start, part.stop, dtype=np.uint64)
        )
    bits = number * np.uint64(0x9E3779B97F4A7C15) + np.uint64(
        (seed + 1) * 0xD1342543DE82EF95 % 2**64
    )
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return (bits >> np.uint64(11)) * 2.0**-53


def fill_random(grid: Grid, vector: PETSc.Vec, seed: int) -> None:
    values = grid.view(vector)
    for slab, local in grid.slabs():
        values[(..., *local)] = uniform(grid, slab, seed)


def random(state: Iterate, seed: int, *, zero_boundary: bool) -> None:
    grid = state.grid
    fill_random(grid, state.u, seed)
    for a, (axis, part) in enumerate(zip(grid.axes, grid.block, strict=True)):
        if zero_boundary and axis.boundary == "natural":
            ends = np.isin(np.arange(part.start, part.stop), (0, axis.size - 1))
            np.moveaxis(grid.view(state.u), a + 1, 0)[ends] = 0


def stir(state: Iterate, seed: int, strength: float) -> None:
    """Breaks every symmetry, which descent would otherwise keep all the way to a saddle."""
    values, parts = state.grid.view(state.u), state.energy.parts
    for slab, local in state.grid.slabs():
        part = values[(..., *local)]
        size = abs(part) if parts == 1 else np.hypot(part[::2], part[1::2]).repeat(2, axis=0)
        part += strength * size * (2 * uniform(state.grid, slab, seed) - 1)


def formula(state: Iterate, functions: Sequence[Function]) -> None:
    grid, parts = state.grid, state.energy.parts
    values = grid.view(state.u)
    with together(grid.comm):
        for c, function in enumerate(functions):
            for slab, local in grid.slabs():
                axes = grid.coordinates(slab)
                part = function(axes)
                require_finite("solver.start: it", part, axes)
                assign(values[(slice(c * parts, (c + 1) * parts), *local)], part[None], parts)


def stored(state: Iterate, field: StoredField) -> None:
    energy, dimension = state.energy, len(field.mesh.points)
    if dimension != len(state.grid.axes):
        raise InputError(
            f"solver.start: that result is {dimension}D; expected a {len(state.grid.axes)}D one"
        )
    components = len(field.read(nothing(field.mesh.points)))
    if components != energy.model.wave_functions:
        raise InputError(
            f"solver.start: that result has {components} component(s); "
            f"expected {energy.model.wave_functions}, as in this case"
        )
    grid = energy.grids.grid(axes_of(field.mesh), coarse=False)
    if grid is state.grid:
        from_stored(grid, field, state.u, energy.parts)
        return
    with Owner() as scratch:
        values = scratch.keep(grid.vector())
        from_stored(grid, field, values, energy.parts)
        interpolate(grid, values, state.grid, state.u, taps=8)


def thomas_fermi(state: Iterate, *, rotating: bool = True) -> None:
    """The Thomas-Fermi profile, with tails as wide as the zero-point energy allows."""
    energy, grid = state.energy, state.grid
    values = grid.view(state.u)
    values[...] = 0
    rotation = rotating * (energy.model.frame_rotation)
    for c, potential in enumerate(energy.potential.in_frame(rotation, energy.mass).values):
        mu, softness = energies(energy, c, potential)
        for slab, local in grid.slabs():
            # Nowhere zero, so that descent can fill a well that this guess underrates.
            part = np.sqrt(np.logaddexp(0, (mu - potential[local]) / softness))
            part += 1e-6 * softness / (softness + abs(potential[local]))
            healing = 1 / math.sqrt(energy.mass[c] * (mu + softness))
            for a, (axis, x) in enumerate(zip(grid.axes, grid.coordinates(slab), strict=True)):
                if axis.walled:
                    low, high = axis.ends
                    fade = np.tanh((x - low) / healing) * np.tanh((high - x) / healing)
                    np.moveaxis(part, a, -1)[...] *= fade
            values[c * energy.parts][local] = part
    phases.dress(state)


def energies(energy: Energy, c: int, potential: np.ndarray) -> tuple[float, float]:
    """Thomas and Fermi's mu, and the zero-point energy per axis."""
    grid, points = energy.grid, np.zeros(LEVELS.size)
    for _, local in grid.slabs():
        points += histogram(potential[local])
    return cloud_energies(grid.sum(points) * grid.cell_volume, energy.model, c)


def compact(state: Iterate) -> None:
    """For an attractive gas: the Gaussian of least energy, where V is lowest."""
    energy, grid = state.energy, state.grid
    centre = _deepest(energy)
    (widths, frame), values = _widths(energy, centre), grid.view(state.u)
    values[...] = 0
    for slab, local in grid.slabs():
        away = np.ix_(*(x - at for x, at in zip(grid.coordinates(slab), centre, strict=True)))
        rows = (zip(row, away, strict=True) for row in (frame / widths).T)
        square = sum(sum(k * x for k, x in row if k) ** 2 for row in rows)
        values[(slice(None, None, energy.parts), *local)] = np.exp(-square / 2)
    phases.dress(state)


def _widths(energy: Energy, centre: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
    """With their axes. One for all, unless a guide, dipoles or a varying interaction need more."""
    model, axes, potential = energy.model, energy.grid.axes, energy.potential
    narrowest = min(axis.spacing for axis in axes)
    widest = narrowest + max(axis.length for axis in axes) / 5
    guided = not potential.flat and not all(map(np.ptp, potential.valleys))
    if guided or model.long_range is not None or not model.is_uniform:
        cuts = [
            (np.linspace(*axis.ends, 2 * v.size + 1)[1::2] - at, v)
            for axis, at, (v, *_) in zip(axes, centre, potential.valleys, strict=True)
        ]
        if gaussian := on_root(energy.grid.comm, least_gaussian, model, cuts, np.array(centre)):
            return np.clip(gaussian.widths, [axis.spacing for axis in axes], widest), gaussian.frame
    zero_point = 0.0 if potential.flat else energies(energy, 0, potential.values[0])[1]
    width = gaussian_width(model, zero_point, narrowest, widest)
    return np.full(len(axes), width), np.eye(len(axes))


def _deepest(energy: Energy) -> tuple[float, ...]:
    """Of V's lowest points, the one nearest to the box's centre; that centre if V is flat.

    An interaction that varies counts too, at the density of a cloud a fifth as wide as the box.
    """
    grid, local_energy = energy.grid, energy.model.local
    middle = tuple(sum(axis.ends) / 2 for axis in grid.axes)
    if energy.potential.flat and not local_energy.varies:
        return middle
    typical = sum(energy.model.particles) / math.prod(axis.length / 5 for axis in grid.axes)
    n = local_energy.uniform(np.full([1] * len(middle), typical))
    best: tuple[float, float, tuple[float, ...]] = (np.inf, np.inf, ())
    for slab, local in grid.slabs():
        axes, potential = grid.coordinates(slab), np.maximum(energy.potential.values[0][local], 0)
        if local_energy.varies:
            potential += np.nan_to_num(local_energy.energy(n, np.ix_(*axes)) / typical)
        distance = _squared_distance(axes, middle)
        low = potential.min()
        at = np.unravel_index(
            np.argmin(np.where(potential == low, distance, np.inf)), potential.shape
        )
        best = min(best, (low, distance[at], tuple(x[i] for x, i in zip(axes, at, strict=True))))
    return grid.comm.allreduce(best, op=MPI.MIN)[2]


def _squared_distance(axes: Sequence[np.ndarray], point: Sequence[float]) -> np.ndarray:
    return reduce(np.add.outer, [(x - at) ** 2 for x, at in zip(axes, point, strict=True)])
