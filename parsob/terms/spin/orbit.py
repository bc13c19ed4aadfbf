"""Spin-orbit coupling: Σ_a u† (orbit_a · F) p_a u. Raman's has one axis, and Rashba's two."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

from parsob.inputs.messages import expected
from parsob.inputs.units.quantity import HBAR
from parsob.terms.reading import Reading
from parsob.terms.spin.spinor import Spinor, read_vector
from parsob.terms.term import Drift, Key, Term

_KEY = "spin.orbit"


@dataclass(frozen=True)
class SpinOrbit(Term):
    name = "orbit"
    keys = {_KEY: Key(dimensional=True)}

    spin: Spinor
    vectors: tuple[tuple[float, ...], ...]

    @classmethod
    def read(cls, case: Reading) -> SpinOrbit | None:
        given = case.get(_KEY)
        if case.spin is None or given is None:
            return None
        rows = given if isinstance(given, list) else []
        if len(rows) != case.dimension or not all(isinstance(row, list) for row in rows):
            example = str([[0, 0, 1], [0, 0, 0], [0, 0, 0]][: case.dimension])
            raise expected(_KEY, f"one vector for each axis of the grid, such as {example}", given)
        vectors = tuple(tuple(_speed(case, v) for v in read_vector(_KEY, row)) for row in rows)
        return cls(case.spin, vectors)

    def drifts(self) -> list[Drift]:
        f = self.spin.matrices
        return [
            Drift(axis, v[0] * f[0] + v[1] * f[1] + v[2] * f[2])
            for axis, v in enumerate(self.vectors)
            if any(v)
        ]

    @property
    def needs_complex(self) -> bool:
        return any(map(any, self.vectors))


def _speed(case: Reading, given: Any) -> float:
    """A speed such as "8 mm/s", or ħ times one: an energy times a length."""
    match = re.fullmatch(r"(.*m)\s*/\s*(m?)s\s*", given[:100]) if isinstance(given, str) else None
    if match is None:
        return case.scales.energy(_KEY, given, volume=1)
    return case.scales.length(_KEY, match[1]) * HBAR / case.scales.joules * (1e3 if match[2] else 1)
