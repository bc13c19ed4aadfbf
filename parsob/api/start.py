"""A start that a Python program holds in memory: an earlier State, or an array."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

import numpy as np

from parsob.api.arguments import Draft
from parsob.api.state import State
from parsob.case import Case
from parsob.case.spelling import canonical_key
from parsob.errors import InputError
from parsob.inputs.types import LEAST_POINTS
from parsob.mesh import Mesh
from parsob.runtime.blocks import HeldField, nothing, shape_of, whole
from parsob.runtime.collective import highest, on_root, together
from parsob.solution import Field

if TYPE_CHECKING:
    from mpi4py import MPI


def take_start(draft: Draft, start: Any) -> Any:
    """What a case file could say goes into the draft. What is in memory is returned instead."""
    stated = draft.get("solver", "start")
    if _in_memory(stated):
        draft.set("solver.start", None)
        start = stated if start is None else start
    if start is None or _in_memory(start):
        return start
    if not (isinstance(start, str | os.PathLike | list | tuple) or callable(start)):
        raise InputError(
            "start: expected a State, an array, the path of a result, a formula or a function, "
            f"got {type(start).__name__}"
        )
    draft.settings = tuple(s for s in draft.settings if not _sets_start(s))
    draft.set("solver.start", start)
    return None


def _sets_start(setting: str) -> bool:
    return canonical_key(str(setting).partition("=")[0]) == "solver.start"


def _in_memory(start: Any) -> bool:
    if isinstance(start, list | tuple):  # one for each component
        return bool(start) and all(map(_is_array, start))
    return isinstance(start, State) or _is_array(start)


def _is_array(value: Any) -> bool:
    return not isinstance(value, State) and getattr(value, "ndim", 0) > 0


def held_start(comm: MPI.Comm, case: Case, start: Any) -> HeldField | None:
    """Collective. Of an array, or a state of one process, rank 0's counts: `gather` gives such."""
    if not highest(comm, start is not None):
        return None
    spread = isinstance(start, State) and start._ranks > 1
    if highest(comm, spread):
        with together(comm):
            held = start._comm if spread else None
            if not held or (held.rank, held.size) != (comm.rank, comm.size):
                raise InputError(
                    "start: is held by other ranks than those of this solve; save it, and give "
                    "the file as the start"
                )
        return HeldField(comm, start._field)
    field: Any = None
    with together(comm):
        if comm.rank == 0:
            field = start._field if isinstance(start, State) else _from_array(case, start)
    mesh, count, dtype = on_root(comm, lambda: (field.mesh, len(field.values), field.values.dtype))
    if comm.rank:
        block = nothing(mesh.points)
        field = Field(mesh, block, np.empty((count, *shape_of(block)), dtype))
    return HeldField(comm, field)


def _from_array(case: Case, start: Any) -> Field:
    grid, components = case.grid, case.model.wave_functions
    if start is None:
        raise InputError("start: rank 0 has none, though another rank has; rank 0's counts")
    try:
        values = np.asarray(getattr(start, "magnitude", start))  # a unit is only a factor
    except ValueError:
        raise InputError("start: the components' arrays differ in shape") from None
    if values.dtype.kind not in "biufc":
        raise InputError(f"start: expected an array of numbers, got one of {values.dtype}")
    if not (grid.half_width and grid.center):
        raise InputError(
            "start: an array needs grid.half_width, to say where its points lie; with an "
            "automatic grid, give a State or a result's path instead"
        )
    points = tuple(grid.points or values.shape[-grid.dimension :])
    shapes = [points] + [(components, *points)] * (case.gas.mixture or components > 1)
    if values.shape not in shapes or len(points) != grid.dimension or min(points) < LEAST_POINTS:
        raise InputError(
            f"start: expected an array of the {grid.dimension}D grid's shape, "
            f"{' or '.join(map(str, shapes))}, got {values.shape}"
        )
    values = values.astype(complex if values.dtype.kind == "c" else float, copy=False)
    values = np.broadcast_to(values, (components, *points))
    if not np.isfinite(values).all():
        raise InputError("start: the array has values that are not finite")
    return Field(Mesh(points, grid.half_width, grid.center, grid.boundary), whole(points), values)
