"""The user's own local energy, ∫ e(n)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from parsob.inputs.formula.expression import Expr, replaced, total, variable
from parsob.inputs.messages import expected
from parsob.terms.reading import Reading
from parsob.terms.term import Key, Term

_KEY = "gas.energy_density"


@dataclass(frozen=True)
class EnergyDensity(Term):
    name = "energy_density"
    keys = {_KEY: Key()}

    formula: Expr  # scaled, of the variables n1, n2, ...

    @classmethod
    def read(cls, case: Reading) -> EnergyDensity | None:
        if (text := case.get(_KEY)) is None:
            return None
        if isinstance(text, int | float) and text == 0:  # so that --set can switch it off
            return None
        if not isinstance(text, str):
            raise expected(_KEY, 'a formula of the density n, such as "0.5 * n^2 * log(n)"', text)
        length, energy = case.formula_units(_KEY)
        volume = length**case.dimension
        names = [f"n{j + 1}" for j in range(len(case.mass))]
        densities = {name: volume * variable(name) for name in names}
        densities["n"] = volume * total(map(variable, names))
        formula = case.formula(_KEY, text, densities)
        if formula.constant == 0:
            return None
        if not formula.variables & set(names):
            hint = " (trap.constants has an n, which hides it)" * ("n" in case.constants)
            raise expected(_KEY, f"a formula that depends on the density n{hint}", text)
        return cls(energy / volume * formula)

    def energy_density(self, n: Sequence[Expr]) -> Expr:
        return replaced(self.formula, {variable(f"n{j + 1}"): each for j, each in enumerate(n)})
