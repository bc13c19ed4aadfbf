"""Three-body interactions: (1/3) quintic n³."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from parsob.inputs.formula.expression import Expr, variable
from parsob.terms.reading import Reading
from parsob.terms.term import Key, Term


@dataclass(frozen=True)
class Quintic(Term):
    name = "quintic"
    keys = {"gas.quintic": Key(0.0, dimensional=True)}

    strength: float

    @classmethod
    def read(cls, case: Reading) -> Quintic | None:
        key = "gas.quintic"
        if not (strength := case.scales.energy(key, case.get(key), volume=2 * case.dimension)):
            return None
        case.require_one_component(key)
        return cls(strength)

    def parameters(self) -> dict[str, float]:
        return {"quintic": self.strength}

    def energy_density(self, n: Sequence[Expr]) -> Expr:
        return variable("quintic") / 3 * n[0] ** 3
