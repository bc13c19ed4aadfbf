"""Reads columns of numbers from text, as programs and spreadsheets in any country save them."""

from __future__ import annotations

import collections
import re
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from parsob.case.messages import printable, show
from parsob.errors import InputError

_TYPESET = str.maketrans(
    {"−": "-", "–": "-", "\t": " ", "\f": " ", "\u00a0": " ", "\u202f": " ", "\u2009": " "}
    | dict.fromkeys("\ufeff\u200b\u200e\u200f")
)
# A spreadsheet's errors, such as #N/A, are gaps and not comments.
_COMMENT = re.compile(r"(?:^|(?<= ))(?:#(?!N/A|[A-Z/0]+[!?])|%(?= *\S)|!|//).*", re.MULTILINE)
_SEPARATORS = " ,;|\"'"
_FIELD = re.compile(f"[^{_SEPARATORS}\n]+")
_NUMERAL = re.compile(
    r"[+-]?(?:[0-9][0-9.]*|\.[0-9]+)(?:(?:[eEdD]|\*\^)[+-]?[0-9]+|[+-][0-9]{3})?"
    r"|[+-]?(?:nan|inf|infinity)",
    re.IGNORECASE,
)
_QUOTED = re.compile(r'"[^"\n]*"')
_UNIT = re.compile(r"\(([^()]*)\)|\[([^][]*)\]")


@dataclass(frozen=True)
class Columns:
    values: np.ndarray  # [row, column], all finite
    lines: np.ndarray  # each row's line in the file
    names: tuple[str, ...]  # in lower case, from a header that has a column x; else empty
    units: tuple[str, ...]  # what the header gives in brackets after each name


def read_columns(text: str, source: str) -> Columns:
    """Takes titles, a header, comments and blank rows; refuses anything else by its line."""
    return _Reader(text, source).columns()


class _Reader:
    def __init__(self, text: str, source: str) -> None:
        self.text, self.source = text, source

    def fail(self, line: int, problem: str) -> NoReturn:
        content = self.text.split("\n", line)[line - 1].strip()
        raise InputError(f"{self.source}, line {line}: {problem}: {printable(content)}")

    def columns(self) -> Columns:
        text = self.text.translate(_TYPESET)
        if re.search("[#%!/]", text):
            text = _COMMENT.sub("", text)
        lines = text.split("\n")
        first = next((n for n, line in enumerate(lines) if _is_row(line)), None)
        if first is None:
            raise InputError(f"{self.source}: has no row of numbers; expected columns x, (y, z,) V")
        above = self.text.split("\n", first)[:first]
        header, names, units = _header(above)
        self.check_titles(lines[:first], header, len(_FIELD.findall(lines[first])))
        repeated = {lines[header]} if header is not None else set()  # as in joined files
        body = "\n".join("" if n < first or s in repeated else s for n, s in enumerate(lines))
        values, numbers = self.numbers(self.standard(body, lines[first]).split("\n"))
        if len(names) == values.shape[1] - 1 and (np.diff(values[:, 0]) % 1 == 0).all():
            assert header is not None
            if re.match(r'(?:"")?[,;\t]', above[header]):  # the row numbers of pandas and R
                values = values[:, 1:]
        if header is not None and len(names) != values.shape[1]:
            if not above[header].lstrip().startswith(("#", "%", "!", "//")):
                self.fail(header + 1, f"names {len(names)} columns, but rows have {len(values.T)}")
            names, units = (), ()
        return Columns(values, numbers, names, units)

    def check_titles(self, lines: list[str], header: int | None, width: int) -> None:
        """A damaged first row must not pass for a title."""
        for n, line in enumerate(lines):
            numeric = [bool(_NUMERAL.fullmatch(field)) for field in _FIELD.findall(line)]
            below_header = header is not None and n > header
            like_a_row = n == len(lines) - 1 and any(numeric[:1]) and len(numeric) <= width
            if any(numeric) and (below_header or like_a_row):
                self.fail(n + 1, "expected a row of numbers, or a comment that starts with #")

    def standard(self, body: str, first_row: str) -> str:
        """The rows with spaces between their numbers, and decimal points."""
        cells = _QUOTED.sub("0", first_row).split(",")
        counts = [len(_FIELD.findall(cell)) for cell in cells]
        if ";" not in first_row and len(cells) > 1 and max(counts) == 1:
            body = _QUOTED.sub(lambda match: match[0].replace(",", "\0"), body)
            body = body.replace(",", " ").replace("\0", ",")
        body = body.translate(str.maketrans(";|\"'", "    "))
        if "," in body or ";" in first_row:
            body = self.with_decimal_points(body)
        return body.replace("*^", "e").translate(str.maketrans("dD", "ee"))

    def with_decimal_points(self, body: str) -> str:
        def find(pattern: str) -> re.Match[str] | None:
            return re.search(rf"(?<!\S){pattern}(?!\S)", body)

        def line(match: re.Match[str]) -> int:
            return body.count("\n", 0, match.start()) + 1

        def grouped(mark: str) -> str:
            return rf"[+-]?[1-9][0-9]{{0,2}}(?:[{mark}][0-9]{{3}})+"

        used = {mark: find(rf"[^\s{mark}]*[{mark}]\S*") for mark in ".," if mark in body}
        for decimal, other in (".,", ",."):
            if used.get(other) and find(rf"{grouped(other)}[{decimal}][0-9]+"):
                odd = find(rf"(?!{grouped(other)}(?![0-9]))[^\s{other}]*[{other}]\S*")
                if odd is None:
                    return body.replace(other, "").replace(decimal, ".")
        marks = [match for match in used.values() if match]
        if len(marks) == 2:
            early, late = sorted(marks, key=lambda match: match.start())
            self.fail(
                line(late),
                f"{show(late[0])} here and {show(early[0])} on line {line(early)} mix points and "
                "commas; save the table with one decimal mark and no thousands separator",
            )
        # A mark is surely decimal only if some number has it where thousands cannot be meant.
        for mark, match in used.items():
            if match and not find(rf"(?!{grouped(mark)}(?!\S))[^\s{mark}]*[{mark}]\S*"):
                self.fail(
                    line(match),
                    f"the {show(mark)} in {show(match[0])} could mark decimals or thousands; "
                    "save the table with commas between columns and no thousands separator",
                )
        return body.replace(",", ".")

    def numbers(self, lines: list[str]) -> tuple[np.ndarray, np.ndarray]:
        numbers = np.flatnonzero([bool(line.strip()) for line in lines]) + 1
        try:
            values = np.loadtxt(lines, comments=None, ndmin=2)
        except ValueError:
            values = self.row_by_row(lines, numbers.tolist())
        bad = ~np.isfinite(values).all(axis=1)
        if bad.any():
            problem = "expected finite numbers (write a hard wall as a large V)"
            self.fail(int(numbers[bad][0]), problem)
        return values, numbers

    def row_by_row(self, lines: list[str], numbers: list[int]) -> np.ndarray:
        """The slow way, which knows the line at fault."""
        counts = collections.Counter(len(lines[n - 1].split()) for n in numbers)
        width = max(counts, key=lambda count: (counts[count], count))
        values = np.empty((len(numbers), width))
        for row, n in enumerate(numbers):
            # Fortran drops the E before an exponent of three digits.
            fields = re.sub(r"(\.[0-9]+)([+-][0-9]{3})(?!\S)", r"\1e\2", lines[n - 1]).split()
            try:
                parsed = [float(field.replace("_", "?")) for field in fields]
            except ValueError:
                self.fail(n, "expected a row of numbers, or a comment that starts with #")
            if len(parsed) != width:
                gap = "has a gap: " if len(parsed) < width else ""
                self.fail(n, f"{gap}expected {width} numbers as in other rows, not {len(parsed)}")
            values[row] = parsed
        return values


def _is_row(line: str) -> bool:
    fields = _FIELD.findall(line)
    return bool(fields) and all(map(_NUMERAL.fullmatch, fields))


def _header(lines: list[str]) -> tuple[int | None, tuple[str, ...], tuple[str, ...]]:
    """The last line that names a column x, with its names and their units."""
    for n in reversed(range(len(lines))):
        line = re.sub(r"^\W*(?:columns?\s*:)?", "", lines[n][:1000], flags=re.IGNORECASE)
        bare = _UNIT.sub(lambda match: "(" + "_" * (len(match[0]) - 2) + ")", line)
        cell = r"[^,;|\t]+" if re.search(r"[,;|\t]", bare) else r"[^\s(]+(?:\s*\(_*\))*"
        cells = [line[m.start() : m.end()].strip(_SEPARATORS) for m in re.finditer(cell, bare)]
        cells = [cell for cell in cells if cell]
        names = tuple(re.split(r"[\s(\[/]|_(?=\D)", cell)[0].lower() for cell in cells)
        is_prose = len(cells) > 2 and not {*names} & {"v", "u", "potential", "y"}
        if "x" in names and len(cells) > 1 and not is_prose:
            found = [_UNIT.findall(cell) for cell in cells]
            return n, names, tuple("".join(f[-1]).strip() if f else "" for f in found)
    return None, (), ()
