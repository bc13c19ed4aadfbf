"""The scaled units of a case, and the conversion of its values into them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from parsob.errors import InputError
from parsob.inputs import values
from parsob.inputs.messages import expected, show
from parsob.inputs.units.quantity import DALTON, HBAR, Kind, in_si, is_kind
from parsob.inputs.units.species import species_mass
from parsob.inputs.values import Sign

UNIT_KEYS = ("length", "energy")


@dataclass(frozen=True)
class Scales:
    """Converts a value, bare or with a unit, to scaled units."""

    laboratory: bool = False
    metres: float = 1.0
    kilograms: float = 1.0

    @property
    def joules(self) -> float:
        return HBAR**2 / (self.kilograms * self.metres**2)

    def length(self, key: str, value: Any, sign: Sign = "any") -> float:
        return scaled(key, value, Kind("length"), self.metres, sign)

    def frequency(self, key: str, value: Any, sign: Sign = "any") -> float:
        return scaled(key, value, Kind("frequency"), self.joules / HBAR, sign)

    def time(self, key: str, value: Any, sign: Sign = "any") -> float:
        return scaled(key, value, Kind("time"), HBAR / self.joules, sign)

    def acceleration(self, key: str, value: Any) -> float:
        unit = self.joules / (self.kilograms * self.metres)
        return scaled(key, value, Kind("acceleration"), unit, "non-negative")

    def mass(self, key: str, value: Any) -> float:
        return scaled(key, value, Kind("mass"), self.kilograms, "positive")

    def species(self, name: Any) -> float:
        return species_mass(name) * DALTON / self.kilograms

    def energy(self, key: str, value: Any, sign: Sign = "any", *, volume: float = 0) -> float:
        """An energy times a length to the power `volume`."""
        return scaled(key, value, Kind("energy", volume), self.joules * self.metres**volume, sign)

    def is_energy_times_volume(self, key: str, value: Any) -> bool:
        return has_unit(value) and is_kind(key, value, Kind("energy", 3))

    def of_formula(self, units: Any) -> tuple[float, float]:
        """The length and the energy that trap.units names."""
        if not isinstance(units, dict) or set(units) != set(UNIT_KEYS):
            raise expected("trap.units", 'both keys of { length = "um", energy = "nK" }', units)
        length, energy = (_as_quantity(name, units[name]) for name in UNIT_KEYS)
        return (
            self.length("trap.units.length", length, "positive"),
            self.energy("trap.units.energy", energy, "positive"),
        )


def seconds(key: str, value: Any) -> float:
    return scaled(key, value, Kind("time"), 1.0, "non-negative")


def has_unit(value: Any) -> bool:
    if isinstance(value, list):
        return any(map(has_unit, value))
    return isinstance(value, str) and not values.is_numeral(value)


def _as_quantity(name: str, unit: Any) -> str | float:
    if not isinstance(unit, str) or values.is_numeral(unit):
        raise expected(f"trap.units.{name}", 'a unit such as "um" or "nK", or "scaled"', unit)
    if unit == "scaled":
        return 1.0
    return f"1 {unit}" if unit.strip()[:1].isalpha() else unit


def scaled(key: str, value: Any, kind: Kind, unit: float, sign: Sign) -> float:
    if not (isinstance(value, str) and has_unit(value)):
        return values.number(key, value, sign)
    result = in_si(key, value, kind) / unit
    try:
        return values.number(key, result, sign)
    except InputError:
        if result <= 0 and sign != "any":
            raise expected(key, f"a {sign} {kind.name}", value) from None
        raise InputError(
            f"{key}: {show(value)} is {result:.3g} in scaled units; expected a size between "
            f"{1 / values.LARGEST:g} and {values.LARGEST:g}"
        ) from None
