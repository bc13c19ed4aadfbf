"""Reads the keys that take a formula or a Python function."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from parsob.errors import InputError
from parsob.inputs import values
from parsob.inputs.formula.parse import RESERVED, Formula, parse
from parsob.inputs.messages import expected, printable
from parsob.inputs.numerals import is_decimal, leading_product

# None is a Python function or an array, of which a stored case keeps only the marker.
Source = Formula | Callable[..., Any] | None

_MARKER, _ARRAY_MARKER = "<python function", "<numpy array"


def marker(digest: str = "") -> str:
    """What a stored case holds in place of a Python function."""
    return f"{_MARKER} {digest}".strip() + ">"


def array_marker(digest: str) -> str:
    return f"{_ARRAY_MARKER} {digest}>"


def is_marker(value: Any) -> bool:
    return isinstance(value, str) and value.startswith((_MARKER, _ARRAY_MARKER))


def read_constants(table: Any) -> dict[str, float]:
    if not isinstance(table, dict):
        raise expected("trap.constants", "a table such as { A = 0.1, B = 16 }", table)
    constants = {}
    for name, value in table.items():
        key = f"trap.constants.{printable(name)}"
        if name in RESERVED:
            raise InputError(
                f"{key}: {name} already has a meaning in formulas; choose another name"
            )
        if not re.fullmatch(r"[^\W\d]\w*", name):
            raise InputError(f"{key}: expected a name of letters, digits and _, a letter first")
        constants[name] = values.number(key, value, largest=math.inf)
    return constants


def read_source(
    key: str,
    value: Any,
    constants: Mapping[str, float],
    *,
    allow_complex: bool = False,
    variables: Sequence[str] = (),
) -> Source:
    if callable(value):
        return value
    if isinstance(value, int | float) and not isinstance(value, bool):
        value = repr(values.number(key, value))
    if not isinstance(value, str):
        raise expected(key, 'a formula such as "x^2 / 2"', value)
    if is_marker(value):
        return None
    return parse(key, value, constants, allow_complex=allow_complex, variables=variables)


def is_formula(value: Any, constants: Mapping[str, float]) -> bool:
    """Tells a formula, even a faulty one, from a number with a unit such as "5 Hz um^3"."""
    if not isinstance(value, str) or is_decimal(value):
        return False
    number = leading_product(value)  # the x of "2 x 10^3 Hz" is no coordinate
    names = set(re.findall(r"(?<![\w.])[^\W\d]\w*", number.rest if number else value))
    if names & (RESERVED - {"pi", "min"}) or "t" in names:
        return True
    try:
        parse("", value, constants)
    except InputError:
        return False
    return True


def check_coordinates(key: str, source: Source, dimension: int) -> None:
    if isinstance(source, Formula):
        for name in "xyz"[dimension:]:
            if name in source.coordinates:
                raise InputError(
                    f"{key}: uses {name}, but the case is {dimension}D; "
                    f"expected only {', '.join('xyz'[:dimension])} and r"
                )


def implied_dimension(sources: list[Source]) -> int | None:
    """That of the formulas' last coordinate, or the number of a function's arguments."""
    names = {name for s in sources if isinstance(s, Formula) for name in s.coordinates}
    counts = [_arguments(source) for source in sources if callable(source)]
    dimension = max([0, *counts, *("rxyz".index(name) for name in names)])
    # With r, a missing z says nothing: r^2 + x is as good in 3D as in 1D.
    return dimension if dimension == 3 or (0 < dimension < 3 and "r" not in names) else None


def _arguments(function: Callable[..., Any]) -> int:
    import inspect

    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return 0
    return sum(
        p.default is p.empty and p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)
        for p in parameters
    )
