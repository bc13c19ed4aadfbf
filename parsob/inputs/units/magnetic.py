"""Magnetic moments, in Bohr magnetons."""

from __future__ import annotations

import re
from typing import Any

from parsob.inputs import values
from parsob.inputs.messages import expected
from parsob.inputs.units.quantity import MAX_LENGTH

BOHR_MAGNETON = 9.2740100657e-24  # J/T, CODATA 2022
PERMEABILITY = 1.25663706127e-6  # of the vacuum, N/A²

# g_J J of the fully polarised atom, to the three digits that papers use.
MOMENTS = {"Cr": 6.0, "Eu": 6.98, "Dy": 9.93, "Er": 6.98, "Tm": 3.99, "He": 2.0}
MOMENTS |= dict.fromkeys(("Ca", "Sr", "Yb"), 0.0)
# These are as often held in another hyperfine state, whose moment is less.
ALKALIS = ("H", "Li", "Na", "K", "Rb", "Cs")
MOMENTS |= dict.fromkeys(ALKALIS, 1.0)

_MOMENT = re.compile(
    r"(\S+?)\s*\*?\s*(?:((?:mu|[uµμ])_?B|bohr_magnetons?)|J\s*/\s*T|joule tesla\^-1)"
)


def element(species: str) -> str:
    """Of a name that `species_mass` accepts."""
    return re.sub("[^A-Za-z]", "", species).capitalize()


def read_moment(key: str, value: Any) -> float:
    if isinstance(value, int | float) and not isinstance(value, bool) and value == 0:
        return 0.0
    text = value.strip().replace("−", "-") if isinstance(value, str) else ""
    match = _MOMENT.fullmatch(text) if len(text) <= MAX_LENGTH else None
    if match is None or not values.is_numeral(match[1]):
        raise expected(key, 'a magnetic moment with its unit, such as "9.93 mu_B"', value)
    return values.number(key, float(match[1]) / (1 if match[2] else BOHR_MAGNETON))
