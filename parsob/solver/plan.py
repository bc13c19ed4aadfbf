"""What a solve will need, foreseen without MPI, PETSc or the grid itself."""

from __future__ import annotations

import math
from dataclasses import dataclass

from parsob.case.model import Case
from parsob.grid.axis import axes_of
from parsob.grid.layout import layout
from parsob.mesh import Mesh
from parsob.solver.survey import first_mesh, is_automatic

_INTERPRETER = 75e6  # bytes of Python with its libraries loaded


@dataclass(frozen=True)
class Plan:
    points: tuple[int, ...]
    half_width: tuple[float, ...]
    layout: tuple[int, ...]  # ranks along each axis
    idle_ranks: int
    bytes_per_rank: int  # the resident peak of the largest rank
    bytes_total: int
    automatic: bool  # the grid is a first guess, which the solve may refine


def plan(case: Case, ranks: int) -> Plan:
    mesh = first_mesh(case)
    parts = layout(tuple(axis.size for axis in axes_of(mesh)), ranks)
    busy, need = math.prod(parts), working_bytes(case, mesh, ranks)
    return Plan(
        points=mesh.points,
        half_width=mesh.half_width,
        layout=parts,
        idle_ranks=ranks - busy,
        bytes_per_rank=round(_INTERPRETER + need),
        bytes_total=round(ranks * _INTERPRETER + busy * need),
        automatic=is_automatic(case),
    )


def field_count(case: Case) -> int:
    return len(case.gas.particles) * (1 if case.trap.rotation is None else 2)


def working_bytes(case: Case, mesh: Mesh, ranks: int) -> float:
    """Of the largest rank."""
    sizes = tuple(axis.size for axis in axes_of(mesh))
    block = math.prod(-(-n // p) for n, p in zip(sizes, layout(sizes, ranks), strict=True))
    return block * (20 + 95 * field_count(case))
