"""What a term is given to read its keys."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from parsob.errors import InputError
from parsob.inputs.formula import sources
from parsob.inputs.formula.expression import Expr, from_formula, variable
from parsob.inputs.formula.parse import parse
from parsob.inputs.units.scales import Scales
from parsob.terms.term import Matrix, Term

if TYPE_CHECKING:
    from parsob.terms.spin.spinor import Spinor


@dataclass
class Reading:
    document: Mapping[str, Any]
    dimension: int
    scales: Scales
    constants: Mapping[str, float]
    mass: tuple[float, ...]  # of each component
    transverse: tuple[float, ...]
    timed: bool = False  # formulas may use t, which stays a parameter, in their own unit of time
    earlier: list[Term] = field(default_factory=list)

    def get(self, key: str) -> Any:
        section, _, name = key.partition(".")
        return self.document.get(section, {}).get(name)

    @property
    def pair_coupling(self) -> Matrix | None:
        """Of the contact interaction, if it is the same everywhere."""
        return next(filter(None, (term.pair_coupling() for term in self.earlier)), None)

    @property
    def spin(self) -> Spinor | None:
        return next(filter(None, (term.spinor() for term in self.earlier)), None)

    def require_one_component(self, key: str) -> None:
        if len(self.mass) > 1:
            raise InputError(
                f"{key}: is for one component, but gas.particles lists {len(self.mass)}"
            )

    def is_formula(self, value: Any) -> bool:
        return sources.is_formula(value, self.constants)

    def formula_units(self, key: str) -> tuple[float, float]:
        """The length and the energy in which a formula is written, scaled."""
        if (units := self.get("trap.units")) is not None:
            return self.scales.of_formula(units)
        if self.scales.laboratory:
            raise InputError(
                f"trap.units: is missing, so in a case with laboratory units the formula {key} is "
                'ambiguous; add, say, units = { length = "um", energy = "nK" }'
            )
        return 1.0, 1.0

    def formula(self, key: str, text: str, variables: Mapping[str, Expr] | None = None) -> Expr:
        """Of the scaled x, y and z. Its value is in the units of `formula_units`."""
        meanings = {**(variables or {}), **({"t": variable("t")} if self.timed else {})}
        parsed = parse(key, text, self.constants, variables=tuple(meanings))
        sources.check_coordinates(key, parsed, self.dimension)
        length = self.formula_units(key)[0]
        meanings |= {name: variable(name) / length for name in "xyz"[: self.dimension]}
        return from_formula(parsed, meanings)
