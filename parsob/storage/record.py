"""A result apart from its file, so that a run that saves nothing loads no HDF5."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from parsob.case.spec import Units
from parsob.mesh import Mesh
from parsob.solution import Step


@dataclass(frozen=True)
class Record:
    """All that a result holds besides its two large arrays."""

    summary: dict[str, Any]
    document: dict[str, Any]
    mesh: Mesh
    history: list[Step]
    progress: dict[str, Any]
    units: Units | None
    mixture: bool
