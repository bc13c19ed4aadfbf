"""Numbers as people type them in a string: 1e5, 1*10^5, 2pi*40."""

from __future__ import annotations

import math
import re
from typing import NamedTuple

MAX_LENGTH = 200

_TYPESET = str.maketrans("−–·×⋅\u00a0\u202f\u2009", "--***   ")
_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺"
_LOWERED = str.maketrans(_RAISED, "0123456789-+")
_DIGITS = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_PI = r"(?:(?:np[.]|math[.])?(?i:pi)(?![A-Za-z])|π)"
_POWER = r"\s*(?:\^|\*\*)\s*(?:[+-]?[0-9]+(?![0-9.])|\([+-]?[0-9]+\))"
_FACTOR = re.compile(
    rf"\s*(?P<operator>[*/xX]?)\s*(?:(?P<turn>\(\s*2\s*\*?\s*{_PI}\s*\)|2\s*{_PI})"
    rf"|(?P<pi>{_PI})|(?P<digits>{_DIGITS})(?P<power>{_POWER})?)"
)
_DECIMAL = re.compile(rf"\s*[+-]?(?:{_DIGITS}|(?:{_DIGITS}\s*[*xX]\s*)?10{_POWER})\s*")
_GROUPED = re.compile(r"(?<![\w.,])[1-9][0-9]{0,2}(?:[, '’][0-9]{3})+(?![0-9])")


class Product(NamedTuple):
    value: float
    pis: int  # how many factors of π multiply it
    has_two: bool  # one of its factors is 2, or 2π
    rest: str  # the text after it


def typed(text: str) -> str:
    """Typeset signs and powers in ASCII."""
    return re.sub(f"[{_RAISED}]+", lambda m: "^" + m[0].translate(_LOWERED), text).translate(
        _TYPESET
    )


def leading_product(text: str) -> Product | None:
    if len(text) > MAX_LENGTH:
        return None
    text = typed(text).strip()
    value, text = -1.0 if text[:1] == "-" else 1.0, text[text[:1] in ("+", "-") :]
    pis, has_two, last = 0, False, None
    while factor := _FACTOR.match(text):
        operator = factor["operator"]
        if (operator and not last) or (
            last and not operator and last["digits"] and factor["digits"]
        ):
            break
        exponent = re.sub(r"[^-0-9]", "", factor["power"] or "1")
        try:
            if factor["digits"] == "10":  # rounded as 1e-9 is
                size = float(f"1e{exponent}")
            elif factor["digits"]:
                size = float(factor["digits"]) ** int(exponent)
            else:
                size = math.tau if factor["turn"] else math.pi
            value = value / size if operator == "/" else value * size
        except ArithmeticError:
            value = size = math.inf
        if operator != "/":
            pis, has_two = pis + (not factor["digits"]), has_two or size in (2, math.tau)
        last, text = factor, text[factor.end() :]
    return Product(value, pis, has_two, text) if last else None


def numeral(text: str) -> float | None:
    """The value of a string that holds just a number, or a product of numbers."""
    product = leading_product(text)
    return product.value if product and not product.rest else None


def has_rounded_pi(text: str) -> bool:
    """Whether a product has a factor such as 6.28 or 3.1416, other than before a power of ten."""
    factor = r"(?<![0-9.])(?:6\.28(?:3[0-9]*)?|3\.14(?:[12][0-9]*)?)(?![0-9eE])"
    return bool(re.search(rf"{factor} *[*x](?! *10 *[*^])|[*x] *{factor}", typed(text)))


def is_decimal(text: str) -> bool:
    """One number, with at most a power of ten."""
    return len(text) <= MAX_LENGTH and bool(_DECIMAL.fullmatch(typed(text)))


def thousands_hint(text: str) -> str:
    """What to write for a number in the text that seems to have a thousands separator."""
    grouped = _GROUPED.search(typed(text[:MAX_LENGTH]))
    if grouped is None:
        return ""
    digits = re.sub(r"\D", "", grouped[0])
    short = f"{digits[0]}.{digits[1:].rstrip('0')}".rstrip(".") + f"e{len(digits) - 1}"
    return f"write {grouped[0]} without a thousands separator, as {min(short, digits, key=len)}"
