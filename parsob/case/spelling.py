"""Makes a case of TOML's types alone, with one spelling for each key, choice and number."""

from __future__ import annotations

import math
import numbers
import os
import re
from collections.abc import Mapping
from typing import Any

from parsob.errors import InputError
from parsob.inputs import numerals
from parsob.inputs.messages import expected, printable
from parsob.inputs.types import LEAST_POINTS, GivenArray
from parsob.inputs.units.foreign import is_pint, magnitude_and_unit

MAX_NESTING = 8
MAX_VALUES = 10_000

_NAMES = ("file", "file_digest", "file_variable", "species")  # keys whose text is kept as it is
_FORMULAS = ("potential", "start", "energy_density", "imprint", "absorber")
_CHOICES = ("boundary", "scheme", "method", "goal", "noise")
# Choices that stand in place of a number, a formula or a unit.
_WORDS = {"auto": "auto", "random": "random", "scaled": "scaled", "true": True, "false": False}


def canonical_key(key: str) -> str:
    """SECTION.KEY in lower case, but for the name of a constant."""
    parts = [""]
    for part in key.split("."):
        parts.append(part.strip() if parts[-1] == "constants" else part.strip().lower())
    return ".".join(parts[1:])


def plain(document: Mapping[str, Any]) -> dict[str, Any]:
    """A copy made of TOML's types, functions and arrays of V. A key that is None is left out."""
    if not isinstance(document, Mapping):
        raise InputError(f"a case is a path or a dict, not {type(document).__name__}")
    count = 0

    def convert(value: Any, key: str, depth: int, unit: str = "") -> Any:
        nonlocal count
        count += 1
        if depth > MAX_NESTING:
            raise InputError(f"{key}: nested more deeply than the limit of {MAX_NESTING} levels")
        if is_pint(value):
            value, unit = magnitude_and_unit(value)
        is_array = hasattr(value, "tolist") and not isinstance(value, type)
        if is_array and (hasattr(value, "unit") or hasattr(value, "units")):
            raise InputError(f'{key}: write a quantity with pint, or as a string such as "40 Hz"')
        if is_array and key.endswith("trap.potential") and _holds_samples(value):
            return GivenArray(value, unit)
        if count + (getattr(value, "size", 0) if is_array else 0) > MAX_VALUES:
            raise InputError(
                f"{key}: a case holds at most {MAX_VALUES:,} values; "
                "an array of V goes in trap.potential, as a NumPy array"
            )
        if is_array:
            value = value.tolist()
        if isinstance(value, Mapping):
            items = _spelt_alike(value, key).items()
            return {k: convert(v, f"{key}.{printable(k)}".lstrip("."), depth + 1) for k, v in items}
        if isinstance(value, list | tuple):
            return [convert(item, key, depth + 1, unit) for item in value]
        return f"{_scalar(value, key)!r} {unit}" if unit else _scalar(value, key)

    return convert(document, "", 0)


def _holds_samples(array: Any) -> bool:
    """A shorter one is a constant for each component."""
    return getattr(array, "size", 0) >= LEAST_POINTS and array.dtype.kind not in "UO"


def _spelt_alike(table: Mapping[Any, Any], key: str) -> dict[str, Any]:
    result: dict[str, Any] = {}
    for given, value in table.items():
        name = str(given) if key.endswith(".constants") else str(given).lower()
        earlier = result.get(name)
        if (
            isinstance(earlier, Mapping)
            and isinstance(value, Mapping)
            and not {*earlier} & {*value}
        ):
            value = {**earlier, **value}  # as for [Evolve] and [evolve.trap]
        elif name in result and value is not None:
            raise InputError(
                f"{f'{key}.{printable(name)}'.lstrip('.')}: is given twice, once as "
                f"{printable(str(given))}; keys are the same in any letter case"
            )
        if value is not None:
            result[name] = value
    return result


def _scalar(value: Any, key: str) -> Any:
    if isinstance(value, os.PathLike):
        value = os.fsdecode(value)
    if isinstance(value, str):
        if re.search("[\ud800-\udfff]", value):
            raise expected(key, "text in UTF-8", value)
        return _text(value, key.rpartition(".")[2] if ".constants." not in key else "")
    if isinstance(value, bool | GivenArray) or callable(value):
        return value
    if isinstance(value, numbers.Integral) and abs(int(value)) < 2**63:
        return int(value)
    if isinstance(value, numbers.Real):
        try:
            return float(value)
        except OverflowError:
            raise InputError(f"{key}: the number is too large") from None
    raise InputError(f"{key}: expected a number, a string or a list, got {type(value).__name__}")


def _text(text: str, name: str) -> Any:
    word = text.strip().lower()
    if name in _NAMES:
        return text
    if name in _CHOICES or word in _WORDS:
        return _WORDS.get(word, word)
    if name in _FORMULAS or not numerals.is_decimal(text):
        return text
    if re.fullmatch("[+-]?[0-9]{1,18}", word):
        return int(word)
    number = numerals.numeral(text)
    return number if number is not None and math.isfinite(number) else text
