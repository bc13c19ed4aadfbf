"""Lee, Huang and Yang's quantum fluctuations: (2/5) lhy n^(5/2), and Petrov's form for a pair."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from parsob.errors import InputError
from parsob.inputs.formula.expression import Expr, total, variable
from parsob.terms.reading import Reading
from parsob.terms.term import Key, Term

_KEY = "gas.lhy"
_AUTO = f'{_KEY}: "auto"'
# Petrov's form sets g12² = g11 g22. Beyond this range of their ratio it is off by a third.
_NEAR_BALANCE = (0.4, 1.6)


@dataclass(frozen=True)
class LeeHuangYang(Term):
    """(2/5) strength (Σ weight_j n_j)^(5/2)."""

    name = "lhy"
    keys = {_KEY: Key(0.0, dimensional=True)}

    strength: float
    weights: tuple[float, ...] = (1.0,)
    balance: float = 1.0  # of a pair: g12² / (g11 g22)

    @classmethod
    def read(cls, case: Reading) -> LeeHuangYang | None:
        given = case.get(_KEY)
        if isinstance(given, str) and given.lower() == "auto":
            return cls._from_scattering(case)
        if not (strength := case.scales.energy(_KEY, given, volume=1.5 * case.dimension)):
            return None
        case.require_one_component(_KEY)
        return cls(strength)

    @classmethod
    def _from_scattering(cls, case: Reading) -> LeeHuangYang:
        g, mass, instead = case.pair_coupling, case.mass, "write the term as gas.energy_density"
        if case.dimension != 3:
            raise InputError(
                f"{_AUTO} is the 3D form, and this case is {case.dimension}D; {instead}"
            )
        if case.spin is not None:
            raise InputError(f"{_AUTO} does not work with [spin]; {instead}")
        if g is None:
            raise InputError(f"{_AUTO} does not work with a gas.g that varies in space; {instead}")
        if len(mass) > 2 or not math.isclose(min(mass), max(mass), rel_tol=1e-6):
            raise InputError(f"{_AUTO} is for one component, or for a pair of one mass; {instead}")
        own = [g[j][j] for j in range(len(mass))]
        if min(own) <= 0:
            raise InputError(
                f"{_AUTO} needs each component to repel itself, so a positive scattering length; "
                f"for an effective attraction give gas.lhy as a number, or {instead}"
            )
        factor = math.prod(term.fluctuation_factor(g) for term in case.earlier)
        strength = 4 / (3 * math.pi**2) * mass[0] ** 1.5 * own[0] ** 2.5 * factor
        balance = g[0][-1] ** 2 / (own[0] * own[-1])
        return cls(strength, tuple(each / own[0] for each in own), balance)

    def parameters(self) -> dict[str, float]:
        return {"lhy": self.strength} | {f"lhy {j}": w for j, w in enumerate(self.weights) if j}

    def energy_density(self, n: Sequence[Expr]) -> Expr:
        weighted = n[0] + total(variable(f"lhy {j}") * n[j] for j in range(1, len(n)))
        return 0.4 * variable("lhy") * weighted**2.5

    def warnings(self) -> list[str]:
        if _NEAR_BALANCE[0] <= self.balance <= _NEAR_BALANCE[1]:
            return []
        return [
            f'gas.lhy = "auto" is Petrov\'s form, which holds near g12² = g11 g22. Here their '
            f"ratio is {self.balance:.3g}, so the term is only a rough one."
        ]
