"""Singlet pairs of F = 2 atoms: ½ g_singlet |A|², where A = Σ (-1)^m u_m u_-m / √5."""

from __future__ import annotations

from dataclasses import dataclass

from parsob.errors import InputError
from parsob.terms.contact import spin_coupling
from parsob.terms.reading import Reading
from parsob.terms.term import Form, Key, Matrix, Term


@dataclass(frozen=True)
class Singlet(Term):
    name = "g_singlet"
    keys = {"spin.g_singlet": Key(0.0, dimensional=True)}

    strength: float
    rival: float  # the least coupling of the terms before it, which favour other spinors

    @classmethod
    def read(cls, case: Reading) -> Singlet | None:
        if case.spin is None:
            return None
        if not (strength := spin_coupling(case, cls.key(), {2: (1, -10 / 7, 3 / 7)})):
            return None
        if case.spin.total != 2:
            raise InputError(f"{cls.key()}: is for spin.total = 2, not {case.spin.total:g}")
        return cls(strength, sum(g[0][0] for t in case.earlier if (g := t.least_coupling())))

    def spin_forms(self) -> list[Form]:
        import numpy as np

        pairs = np.fliplr(np.diag([1, -1, 1, -1, 1])) / np.sqrt(5)
        return [Form(phase * pairs, strength=self.strength, pairing=True) for phase in (1, -1j)]

    def least_coupling(self) -> Matrix:
        """|f|²/4 + 5|A|² is at most n², so a spinor gains from one term or the other."""
        return ((min(self.strength / 5 - self.rival, 0),),)
