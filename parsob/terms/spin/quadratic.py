"""The quadratic Zeeman shift, quadratic u† F_z² u; or that of a magnetic field, along the field."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any

from parsob.inputs.formula.expression import Expr, number
from parsob.terms.reading import Reading
from parsob.terms.spin.spinor import Spinor
from parsob.terms.spin.zeeman import Zeeman
from parsob.terms.term import Form, Key, Term

_KEY = "spin.quadratic"


@dataclass(frozen=True)
class QuadraticShift(Term):
    """strength (direction · F)²."""

    name = "quadratic"
    keys = {_KEY: Key(dimensional=True)}

    spin: Spinor
    strength: Expr
    direction: tuple[Expr, ...] = (number(0), number(0), number(1))

    @classmethod
    def read(cls, case: Reading) -> QuadraticShift | None:
        given = case.get(_KEY)
        if case.spin is None:
            return None
        if case.is_formula(given):
            return cls(case.spin, case.formula_units(_KEY)[1] * case.formula(_KEY, given))
        if given is not None:
            return cls(case.spin, number(case.scales.energy(_KEY, given)))
        for term in case.earlier:
            if isinstance(term, Zeeman) and term.quadratic:
                return cls(case.spin, number(term.quadratic), term.magnetic)
        return None

    def meaning(self) -> list[Any]:
        return [e if e.variables else e.constant for e in (self.strength, *self.direction)]

    def spin_forms(self) -> list[Form]:
        f, forms = self.spin.matrices, []
        for a, b in combinations_with_replacement(range(3), 2):
            bias = self.strength * self.direction[a] * self.direction[b]
            if bias.constant != 0:
                forms.append(Form((f[a] @ f[b] + f[b] @ f[a]) / (1 + (a == b)), bias=bias))
        return forms
