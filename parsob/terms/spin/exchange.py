"""Collisions that depend on the spin: ½ g_spin |f|², where f = u† F u."""

from __future__ import annotations

from dataclasses import dataclass

from parsob.terms.contact import spin_coupling
from parsob.terms.reading import Reading
from parsob.terms.spin.spinor import Spinor
from parsob.terms.term import Form, Key, Matrix, Term


@dataclass(frozen=True)
class SpinExchange(Term):
    name = "g_spin"
    keys = {"spin.g_spin": Key(0.0, dimensional=True)}

    spin: Spinor
    strength: float

    @classmethod
    def read(cls, case: Reading) -> SpinExchange | None:
        if case.spin is None:
            return None
        channels = {1: (-1 / 3, 1 / 3), 2: (0, -1 / 7, 1 / 7)}
        strength = spin_coupling(case, cls.key(), channels)
        return cls(case.spin, strength) if strength else None

    def spin_forms(self) -> list[Form]:
        return [Form(matrix, strength=self.strength) for matrix in self.spin.matrices]

    def least_coupling(self) -> Matrix:
        most = self.strength * self.spin.total**2
        return ((most if self.spin.total == 0.5 else min(most, 0),),)
