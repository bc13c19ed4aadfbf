"""Checks of single values and of lists of them. Each names the key that it refuses."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, Literal

from parsob.errors import InputError
from parsob.inputs.messages import expected, show, suggestion
from parsob.inputs.numerals import numeral, thousands_hint

# Products of a few such numbers still fit in a double.
LARGEST = 1e30

Sign = Literal["any", "positive", "non-negative"]


def number(key: str, value: Any, sign: Sign = "any", largest: float = LARGEST) -> float:
    what = "a number" if sign == "any" else f"a {sign} number"
    value = numeral(value) if is_numeral(value) else value
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise not_a_number(key, what, value)
    if not math.isfinite(value):
        raise expected(key, f"{what} that is finite", value)
    if (sign == "positive" and value <= 0) or (sign == "non-negative" and value < 0):
        raise expected(key, what, value)
    if abs(value) > largest:
        raise expected(key, f"{what} of size at most {largest:g}", value)
    if sign == "positive" and value < 1 / largest:
        raise expected(key, f"a number of at least {1 / largest:g}", value)
    return float(value)


def is_numeral(value: Any) -> bool:
    """Whether this is a string that holds just a number, such as "1e5" or "2*pi"."""
    return isinstance(value, str) and numeral(value) is not None


def not_a_number(key: str, what: str, value: Any) -> InputError:
    hint = thousands_hint(value) if isinstance(value, str) else ""
    return InputError(f"{expected(key, what, value)}{'; ' * bool(hint)}{hint}")


def fraction(key: str, value: Any) -> float:
    result = number(key, value, "positive")
    if result >= 1:
        raise expected(key, "a number between 0 and 1, such as 1e-6", value)
    return result


def integer(key: str, value: Any, least: int) -> int:
    value = numeral(value) if is_numeral(value) else value
    if isinstance(value, float) and value.is_integer():  # 1e4 is a float in TOML
        if value >= 2**63:
            raise expected(key, "a whole number below 2^63", value)
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, int) or value < least:
        raise not_a_number(key, f"a whole number of at least {least}", value)
    return value


def choice(key: str, value: Any, options: Sequence[str]) -> str:
    for option in options:
        if isinstance(value, str) and value.strip().lower() == option.lower():
            return option
    hint = suggestion(value, options) if isinstance(value, str) else ""
    listed = ", ".join(map(show, options))
    raise InputError(f"{key}: expected one of {listed}, got {show(value)}{hint}")


def listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def each(key: str, value: Any, count: int, of: str) -> list[Any]:
    """One value for each axis or component, from a list or from one value for all."""
    if not isinstance(value, list):
        return [value] * count
    if len(value) != count:
        raise expected(key, f"one value, or a list of {count} (one for each {of})", value)
    return value
