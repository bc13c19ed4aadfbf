"""A result apart from its file, so that a run that saves nothing loads no HDF5."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from parsob.case.spec import Units
from parsob.mesh import Mesh
from parsob.solution import Group, Step


@dataclass(frozen=True)
class Record:
    """All that a result holds besides `psi` and `potential`."""

    summary: dict[str, Any]
    document: dict[str, Any]
    mesh: Mesh
    history: list[Step]
    progress: dict[str, Any]
    units: Units | None
    mixture: bool
    groups: Mapping[str, Group[Any]] = field(default_factory=dict, kw_only=True)
