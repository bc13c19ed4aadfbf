"""The scaled units of a case, and the conversion of its values into them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from parsob.errors import InputError
from parsob.inputs import values
from parsob.inputs.messages import expected, show
from parsob.inputs.units.quantity import DALTON, HBAR, Kind, in_si, is_kind
from parsob.inputs.units.species import species_mass
from parsob.inputs.values import Sign

UNIT_KEYS = ("length", "energy")
_DIMENSIONAL = {
    "gas": ("mass", "scattering_length", "g", "lhy", "quintic"),
    "trap": ("frequencies", "transverse", "rotation"),
    "grid": ("half_width", "center"),
}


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
        return _scaled(key, value, Kind("length"), self.metres, sign)

    def frequency(self, key: str, value: Any, sign: Sign = "any") -> float:
        return _scaled(key, value, Kind("frequency"), self.joules / HBAR, sign)

    def mass(self, key: str, value: Any) -> float:
        return _scaled(key, value, Kind("mass"), self.kilograms, "positive")

    def species(self, name: Any) -> float:
        return species_mass(name) * DALTON / self.kilograms

    def energy(self, key: str, value: Any, sign: Sign = "any", *, volume: float = 0) -> float:
        """An energy times a length to the power `volume`."""
        return _scaled(key, value, Kind("energy", volume), self.joules * self.metres**volume, sign)

    def is_energy_times_volume(self, key: str, value: Any) -> bool:
        return _has_unit(value) and is_kind(key, value, Kind("energy", 3))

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
    return _scaled(key, value, Kind("time"), 1.0, "non-negative")


def read_scales(document: dict[str, Any]) -> Scales:
    """The first mass is the unit of mass; the first frequency that is not 0 sets the others."""
    gas, trap = document["gas"], document["trap"]
    if "species" in gas and "mass" in gas:
        raise InputError("gas.mass: is given twice, as gas.mass and through gas.species; keep one")
    witness = _laboratory_key(document)
    if witness is None:
        return Scales()
    first_mass = _first(gas.get("species", gas.get("mass")))
    if "species" in gas:
        kilograms = species_mass(first_mass) * DALTON
    elif isinstance(first_mass, str):
        kilograms = _scaled("gas.mass", first_mass, Kind("mass"), DALTON, "positive") * DALTON
    else:
        raise InputError(
            f"{witness}: laboratory units need the atom's mass; give gas.species, such as "
            '"87Rb", or a first gas.mass with its unit, such as "86.909 u"'
        )
    key = "trap.frequencies"
    for value in values.listed(trap.get("frequencies", [])):
        omega = _scaled(key, value, Kind("frequency"), 1.0, "non-negative")
        if omega and not isinstance(value, str):
            raise InputError(
                f"{key}: {witness} puts the case in laboratory units, which the first frequency "
                f'sets; give its unit, such as "{value} Hz"'
            )
        if omega:
            omega = _scaled(key, value, Kind("frequency"), 1.0, "positive")
            return Scales(True, math.sqrt(HBAR / (kilograms * omega)), kilograms)
    return Scales(True, 1e-6, kilograms)


def _first(value: Any) -> Any:
    return value[0] if isinstance(value, list) and value else value


def _has_unit(value: Any) -> bool:
    if isinstance(value, list):
        return any(map(_has_unit, value))
    return isinstance(value, str) and not values.is_numeral(value)


def _laboratory_key(document: dict[str, Any]) -> str | None:
    """The first key that puts the case in laboratory units."""
    if "species" in document["gas"]:
        return "gas.species"
    for section, names in _DIMENSIONAL.items():
        for name in names:
            value = document[section].get(name)
            if _has_unit(value):
                _check_quantities(f"{section}.{name}", value)
                return f"{section}.{name}"
    units = document["trap"].get("units")
    if isinstance(units, dict) and any(unit != "scaled" for unit in units.values()):
        return "trap.units"
    return None


def _check_quantities(key: str, value: Any) -> None:
    """A stray word is a wrong type, and no reason to ask for the atom's mass."""
    if isinstance(value, list):
        for item in value:
            _check_quantities(key, item)
    elif isinstance(value, str) and not value.strip().lstrip("+-−.")[:1].isdigit():
        raise expected(key, "a number, or a string of a number and its unit", value)


def _as_quantity(name: str, unit: Any) -> str | float:
    if not isinstance(unit, str) or values.is_numeral(unit):
        raise expected(f"trap.units.{name}", 'a unit such as "um" or "nK", or "scaled"', unit)
    if unit == "scaled":
        return 1.0
    return f"1 {unit}" if unit.strip()[:1].isalpha() else unit


def _scaled(key: str, value: Any, kind: Kind, unit: float, sign: Sign) -> float:
    if not (isinstance(value, str) and _has_unit(value)):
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
