"""The scaled units of a case, and the conversion of its values into them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from parsob.errors import InputError
from parsob.inputs import values
from parsob.inputs.messages import expected, show
from parsob.inputs.numerals import leading_product
from parsob.inputs.units import plausible
from parsob.inputs.units.quantity import DALTON, HBAR, Kind, in_si, is_kind
from parsob.inputs.units.species import species_mass
from parsob.inputs.values import Sign

UNIT_KEYS = ("length", "energy")
_LARGEST_UNIT = 1e60  # scaled; a joule is some 1e32, and a formula in joules is as small


@dataclass(frozen=True)
class Scales:
    """Converts a value, bare or with a unit, to scaled units."""

    laboratory: bool = False
    metres: float = 1.0
    kilograms: float = 1.0
    meant_bare: tuple[str, ...] = ()  # keys whose bare numbers need no warning

    @property
    def joules(self) -> float:
        return HBAR**2 / (self.kilograms * self.metres**2)

    def converted(self, key: str, value: Any, kind: Kind, unit: float, sign: Sign) -> float:
        """`unit` is the scaled one, in SI. Warns of a value that was likely meant otherwise."""
        result = scaled(key, value, kind, unit, sign)
        if has_unit(value) and not self.laboratory:
            raise InputError(
                f"{key}: {show(value)} has a unit, but the case is in scaled units; give a bare "
                "number, or put [gas] and [trap] in laboratory units, with gas.species"
            )
        if has_unit(value):
            plausible.check_size(key, value, kind, result * unit)
        elif not self.laboratory:
            plausible.check_scaled(key, result, kind)
        elif result and key not in self.meant_bare:
            plausible.note_bare(key, value, kind, result * unit)
        return result

    def length(self, key: str, value: Any, sign: Sign = "any") -> float:
        return self.converted(key, value, Kind("length"), self.metres, sign)

    def frequency(self, key: str, value: Any, sign: Sign = "any") -> float:
        return self.converted(key, value, Kind("frequency"), self.joules / HBAR, sign)

    def time(self, key: str, value: Any, sign: Sign = "any") -> float:
        return self.converted(key, value, Kind("time"), HBAR / self.joules, sign)

    def acceleration(self, key: str, value: Any) -> float:
        unit = self.joules / (self.kilograms * self.metres)
        return self.converted(key, value, Kind("acceleration"), unit, "non-negative")

    def mass(self, key: str, value: Any) -> float:
        return self.converted(key, value, Kind("mass"), self.kilograms, "positive")

    def species(self, name: Any) -> float:
        return species_mass(name) * DALTON / self.kilograms

    def energy(self, key: str, value: Any, sign: Sign = "any", *, volume: float = 0) -> float:
        """An energy times a length to the power `volume`."""
        return self.converted(
            key, value, Kind("energy", volume), self.joules * self.metres**volume, sign
        )

    def is_energy_times_volume(self, key: str, value: Any) -> bool:
        return has_unit(value) and is_kind(key, value, Kind("energy", 3))

    def of_formula(self, units: Any) -> tuple[float, float]:
        """The length and the energy that trap.units names."""
        if isinstance(units, dict) and set(units) == {"time"} and not self.laboratory:
            return 1.0, 1.0
        if not isinstance(units, dict) or set(units) - {"time"} != set(UNIT_KEYS):
            raise expected("trap.units", 'both keys of { length = "um", energy = "nK" }', units)
        length, energy = (units[name] for name in UNIT_KEYS)
        return self.unit("length", length), self.unit("energy", energy)

    def unit(self, name: str, given: Any) -> float:
        """A unit of "length" or of "energy" that is named as in trap.units."""
        key, own = f"trap.units.{name}", self.metres if name == "length" else self.joules
        if not has_unit(given) or not isinstance(given, str):
            raise expected(key, 'a unit such as "um" or "nK", or "scaled"', given)
        if given == "scaled":
            return 1.0
        quantity = given if leading_product(given) else f"1 {given}"
        return scaled(key, quantity, Kind(name), own, "positive", _LARGEST_UNIT)


def seconds(key: str, value: Any) -> float:
    return scaled(key, value, Kind("time"), 1.0, "non-negative")


def has_unit(value: Any) -> bool:
    if isinstance(value, list):
        return any(map(has_unit, value))
    return isinstance(value, str) and not values.is_numeral(value)


def scaled(
    key: str, value: Any, kind: Kind, unit: float, sign: Sign, largest: float = values.LARGEST
) -> float:
    if not (isinstance(value, str) and has_unit(value)):
        return values.number(key, value, sign)
    result = in_si(key, value, kind) / unit
    try:
        return values.number(key, result, sign, largest)
    except InputError:
        if result <= 0 and sign != "any":
            raise expected(key, f"a {sign} {kind.name}", value) from None
        raise InputError(
            f"{key}: {show(value)} is {result:.3g} in scaled units; expected a size between "
            f"{1 / largest:g} and {largest:g}"
        ) from None
