"""A field that acts on the spin, field · f: a Rabi coupling, a detuning, or a magnetic field."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

from parsob.errors import InputError
from parsob.inputs import values
from parsob.inputs.formula.expression import Expr, number
from parsob.inputs.messages import expected
from parsob.inputs.units.quantity import PLANCK
from parsob.inputs.units.species import species_mass
from parsob.terms.reading import Reading
from parsob.terms.spin.spinor import Spinor, read_vector
from parsob.terms.term import Form, Key, Term

_KEY, _UNIT = "spin.field", "spin.field_unit"
_MAGNETON = 1.39962449e6  # μ_B / h, in Hz/G
# g_J, g_I and the hyperfine splitting in Hz. Both have a nuclear spin of 3/2.
_ATOMS = {
    "87Rb": (2.00233113, -0.0009951414, 6834.682611e6),
    "23Na": (2.00229600, -0.0008046108, 1771.626129e6),
}
_GAUSS = {"G": 1.0, "gauss": 1.0, "Gauss": 1.0, "T": 1e4, "tesla": 1e4}
_PREFIXES = {"": 1.0, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "n": 1e-9, "k": 1e3}
_MAGNETIC = re.compile(rf"\s*(.*?)\s*([{''.join(_PREFIXES)}]?)({'|'.join(_GAUSS)})\s*")
_WEAK = 0.03  # of the hyperfine splitting: the next order then changes q by 0.1% or so


@dataclass(frozen=True)
class Zeeman(Term):
    name = "field"
    keys = {_KEY: Key(dimensional=True), _UNIT: Key()}

    spin: Spinor
    field: tuple[Expr, ...]  # an energy along each of the spin's axes
    magnetic: tuple[Expr, ...]  # the part of it that was given as a magnetic field, in gauss
    quadratic: float  # the atom's shift of m², for each G²
    mixing: float  # of the hyperfine levels, for each G

    @classmethod
    def read(cls, case: Reading) -> Zeeman | None:
        if case.spin is None or case.get(_KEY) is None:
            return None
        entries = [_entry(case, each) for each in read_vector(_KEY, case.get(_KEY))]
        energies, gauss = zip(*entries, strict=True)
        in_gauss = any(b.constant != 0 for b in gauss)
        linear, quadratic, mixing = _response(case, case.spin.total) if in_gauss else (0, 0, 0)
        field = tuple(e + linear * b for e, b in zip(energies, gauss, strict=True))
        return cls(case.spin, field, gauss, quadratic, mixing)

    def meaning(self) -> list[Any]:
        return [each if each.variables else each.constant for each in self.field + self.magnetic]

    def spin_forms(self) -> list[Form]:
        pairs = zip(self.spin.matrices, self.field, strict=True)
        return [Form(matrix, bias=along) for matrix, along in pairs if along.constant != 0]

    def warnings(self) -> list[str]:
        gauss = sum((b.constant or 0) ** 2 for b in self.magnetic) ** 0.5
        if gauss * self.mixing < _WEAK:
            return []
        return [
            f"A field of {gauss:.3g} G mixes the hyperfine levels, and parsob takes the Zeeman "
            "shifts only to second order. Give spin.field and spin.quadratic as energies."
        ]


def in_gauss(text: Any) -> float | None:
    """Of a string such as "120 mG"; a unit alone counts as one."""
    match = _MAGNETIC.fullmatch(text[:100].replace("−", "-")) if isinstance(text, str) else None
    if match is None or not values.is_numeral(match[1] or "1"):
        return None
    return float(match[1] or 1) * _PREFIXES[match[2]] * _GAUSS[match[3]]


def _entry(case: Reading, given: Any) -> tuple[Expr, Expr]:
    """An energy and a magnetic field, one of which is zero."""
    unit = case.get(_UNIT)
    if unit is not None and in_gauss(unit) is None:
        raise expected(_UNIT, 'the unit of a magnetic field, such as "G" or "mG"', unit)
    if case.is_formula(given):
        formula = case.formula(_KEY, given)
        if unit is None:
            return case.formula_units(_KEY)[1] * formula, number(0)
        return number(0), (in_gauss(unit) or 0.0) * formula
    if unit is not None and not isinstance(given, str):
        given = f"{values.number(_KEY, given) * (in_gauss(unit) or 0.0)!r} G"
    if (gauss := in_gauss(given)) is not None:
        return number(0), number(values.number(_KEY, gauss))
    return number(case.scales.energy(_KEY, given)), number(0)


def _response(case: Reading, total: float) -> tuple[float, float, float]:
    """Breit and Rabi's formula, to second order."""
    species = case.get("gas.species")
    mass = species_mass(species) if isinstance(species, str) else None
    atom = next((data for name, data in _ATOMS.items() if species_mass(name) == mass), None)
    if atom is None or total == 0.5:
        raise InputError(
            f"{_KEY}: a magnetic field is known for F = 1 and 2 of gas.species = "
            f'{" or ".join(_ATOMS)}; for other atoms give the shift as an energy, such as "7 kHz"'
        )
    (electron, nucleus, splitting), sign = atom, 1 if total == 2 else -1
    hertz, mixing = PLANCK / case.scales.joules, (electron - nucleus) * _MAGNETON / splitting
    lande = nucleus + sign * (electron - nucleus) / 4
    return lande * _MAGNETON * hertz, -sign * splitting * mixing**2 / 16 * hertz, mixing
