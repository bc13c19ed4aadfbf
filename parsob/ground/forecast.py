"""What a solve will need, foreseen without MPI, PETSc or the grid itself."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import product

import numpy as np

from parsob.case.spec import Case
from parsob.grid.axis import Axes, axes_of, unknowns
from parsob.grid.layout import layout
from parsob.grid.padding import convolution_bytes, padded_axes
from parsob.ground.autogrid.first_grid import first_mesh, is_automatic
from parsob.ground.window import has_windows, long_range_may_fold, window
from parsob.mesh import Mesh
from parsob.model.estimates import cloud_energies, histogram
from parsob.model.upright import dipoles

_INTERPRETER = 90e6  # bytes of Python with its libraries loaded
_LONG_RANGE = 24, 56  # bytes a point: three arrays; and a twin's, on the share that it takes
_AXIS_TABLES = 600  # bytes for each point along an axis, which matter only in 1D


@dataclass(frozen=True)
class Plan:
    points: tuple[int, ...]
    half_width: tuple[float, ...]
    center: tuple[float, ...]
    layout: tuple[int, ...]  # ranks along each axis
    idle_ranks: int
    bytes_per_rank: int  # the resident peak of the largest rank
    bytes_total: int
    bytes_at_most: int  # a rank's peak if the solve should need the whole grid after all
    automatic: bool  # the grid is a first guess, which the solve may refine


def plan(case: Case, ranks: int) -> Plan:
    mesh = first_mesh(case)
    parts = layout(tuple(axis.size for axis in axes_of(mesh)), ranks)
    busy, need = math.prod(parts), working_bytes(case, mesh, ranks, _window_share(case, mesh))
    return Plan(
        points=mesh.points,
        half_width=mesh.half_width,
        center=mesh.center,
        layout=parts,
        idle_ranks=ranks - busy,
        bytes_per_rank=round(_INTERPRETER + need),
        bytes_total=round(ranks * _INTERPRETER + busy * need),
        bytes_at_most=round(_INTERPRETER + working_bytes(case, mesh, ranks)),
        automatic=is_automatic(case),
    )


def working_bytes(case: Case, mesh: Mesh, ranks: int, share: float = 1.0) -> float:
    """Of the largest rank, if the cloud's window holds this share of the points."""
    sizes = tuple(axis.size for axis in axes_of(mesh))
    block = [-(-n // p) for n, p in zip(sizes, layout(sizes, ranks), strict=True)]
    dimension, fields = len(sizes), case.model.fields
    # Newton's vectors and multigrid's levels; or a few whole vectors and the rest in the window.
    each = min(8 + fields * (86 + 30 / 2 ** (dimension - 2)), fields * (32 + 100 * share))
    if case.grid.scheme == "paper":
        each += (
            41 * fields * dimension * 2**dimension * (1.5 if case.solver.method == "paper" else 1)
        )
    if (term := dipoles(case.model)) is not None:
        even = [term.kernel.is_even(a) for a in range(dimension)]
        each += (_LONG_RANGE[0] + _LONG_RANGE[1] * share) * case.model.components
        each += convolution_bytes(padded_axes(axes_of(mesh)), layout(sizes, ranks), even)
    return math.prod(block) * each + _AXIS_TABLES * sum(block)


def _is_even(case: Case, axes: Axes) -> bool:
    """Whether a long-range term's steps are likely to keep to half of each axis."""
    potentials = case.trap.potentials
    if not long_range_may_fold(case) or any(v.on_grid for v in potentials):
        return False
    lines = [np.linspace(*axis.ends, 11)[1:-1] for axis in axes]
    return all(
        axis.walled and np.allclose(values, np.flip(values, a), 1e-9, 0)
        for values in (v(lines) for v in potentials)
        for a, axis in enumerate(axes)
    )


def _window_share(case: Case, mesh: Mesh) -> float:
    axes = axes_of(mesh)
    if case.model.long_range is not None:
        return 0.5 ** len(axes) if _is_even(case, axes) else 1.0
    if not (case.solver.own_start and has_windows(case)) or unknowns(axes) < 1e5:
        return 1.0
    # A few lines of the grid's own points, as an array can give no others.
    index = [np.unique(np.linspace(0, axis.size - 1, 25).astype(int)) for axis in axes]
    index[-1] = np.arange(min(axes[-1].size, 2**16))
    if index[-1].size < axes[-1].size:
        return 1.0
    *across, along = (axis.coordinates(i) for axis, i in zip(axes, index, strict=True))
    cell = math.prod(axis.length / i.size for axis, i in zip(axes, index, strict=True))
    barriers = [np.full(i.size, np.inf) for i in index]
    for c, potential in enumerate(case.trap.potentials):
        if potential.on_grid:
            lines = [potential([*np.array(at)[:, None], along]) for at in product(*across)]
            values = np.reshape(lines, [i.size for i in index])
        else:
            values = potential([*across, along])
        if not np.isfinite(values).all():
            return 1.0
        values = values - values.min()
        mu, zero_point = cloud_energies(histogram(values) * cell, case.model, c)
        level = math.hypot(mu, len(axes) * zero_point)
        for a, barrier in enumerate(barriers):
            valley = values.min(axis=tuple(b for b in range(len(axes)) if b != a))
            np.minimum(barrier, 2 * case.gas.mass[c] * (valley - level), out=barrier)
    return unknowns(window(axes, axes, barriers, case.solver.tolerance)) / unknowns(axes)
