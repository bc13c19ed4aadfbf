"""Reads a number with a unit. pint supplies the units, and is loaded on first use."""

from __future__ import annotations

import functools
import math
import re
from typing import Any, NamedTuple

from parsob.errors import InputError
from parsob.inputs.messages import expected, show, suggestion

# Exact by the definition of the SI.
PLANCK = 6.62607015e-34
BOLTZMANN = 1.380649e-23
HBAR = PLANCK / (2 * math.pi)
DALTON = 1.66053906892e-27  # CODATA 2022

MAX_LENGTH = 100

_NUMBER = re.compile(r"\s*([+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)")
# pint's own parser does arithmetic, which "m**9**9**9" stalls, so it is given single names.
_FACTOR = re.compile(
    r"\s*(?P<operator>[*/]?)\s*(?P<name>[A-Za-zµμÅ_][A-Za-zµμÅ_0]*)"
    r"(?:\s*(?:\^|\*\*)\s*(?P<power>[+-]?[0-9](?:\.[0-9])?)(?![0-9.]))?\s*"
)
_TYPESET = str.maketrans(
    {"−": "-", "·": "*", "×": "*", "₀": "0", "²": "^2", "³": "^3", "\u212b": "Å", "μ": "µ"}
)
_SPELLINGS = {"a_B": "a0", "aB": "a0", "Bohr": "a0", "Å": "angstrom", "k_B": "k", "kB": "k"}
_USUAL = ("Hz", "kHz", "nK", "uK", "um", "nm", "mm", "a0", "bohr", "rad", "amu", "min", "hour")
_EXAMPLES = {
    "length": '"5 um" or "100 a0"',
    "frequency": '"40 Hz" or "250 rad/s"',
    "mass": '"86.909 u"',
    "time": '"90 min"',
    "acceleration": '"9.81 m/s^2"',
    "energy": '"80 nK" or "2 kHz"',
}

_BASES = ("meter", "second", "gram", "kelvin", "radian")
_POWERS = {
    "length": (1, 0, 0, 0, 0),
    "time": (0, 1, 0, 0, 0),
    "acceleration": (1, -2, 0, 0, 0),
    "mass": (0, 0, 1, 0, 0),
    "frequency": (0, -1, 0, 0, 1),
}


class Kind(NamedTuple):
    name: str
    volume: float = 0  # an energy may be multiplied by this power of a length

    def __str__(self) -> str:
        if self.volume:
            power = f"^{self.volume:g}" if self.volume != 1 else ""
            return f'an energy times length{power}, such as "5 Hz um{power}"'
        article = "an" if self.name[0] in "ae" else "a"
        return f"{article} {self.name}, such as {_EXAMPLES[self.name]}"

    @property
    def forms(self) -> dict[tuple[float, ...], float]:
        """The powers of the base units that it may have, each with its factor to SI."""
        if self.name != "energy":
            return {_POWERS[self.name]: 1.0}
        return {
            (self.volume + 2, -2, 1, 0, 0): 1.0,
            (self.volume, 0, 0, 1, 0): BOLTZMANN,
            (self.volume, -1, 0, 0, 1): HBAR,
        }


def in_si(key: str, text: str, kind: Kind) -> float:
    """The quantity in SI, with frequencies in rad/s."""
    value, powers = _parse(key, text, kind)
    if powers in kind.forms:
        return value * kind.forms[powers]
    if (*powers[:-1], 1) in kind.forms and powers[-1] == 0:
        raise InputError(
            f"{key}: {show(text)} could count cycles or radians; write Hz for cycles or rad/s"
        )
    raise InputError(f"{key}: {show(text)} has the wrong dimension; expected {kind}")


def is_kind(key: str, text: str, kind: Kind) -> bool:
    return _parse(key, text, kind)[1] in kind.forms


def _parse(key: str, text: str, kind: Kind) -> tuple[float, tuple[float, ...]]:
    if re.search(r"2\s*[*×x·]?\s*(?:pi|π)", text[:MAX_LENGTH]):
        raise InputError(
            f'{key}: leave 2π out of {show(text)}: Hz counts cycles, so "40 Hz" is ω = 2π × 40/s'
        )
    clean = text.translate(_TYPESET)
    number = _NUMBER.match(clean) if len(text) <= MAX_LENGTH else None
    if number is None:
        raise expected(key, str(kind), text)
    value, powers = float(number[1]), [0.0] * len(_BASES)
    rest = re.sub(r"^\s+1\s*/", "/", clean[number.end() :])
    divided = False
    while rest:
        factor = _FACTOR.match(rest)
        # Readers differ on whether a / b c divides by c.
        if factor is None or (divided and not factor["operator"]):
            raise expected(key, f"one number with a decimal point and its unit: {kind}", text)
        divided = factor["operator"] == "/"
        power = float(factor["power"] or 1) * (-1 if divided else 1)
        size, bases = _unit(key, factor["name"], kind)
        try:
            value *= size**power
        except OverflowError:
            value = math.inf
        powers = [total + power * base for total, base in zip(powers, bases, strict=True)]
        rest = rest[factor.end() :]
    return value, tuple(powers)


def _unit(key: str, name: str, kind: Kind) -> tuple[float, list[float]]:
    """One named unit in SI, and its powers of the base units."""
    import pint

    if name == "h" and kind.name != "time":  # pint's h is the hour
        name = "planck_constant"
    try:
        full_name = _registry().get_name(_SPELLINGS.get(name, name))
        size, root = _registry().get_root_units(full_name)
        zero = _registry().Quantity(0.0, full_name).to_root_units().magnitude
    except (pint.PintError, ValueError):
        raise InputError(
            f"{key}: unknown unit {show(name)}{suggestion(name, _USUAL)}; expected {kind}"
        ) from None
    powers = dict(_registry().Quantity(1.0, root).unit_items())
    if zero != 0 or size <= 0 or not powers.keys() <= set(_BASES):  # such as degC and dB
        raise InputError(
            f"{key}: the unit {show(name)} ({full_name}) has the wrong dimension"
            f"{suggestion(name, _USUAL)}; expected {kind}"
        )
    if full_name.endswith("hertz"):  # to pint, 1 Hz is 1 rad/s
        size, powers = size * 2 * math.pi, {**powers, "radian": 1}
    if full_name in ("planck_constant", "dirac_constant"):  # h is per cycle, ħ per radian
        size, powers = HBAR * 1e3, {**powers, "radian": -1}
    return size * 1e-3 ** powers.get("gram", 0), [powers.get(base, 0) for base in _BASES]


@functools.cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()
