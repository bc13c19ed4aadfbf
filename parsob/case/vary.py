"""Reads a sweep's KEY=VALUES: a list, or a range START:STOP:COUNT[:log]."""

from __future__ import annotations

import itertools
import math
import re

from parsob.case.spelling import canonical_key
from parsob.errors import InputError
from parsob.inputs.messages import expected
from parsob.inputs.numerals import leading_product, thousands_hint

MAX_POINTS = 10_000

_UNIT = re.compile(r"(?:[^\W\d][\w /^]*)?")


def read_vary(text: str) -> tuple[str, list[str]]:
    """The key, and its values as --set would take them."""
    key, _, given = (part.strip() for part in text.partition("="))
    values = _split(given)
    if "." not in key or not all(values):
        what = "SECTION.KEY=A,B,C or SECTION.KEY=START:STOP:COUNT, such as gas.g=0.1,1,10"
        raise expected("--vary", what, text)
    for before, value in itertools.pairwise(values):
        if value[0] == "0" and (hint := thousands_hint(f"{before.rpartition(':')[2]},{value}")):
            raise InputError(f"--vary: commas separate the values, so {hint}")
    listed: dict[object, str] = {}
    for value in values:
        is_range = ":" in value and number_and_unit(value.partition(":")[0].strip())
        for item in _range(value) if is_range else [value]:
            listed.setdefault(identity(item), item)
        if len(listed) > MAX_POINTS:
            raise InputError(f"--vary: a sweep has at most {MAX_POINTS:,} values")
    return canonical_key(key), list(listed.values())


def number_and_unit(text: str) -> tuple[float, str] | None:
    number = leading_product(text.strip("\"'“”‘’"))
    if number is None or not _UNIT.fullmatch(unit := number.rest.strip()):
        return None
    is_turned = number.pis and "hz" in unit.lower()  # 2π × 40 Hz is 40 Hz
    return number.value / (math.tau if is_turned else 1), unit


def identity(value: str) -> object:
    """Equal for two spellings of a number, such as 10 and 1e1."""
    return number_and_unit(value) or value


def _split(text: str) -> list[str]:
    """At the commas that are outside brackets and quotes."""
    values, depth = [""], 0
    for token in re.findall(r"\"[^\"]*\"|'[^']*'|.", text, re.DOTALL):
        depth += (token in "([{") - (token in ")]}")
        if token == "," and depth == 0:
            values.append("")
        else:
            values[-1] += token
    return [value.strip() for value in values]


def _range(text: str) -> list[str]:
    parts = [part.strip() for part in text.split(":")]
    logarithmic = parts[-1].lower() == "log"
    start, stop = (number_and_unit(part) for part in parts[:2])
    count = int(parts[2]) if len(parts) > 2 and re.fullmatch("[0-9]{1,9}", parts[2]) else 0
    if not (start and stop and len(parts) == 3 + logarithmic and 2 <= count <= MAX_POINTS):
        what = f"START:STOP:COUNT or START:STOP:COUNT:log, with 2 to {MAX_POINTS:,} as the COUNT"
        raise expected("--vary", f"{what} of values (not a step)", text)
    (first, unit), last = start, stop[0]
    if unit != stop[1] or not math.isfinite(last - first):
        raise expected("--vary", "finite ends of the range, in the same unit", text)
    fractions = [n / (count - 1) for n in range(count)]
    if not logarithmic:
        numbers = [first * (1 - t) + last * t for t in fractions]
        size = max(abs(first), abs(last))
        numbers[1:-1] = [0.0 if abs(x) < 1e-14 * size else x for x in numbers[1:-1]]
    elif first * last > 0:
        numbers = [math.copysign(abs(first) ** (1 - t) * abs(last) ** t, first) for t in fractions]
    else:
        raise expected("--vary", "ends of one sign, and not 0, for a logarithmic range", text)
    return [f"{number + 0.0:.13g} {unit}".strip() for number in numbers]
