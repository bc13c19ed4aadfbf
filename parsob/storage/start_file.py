"""The field in a file that evolve.start names."""

from __future__ import annotations

from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from parsob.case import Case
from parsob.errors import InputError
from parsob.inputs.files import label, read_bytes
from parsob.inputs.types import LEAST_POINTS
from parsob.mesh import Mesh
from parsob.runtime.collective import together
from parsob.solution import Block, Group, StoredField
from parsob.storage.stored import FileField, open_shared

if TYPE_CHECKING:
    from mpi4py import MPI


def open_start(path: Path, case: Case, comm: MPI.Comm, files: ExitStack) -> StoredField:
    """Collective. Of a result with a motion, it is the last field."""
    try:
        if path.suffix.lower() == ".npy":
            with together(comm):
                return _array(path, case)
        result = files.enter_context(open_shared(path, comm))
        if "evolution" not in result.groups:
            return FileField(comm, result)
        require_resolved(result.groups["evolution"])
        return FileField(comm, result, "evolution/psi")
    except InputError as error:
        raise InputError(f"evolve.start: {error}") from error


def require_resolved(evolution: Group) -> None:
    if not evolution.notes["resolved"]:
        raise InputError(
            "that motion ends in free flight, where the phase turns faster than its points can "
            "show; run the whole sequence as one [evolve], with ramps or formulas of t"
        )


@dataclass(frozen=True)
class _Mapped:
    mesh: Mesh
    values: np.ndarray

    def read(self, block: Block) -> np.ndarray:
        return self.values[(..., *block)].astype(complex)


def _array(path: Path, case: Case) -> _Mapped:
    grid, count = case.grid, case.model.wave_functions
    read_bytes(path, 1)
    try:
        values = np.load(path, mmap_mode="r", allow_pickle=False)
    except (OSError, ValueError, EOFError) as error:
        raise InputError(f"{label(path)} is not a NumPy array of numbers ({error})") from None
    if not grid.half_width:
        raise InputError("an array needs grid.half_width, to say where its points lie")
    points = tuple(grid.points or values.shape[-grid.dimension :])
    shapes = [points] + [(count, *points)] * case.stacked
    fits = values.shape in shapes and len(points) == grid.dimension and min(points) >= LEAST_POINTS
    if not fits or values.dtype.kind not in "biufc":
        raise InputError(
            f"expected numbers in the {grid.dimension}D grid's shape, "
            f"{' or '.join(map(str, shapes))}; {label(path)} has {values.dtype} in {values.shape}"
        )
    mesh = Mesh(points, grid.half_width, grid.center or (0.0,) * grid.dimension, grid.boundary)
    return _Mapped(mesh, np.broadcast_to(values, (count, *points)))
