"""The case of a result file, which must do without the other files that it once named."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from parsob.case.load import load_case
from parsob.case.spec import Case
from parsob.case.trap_file import FILE_KEYS
from parsob.inputs.formula.sources import is_marker

_LATER = ("solver", "modes", "evolve")  # sections that leave the energy as it is


def stored_case(document: Mapping[str, Any]) -> Case:
    """A result's energy and grid, less what they took from other files."""
    sections = {name: keys for name, keys in document.items() if name not in _LATER}
    trap = {key: value for key, value in document["trap"].items() if key not in FILE_KEYS}
    if is_marker(trap.get("potential")):  # whose units may have been in the file's keys
        trap.setdefault("units", {"length": "scaled", "energy": "scaled"})
    return load_case({**sections, "trap": trap})


def trap_files(document: Mapping[str, Any]) -> list[str]:
    """The files that a case takes V from, which no output may replace."""
    traps = (document.get("trap") or {}, (document.get("evolve") or {}).get("trap") or {})
    return [trap["file"] for trap in traps if isinstance(trap.get("file"), str)]
