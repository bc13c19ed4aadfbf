"""Reads [evolve]."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from parsob.case.spec import Case

KEYS: dict[str, Any] = {}  # with their defaults


@dataclass(frozen=True)
class EvolveSpec:
    pass


def read_evolve(document: dict[str, Any], case: Case, folder: Path | None) -> EvolveSpec:
    """`case` has all the earlier sections. This one is completed in `document`."""
    return EvolveSpec()
