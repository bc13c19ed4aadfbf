"""A case as plain data: reading and writing TOML, and overriding keys."""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from parsob.case.bundled import DEFAULT_EXAMPLE, example_names, example_text
from parsob.case.spelling import MAX_NESTING, canonical_key, plain
from parsob.errors import InputError
from parsob.inputs import files
from parsob.inputs.messages import expected, printable, show, suggestion
from parsob.inputs.numerals import thousands_hint

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

MAX_BYTES = 256 * 1024

# Closing quotes are optional so that the search stays linear on unfinished strings.
_STRING_OR_COMMENT = re.compile(
    r'''"""(?:\\.|[^\\])*?(?:"{3,5}|\\?\Z)|"(?:\\.|[^"\\\n])*"?'''
    r"""|'''.*?(?:'{3,5}|\Z)|'[^'\n]*'?|#[^\n]*""",
    re.DOTALL,
)
_QUOTES = "[“”„‟«»″‘’‚]"
_STRAIGHT = str.maketrans("“”„‟«»″‘’‚", 7 * '"' + 3 * "'")
_LOOSE_NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")


def read_document(path: str | os.PathLike[str] | None) -> dict[str, Any]:
    """A case file's contents, unchecked. None is the default case."""
    if path is None:
        return from_toml(example_text(DEFAULT_EXAMPLE))
    path = Path(path)
    if not os.path.lexists(path) and path.stem in example_names():
        raise InputError(
            f"{files.label(path)}: no such file; to use the bundled case, first run: "
            f"parsob example {path.stem} > {path.stem}.toml"
        )
    text = files.read_text(path, MAX_BYTES, "expected a case file in TOML")
    if not text.strip():
        raise InputError(f"{files.label(path)}: is empty; expected a case file in TOML")
    return from_toml(text, files.label(path))


def from_toml(text: str, source: str = "the case") -> dict[str, Any]:
    if len(text) > MAX_BYTES:
        raise InputError(f"{source}: is longer than the limit of {MAX_BYTES:,} characters")
    _check_nesting(text, source)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        if (straight := _straightened(text)) != text:
            return from_toml(straight, source)
        raise _syntax_error(text, source, str(error)) from None
    except (ValueError, RecursionError):
        raise InputError(f"{source}: holds a number too long or a list too deep to read") from None


def _straightened(text: str) -> str:
    """Undoes what word processors and web pages do to a text, and Python's True and False."""
    parts = re.split(f"({_STRING_OR_COMMENT.pattern})", text.replace("\u00a0", " "), flags=re.S)
    bare = parts[::2]  # inside a string, a typographic quote may be part of a path
    if any(re.search(_QUOTES, part) for part in bare) or re.search(f'= *"[^"\\n]*{_QUOTES}', text):
        return text.translate(_STRAIGHT)
    parts[::2] = [
        re.sub(r"(?i)(?<=[=\[,]) *(?:true|false)\b(?! *=)", lambda m: m[0].lower(), part)
        .replace("−", "-")
        .replace("–", "-")
        for part in bare
    ]
    return "".join(parts)


def to_toml(document: Mapping[str, Any]) -> str:
    import tomli_w

    return tomli_w.dumps(document)


def _check_nesting(text: str, source: str) -> None:
    """The TOML parser recurses on brackets, and is quadratic in the dots of a key."""
    bare = _STRING_OR_COMMENT.sub(lambda match: "\n" * match[0].count("\n"), text)
    depth, dots, line = 0, 0, 1
    for mark in re.findall(r"[][{}.,=\n]", bare):
        depth = max(depth + (mark in "[{") - (mark in "]}"), 0)
        dots = dots + 1 if mark == "." else 0
        line += mark == "\n"
        if depth > MAX_NESTING or dots > 8 * MAX_NESTING:
            raise InputError(
                f"{source}, line {line}: nested more deeply than the limit of {MAX_NESTING} levels"
            )


def _syntax_error(text: str, source: str, message: str) -> InputError:
    reason = printable(message.partition(" (at ")[0], 120)
    place = re.search(r"\(at line (\d+)", message)
    number = int(place[1]) if place else text.rstrip().count("\n") + 1
    line = text.split("\n")[number - 1].strip(" \t")
    if line.startswith("```"):
        hint = "remove the lines of backticks, which belong to the page that it was copied from"
    elif "overwrite" in reason or "twice" in reason:
        hint = "give each key and each section once"
    elif "\\" in line:
        hint = "write a path with / or in 'single quotes'"
    elif grouped := thousands_hint(_STRING_OR_COMMENT.sub("", line.replace("'", ","))):
        hint = f"{grouped}; decimals take a point, and a list [brackets]"
    elif re.search(r"=\s*[+-]?\d+,\d", line):
        hint = "write a number with a decimal point, and a list in [brackets]"
    elif re.search(r"[=\[,]\s*[+-]?\.\d|\d\.(?!\d)", line) and '"' not in line:
        hint = "a number needs a digit on each side of its point, as in 0.5 and 1.0"
    else:
        hint = 'expected key = value, with formulas and units in quotes, as in "40 Hz"'
    return InputError(
        f"{source}, line {number}: not valid TOML ({reason}): {printable(line)}; {hint}"
    )


def with_overrides(document: Mapping[str, Any], overrides: Sequence[str]) -> dict[str, Any]:
    """A copy of the document with each SECTION.KEY=VALUE applied in turn."""
    result = plain(document)
    new_constants = []
    for override in [overrides] if isinstance(overrides, str) else overrides:
        key, equals, text = (part.strip() for part in str(override).partition("="))
        *parents, name = parts = canonical_key(key).split(".")
        if not (equals and text and all(parts) and len(parts) <= 4):
            raise expected("--set", "SECTION.KEY=VALUE, such as gas.g=10", override)
        key = printable(".".join(parts))
        table = result
        for parent in parents:
            table = table.setdefault(parent, {})
            if not isinstance(table, dict):
                raise InputError(f"{key}: {printable(parent)} is a value, with no keys inside it")
        if parents == ["trap", "constants"] and name not in table:
            new_constants.append(name)
        table[name] = _override_value(key, text)
    result = plain(result)
    for name in new_constants:
        _check_used(name, result)
    return result


def _override_value(key: str, text: str) -> Any:
    if len(text) > MAX_BYTES:
        raise InputError(f"{key}: the value is longer than the limit of {MAX_BYTES:,} characters")
    try:
        parsed = from_toml(f"value = {text}")
    except InputError:
        parsed = {"value": float(text) if _LOOSE_NUMBER.fullmatch(text) else text}
    value = parsed["value"] if len(parsed) == 1 else text
    # A path typed on the command line is first sought where the shell would complete it.
    names_file = key.endswith(("trap.file", ".start")) and value not in ("auto", "random")
    if names_file and isinstance(value, str) and os.path.isfile(value):
        return str(files.absolute(value))
    return value


def _check_used(name: str, document: dict[str, Any]) -> None:
    """Setting a misspelt constant would silently solve the unchanged case."""
    trap = document["trap"]
    constants = trap.get("constants") if isinstance(trap, dict) else None
    if not isinstance(constants, dict):
        return
    formulas = {**document, "trap": {**trap, "constants": None}}
    words = set(re.findall(r"\w+", " ".join(_texts(formulas))))
    if name not in words:
        hint = suggestion(name, words & constants.keys())
        raise InputError(
            f"trap.constants.{printable(name)}: no formula uses {show(name)}{hint}, "
            "so setting it would change nothing"
        )


def _texts(value: Any) -> list[str]:
    if isinstance(value, dict | list):
        items = value.values() if isinstance(value, dict) else value
        return [text for item in items for text in _texts(item)]
    return [value] if isinstance(value, str) else []
