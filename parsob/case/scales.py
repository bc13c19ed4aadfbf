"""Works out a case's scaled units."""

from __future__ import annotations

import math
from typing import Any

from parsob.case.beams import BEAM_QUANTITIES
from parsob.errors import InputError
from parsob.inputs import values
from parsob.inputs.formula.sources import is_formula, read_constants
from parsob.inputs.numerals import leading_product
from parsob.inputs.units.quantity import DALTON, HBAR, Kind
from parsob.inputs.units.scales import Scales, has_unit, scaled
from parsob.inputs.units.species import species_mass
from parsob.terms import TERMS

_DIMENSIONAL = (
    "gas.mass",
    *(name for term in TERMS for name, key in term.keys.items() if key.dimensional),
    "trap.frequencies",
    "trap.transverse",
    "trap.pixel_size",
    "trap.height",
    "trap.file_center",
    "trap.outside",
    "grid.half_width",
    "grid.center",
)
_WORDS = ("auto",)  # which some of these keys take in place of a value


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
    elif has_unit(first_mass):
        kilograms = scaled("gas.mass", first_mass, Kind("mass"), DALTON, "positive") * DALTON
    else:
        raise InputError(
            f"{witness}: laboratory units need the atom's mass; give gas.species, such as "
            '"87Rb", or a first gas.mass with its unit, such as "86.909 u"'
        )
    # The lines that parsob prints for a grid that it chose are in scaled units.
    lists = [document["grid"].get(name) for name in ("points", "half_width", "center")]
    pasted = ("grid.half_width", "grid.center") * all(isinstance(each, list) for each in lists)
    key = "trap.frequencies"
    for value in values.listed(trap.get("frequencies", [])):
        omega = scaled(key, value, Kind("frequency"), 1.0, "non-negative")
        if omega and not has_unit(value):
            raise InputError(
                f"{key}: {witness} puts the case in laboratory units, which the first frequency "
                f'sets; give its unit, such as "{value} Hz"'
            )
        if omega:
            omega = scaled(key, value, Kind("frequency"), 1.0, "positive")
            return Scales(True, math.sqrt(HBAR / (kilograms * omega)), kilograms, pasted)
    return Scales(True, 1e-6, kilograms, pasted)


def _first(value: Any) -> Any:
    return value[0] if isinstance(value, list) and value else value


def _laboratory_key(document: dict[str, Any]) -> str | None:
    """The first key that puts the case in laboratory units."""
    if "species" in document["gas"]:
        return "gas.species"
    constants = read_constants(document["trap"].get("constants", {}))
    for key in _DIMENSIONAL:
        section, _, name = key.partition(".")
        if _has_quantity(key, document.get(section, {}).get(name), constants):
            return key
    for beam in values.listed(document["trap"].get("beams", [])):
        for name in BEAM_QUANTITIES if isinstance(beam, dict) else ():
            if _has_quantity(f"trap.beams.{name}", beam.get(name), constants):
                return "trap.beams"
    units = document["trap"].get("units")
    if isinstance(units, dict) and any(unit != "scaled" for unit in units.values()):
        return "trap.units"
    return None


def _has_quantity(key: str, value: Any, constants: dict[str, float]) -> bool:
    if isinstance(value, list | dict):
        items = value.values() if isinstance(value, dict) else value
        return any([_has_quantity(key, item, constants) for item in items])
    if not has_unit(value) or value.lower() in _WORDS or is_formula(value, constants):
        return False
    # A stray word is a wrong type, and no reason to ask for the atom's mass.
    number = leading_product(value)
    if number is None or not any(letter.isalpha() for letter in number.rest):
        raise values.not_a_number(key, "a number, or a string of a number and its unit", value)
    return True
