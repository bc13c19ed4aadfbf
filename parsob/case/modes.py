"""Reads [modes]."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from parsob.errors import InputError
from parsob.inputs import values
from parsob.inputs.messages import expected

if TYPE_CHECKING:
    from parsob.case.spec import Case

KEYS: dict[str, Any] = {"count": 10, "tolerance": 1e-8, "max_steps": 500}  # with their defaults
MOST = 400  # each step solves a dense problem of six times this size
_FINEST = 1e-13  # rounding leaves about this much of a frequency


@dataclass(frozen=True)
class ModesSpec:
    count: int
    tolerance: float
    max_steps: int


def read_modes(document: dict[str, Any], case: Case, folder: Path | None) -> ModesSpec:
    """`case` has all the earlier sections."""
    table = document["modes"]
    spec = ModesSpec(
        count=values.integer("modes.count", table["count"], 1),
        tolerance=values.fraction("modes.tolerance", table["tolerance"]),
        max_steps=values.integer("modes.max_steps", table["max_steps"], 1),
    )
    if spec.count > MOST:
        raise expected("modes.count", f"at most {MOST}", spec.count)
    if case.grid.points:
        pairs = zip(case.grid.points, case.grid.boundary, strict=True)
        unknowns = math.prod(points - (boundary == "wall") for points, boundary in pairs)
        if spec.count > (most := unknowns * case.model.wave_functions - case.model.components):
            raise expected("modes.count", f"at most {most}, all that grid.points allow", spec.count)
    if spec.tolerance < _FINEST:
        raise expected("modes.tolerance", f"at least {_FINEST:g}", spec.tolerance)
    if case.grid.scheme == "paper":
        raise InputError(
            '[modes]: does not go with grid.scheme = "paper", whose checkerboard states would be '
            'spurious modes; expected "standard"'
        )
    if "start" in document.get("evolve", {}):
        raise InputError(
            "[modes]: needs a stationary state, and with evolve.start none is solved for; "
            "leave one of them out"
        )
    return spec


def modes_suffice(stored: Mapping[str, Any], case: Case) -> bool:
    """Whether a finished run of the `stored` document has the modes that `case` asks for."""
    if case.modes is None:
        return True
    table = stored.get("modes") or {}
    return bool(table.get("count") == case.modes.count) and bool(
        table.get("tolerance", 1) <= case.modes.tolerance
    )
