"""First guesses for u. Each is the same field on any number of ranks."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from petsc4py import PETSc

from parsob.case.model import Function
from parsob.energy.functional import Energy
from parsob.energy.potential import require_finite
from parsob.errors import InputError
from parsob.grid.axis import axes_of
from parsob.grid.family import interpolate
from parsob.grid.grid import Grid
from parsob.grid.owner import Owner
from parsob.grid.storage import assign, from_stored
from parsob.runtime.collective import together
from parsob.solution import Block, StoredField
from parsob.solver.iterate import Iterate

_LEVELS = 2.0 ** (np.arange(-400, 801) / 8)  # of V - min V, for its histogram


def uniform(grid: Grid, slab: Block, seed: int) -> np.ndarray:
    """[field, ...] in [0, 1): SplitMix64 of each point's number in the whole grid."""
    number = np.arange(grid.fields, dtype=np.uint64)
    for part, size in zip(slab, grid.sizes, strict=True):
        number = np.add.outer(number * np.uint64(size), np.arange(part.start, part.stop, dtype=np.uint64))
    bits = number * np.uint64(0x9E3779B97F4A7C15) + np.uint64((seed + 1) * 0xD1342543DE82EF95 % 2**64)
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
    components = len(field.read((slice(0, 0),) * dimension))
    if components != energy.components.count:
        raise InputError(
            f"solver.start: that result has {components} component(s); "
            f"expected {energy.components.count}, as in gas.particles"
        )
    grid = energy.family.grid(axes_of(field.mesh), coarse=False)
    if grid is state.grid:
        from_stored(grid, field, state.u, energy.parts)
        return
    with Owner() as scratch:
        values = scratch.keep(grid.vector())
        from_stored(grid, field, values, energy.parts)
        interpolate(grid, values, state.grid, state.u, taps=8)


def thomas_fermi(state: Iterate, rotation: float = 0.0) -> None:
    """The Thomas-Fermi profile, with tails as wide as the zero-point energy allows."""
    energy, grid = state.energy, state.grid
    values = grid.view(state.u)
    values[...] = 0
    for c, potential in enumerate(energy.potential.values):
        profile = values[c * energy.parts]
        profile[...] = potential
        if rotation:
            x, y = np.meshgrid(*grid.coordinates(), indexing="ij", sparse=True)[:2]
            profile -= energy.mass[c] * rotation**2 * (x * x + y * y) / 2
            profile += grid.max(np.array([-profile.min(initial=np.inf)]))
        mu, softness = energy_scales(energy, c, profile)
        for slab, local in grid.slabs():
            # Nowhere zero, so that descent can fill a well that this guess underrates.
            part = np.sqrt(np.logaddexp(0, (mu - profile[local]) / softness))
            part += 1e-6 * softness / (softness + profile[local])
            healing = 1 / math.sqrt(energy.mass[c] * (mu + softness))
            for a, (axis, x) in enumerate(zip(grid.axes, grid.coordinates(slab), strict=True)):
                if axis.walled:
                    low, high = axis.ends
                    fade = np.tanh((x - low) / healing) * np.tanh((high - x) / healing)
                    np.moveaxis(part, a, -1)[...] *= fade
            profile[local] = part


def energy_scales(energy: Energy, c: int, potential: np.ndarray) -> tuple[float, float]:
    """Thomas and Fermi's mu, and Weyl's estimate of the zero-point energy per axis."""
    grid, gas, dimension = energy.grid, energy.case.gas, len(energy.grid.axes)
    volume = np.zeros(_LEVELS.size)
    for _, local in grid.slabs():
        level = 8 * np.log2(np.clip(potential[local], _LEVELS[0], _LEVELS[-1])) + 400.5
        volume += np.bincount(level.astype(int).ravel(), minlength=_LEVELS.size)
    volume = grid.sum(volume) * grid.cell_volume
    used = volume > 0
    depth = np.maximum(_LEVELS[:, None] - _LEVELS[used], 0)
    strength = max(np.dot(gas.g[c], gas.particles), 0)
    mu = np.interp(strength, depth @ volume[used], _LEVELS)
    ball = math.pi ** (dimension / 2) / math.gamma(dimension / 2 + 1)
    states = ball * (energy.mass[c] * depth / (2 * math.pi**2)) ** (dimension / 2) @ volume[used]
    return float(mu), float(np.interp(0.5, states, _LEVELS)) / dimension
