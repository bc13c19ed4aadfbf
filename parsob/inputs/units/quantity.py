"""Reads a number with a unit. pint supplies the units, and is loaded on first use."""

from __future__ import annotations

import functools
import math
import re
from typing import Any, NamedTuple

from parsob.errors import InputError
from parsob.inputs.messages import expected, show, suggestion
from parsob.inputs.notes import note
from parsob.inputs.numerals import MAX_LENGTH, has_rounded_pi, leading_product, typed
from parsob.inputs.values import not_a_number

# Exact by the definition of the SI.
PLANCK = 6.62607015e-34
BOLTZMANN = 1.380649e-23
HBAR = PLANCK / (2 * math.pi)
DALTON = 1.66053906892e-27  # CODATA 2022

# pint's own parser does arithmetic, which "m**9**9**9" stalls, so it is given single names.
_FACTOR = re.compile(
    r"\s*(?P<operator>[*/]?)\s*(?P<name>[A-Za-zµμÅ_][A-Za-zµμÅ_0]*)"
    r"(?:\s*(?:\^|\*\*)\s*(?P<power>[+-]?[0-9](?:\.[0-9])?)(?![0-9.]))?\s*"
)
_TYPESET = str.maketrans({"₀": "0", "\u212b": "Å", "μ": "µ"})
_SPELLINGS = {"a_B": "a0", "aB": "a0", "a_0": "a0", "Å": "angstrom", "k_B": "k", "kB": "k"}
# Units in any letter case. Left out: those, such as mHz and MHz, that differ by it alone.
_ANY_CASE = (
    "Hz kHz GHz THz hertz rad pK nK uK µK mK kelvin J joule eV nm um µm mm cm m micron a0 bohr "
    "u amu kg us µs ms s sec min"
)
_BY_LOWER_CASE = {name.lower(): name for name in _ANY_CASE.split()}
_ATOMIC = ("au", "AU")  # to pint, astronomical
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
    value, powers = parse_quantity(key, text, kind)
    if powers in kind.forms:
        return value * kind.forms[powers]
    if (*powers[:-1], 1) in kind.forms and powers[-1] == 0:
        raise InputError(
            f"{key}: {show(text)} could count cycles or radians; write Hz for cycles or rad/s"
        )
    raise InputError(f"{key}: {show(text)} has the wrong dimension; expected {kind}")


def is_kind(key: str, text: str, kind: Kind) -> bool:
    return parse_quantity(key, text, kind)[1] in kind.forms


def parse_quantity(key: str, text: str, kind: Kind) -> tuple[float, tuple[float, ...]]:
    """The value in SI, and its powers of metre, second, gram, kelvin and radian."""
    clean = typed(text[: MAX_LENGTH + 1]).translate(_TYPESET).replace("a.u.", "au").strip()
    clean = re.sub(r"\(([^()]*(?:Hz|/s))\)$", r"\1", clean)  # 2π (40 Hz)
    clean = re.sub(r"(.*[^ ])\s*\*\s*(2\s*\*?\s*(?:pi|π))$", r"\2*\1", clean)  # 40 Hz * 2π
    number = leading_product(clean) if len(text) <= MAX_LENGTH else None
    if number is None:
        raise expected(key, str(kind), text)
    value, powers, cycles = number.value, [0.0] * len(_BASES), False
    rest = re.sub(r"^\s+1\s*/", "/", number.rest)
    divided = False
    while rest:
        factor = _FACTOR.match(rest)
        # Readers differ on whether a / b c divides by c.
        if factor is None or (divided and not factor["operator"]):
            raise not_a_number(key, f"one number with a decimal point and its unit: {kind}", text)
        divided = factor["operator"] == "/"
        power = float(factor["power"] or 1) * (-1 if divided else 1)
        size, bases = _unit(key, _meant(key, factor["name"], kind), kind)
        cycles |= factor["name"].lower().endswith(("hz", "hertz"))
        try:
            value *= size**power
        except OverflowError:
            value = math.inf
        powers = [total + power * base for total, base in zip(powers, bases, strict=True)]
        rest = rest[factor.end() :]
    if cycles and (number.pis > number.has_two or has_rounded_pi(clean)):
        raise InputError(
            f"{key}: {show(text)} could count cycles or radians; write Hz without π, or rad/s"
        )
    if number.pis and cycles:
        value /= math.tau
        note(
            f"{key}: {show(text)} is read as physicists write it: Hz counts cycles, so the 2π is "
            f"not applied twice" + f", and it is {value / math.tau:.6g} Hz" * (not powers[0]) + "."
        )
    elif number.pis and powers == [0, -1, 0, 0, 0]:  # 2π × 40/s counts radians
        powers[-1] = 1
    return value, tuple(powers)


def _meant(key: str, name: str, kind: Kind) -> str:
    """pint's name for what a physicist means by a unit."""
    if name.lower() == "mhz" and name[1:] != "Hz":
        raise InputError(f"{key}: the unit {show(name)} could be mHz or MHz; write one of those")
    if name in _ATOMIC and kind.name != "length" and not kind.volume:
        raise InputError(f"{key}: parsob has atomic units (au) for lengths alone; expected {kind}")
    if name in _ATOMIC:
        note(f"{key}: {name} is read as the atomic unit of length, the Bohr radius a0.")
        name = "a0"
    name = _BY_LOWER_CASE.get(name.lower(), name)
    if name == "h" and kind.name != "time":  # pint's h is the hour
        name = "planck_constant"
    return _SPELLINGS.get(name, name)


@functools.lru_cache(256)
def _unit(key: str, name: str, kind: Kind) -> tuple[float, tuple[float, ...]]:
    """One named unit in SI, and its powers of the base units."""
    import pint

    try:
        full_name = registry().get_name(name)
        size, root = registry().get_root_units(full_name)
        zero = registry().Quantity(0.0, full_name).to_root_units().magnitude
    except (pint.PintError, ValueError):
        raise InputError(
            f"{key}: unknown unit {show(name)}{suggestion(name, _USUAL)}; expected {kind}"
        ) from None
    powers = dict(registry().Quantity(1.0, root).unit_items())
    if zero != 0 or size <= 0 or not powers.keys() <= set(_BASES):  # such as degC and dB
        raise InputError(
            f"{key}: the unit {show(name)} ({full_name}) has the wrong dimension"
            f"{suggestion(name, _USUAL)}; expected {kind}"
        )
    if full_name.endswith("hertz"):  # to pint, 1 Hz is 1 rad/s
        size, powers = size * 2 * math.pi, {**powers, "radian": 1}
    if full_name in ("planck_constant", "dirac_constant"):  # h is per cycle, ħ per radian
        size, powers = HBAR * 1e3, {**powers, "radian": -1}
    return size * 1e-3 ** powers.get("gram", 0), tuple(powers.get(base, 0) for base in _BASES)


@functools.cache
def registry() -> Any:
    import pint

    return pint.UnitRegistry()
