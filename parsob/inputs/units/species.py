"""The masses of the bosons that people condense."""

from __future__ import annotations

import re
from typing import Any

from parsob.errors import InputError
from parsob.inputs.messages import expected, show

# Each element's stable and long-lived bosonic isotopes.
BOSONS = {
    "H": (1,),
    "He": (4,),
    "Li": (7,),
    "Na": (23,),
    "K": (39, 41),
    "Ca": (40, 42, 44, 46, 48),
    "Cr": (50, 52, 54),
    "Rb": (85, 87),
    "Sr": (84, 86, 88),
    "Cs": (133,),
    "Eu": (151, 153),
    "Dy": (156, 158, 160, 162, 164),
    "Er": (162, 164, 166, 168, 170),
    "Tm": (169,),
    "Yb": (168, 170, 172, 174, 176),
}

_NAME = re.compile(r"([0-9]{1,3})?[- ]?([A-Za-z]{1,2})(\*?)[- ]?([0-9]{1,3})?(\*?)")
_TYPESET = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹–‑", "0123456789--")
_METASTABLE_HELIUM = 19.8196 / 931.494e6  # its excitation energy in eV, as a mass in u


def species_mass(name: Any) -> float:
    """The atom's mass in u, from a name such as 87Rb, Rb87 or Rb-87."""
    key = "gas.species"
    match = _NAME.fullmatch(name.strip().translate(_TYPESET)) if isinstance(name, str) else None
    if match is None or (match[1] and match[4]):
        raise expected(key, 'an isotope such as "87Rb", "Rb87" or "Rb-87"', name)
    symbol, digits, excited = match[2].capitalize(), match[1] or match[4], match[3] or match[5]
    if symbol not in BOSONS or (excited and symbol != "He"):
        elements = ", ".join(BOSONS).replace("He", "He*")
        raise expected(key, f"an isotope of {elements} (for another atom, give gas.mass)", name)

    import periodictable

    element = periodictable.elements.symbol(symbol)
    known = BOSONS[symbol]
    options = " or ".join(f'"{number}{symbol}"' for number in known)
    if digits is None and len(known) > 1:
        raise InputError(f"{key}: {show(name)} does not say which isotope; expected {options}")
    number = int(digits or known[0])
    if number not in known:
        is_fermion = number in element.isotopes and (number - element.number) % 2
        what = "a fermion" if is_fermion else "not a stable isotope"
        raise InputError(f"{key}: {show(name)} is {what}; expected {options}, or give gas.mass")
    return float(element[number].mass) + (_METASTABLE_HELIUM if excited else 0.0)
