"""What a motion will need of memory and of disk. Knows nothing of MPI or PETSc."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from parsob.case.spec import Case
    from parsob.model.model import Model

# Bytes a point, for the motion and a witness as large, and the copies that a checkpoint makes.
_A_WAVE_FUNCTION, _A_COMPONENT = 256, 32
_GENERAL_PATH, _LONG_RANGE = 96, 200
_ROW = 200  # bytes of one row of observables, at most


def working_bytes(model: Model, points: int) -> int:
    """On all ranks together."""
    each = _A_WAVE_FUNCTION + _GENERAL_PATH * bool(model.spin or model.drifts)
    far = _LONG_RANGE * bool(model.long_range)
    return points * (each * model.wave_functions + _A_COMPONENT * model.components + far)


def disk_bytes(case: Case, points: int) -> tuple[int, int]:
    """What the motion adds to the result, and the most that it has on the disk at once.

    Frames wait in files of their own until they are copied into the result, and that is written
    beside the last checkpoint, which also holds the witness.
    """
    assert case.evolve is not None
    field = 16 * case.model.wave_functions * points
    added = (case.evolve.frame_count + 1) * field + _ROW * case.model.components * case.evolve.rows
    return added, 2 * added + field
