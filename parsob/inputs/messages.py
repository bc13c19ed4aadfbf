"""The pieces that messages about bad input share."""

from __future__ import annotations

import difflib
import json
from collections.abc import Iterable

from parsob.errors import InputError


def printable(text: str, limit: int = 80) -> str:
    """A user's text, cut short and with nothing in it that a terminal would obey."""
    if len(text) > limit:
        text = text[: limit - 3] + "..."
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def show(value: object) -> str:
    """A value much as a case file spells it."""
    if isinstance(value, float):
        return repr(value)
    if callable(value):
        return "a Python function"
    return printable(json.dumps(value, ensure_ascii=False, default=str))


def nearest(word: str, known: Iterable[str]) -> str | None:
    by_lower_case = {name.lower(): name for name in known}
    matches = difflib.get_close_matches(word[:80].lower(), by_lower_case, n=1, cutoff=0.65)
    return by_lower_case[matches[0]] if matches else None


def suggestion(word: str, known: Iterable[str]) -> str:
    match = nearest(word, known)
    return f" (did you mean {match}?)" if match else ""


def expected(key: str, what: str, value: object) -> InputError:
    return InputError(f"{key}: expected {what}, got {show(value)}")
