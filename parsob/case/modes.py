"""Reads [modes]."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from parsob.case.spec import Case

KEYS: dict[str, Any] = {}  # with their defaults


@dataclass(frozen=True)
class ModesSpec:
    pass


def read_modes(document: dict[str, Any], case: Case, folder: Path | None) -> ModesSpec:
    """`case` has all the earlier sections. This one is completed in `document`."""
    return ModesSpec()
