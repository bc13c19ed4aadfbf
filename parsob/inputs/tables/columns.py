"""Reads columns of numbers from text, as programs and spreadsheets in any country save them."""

from __future__ import annotations

import collections
import itertools
import math
import re
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from parsob.errors import InputError
from parsob.inputs.messages import printable, show
from parsob.inputs.tables.header import Header, find_header, split, units_in

_TYPESET = str.maketrans(
    {"−": "-", "–": "-", "\f": " ", "\u00a0": " ", "\u202f": " ", "\u2009": " "}
    | dict.fromkeys("\ufeff\u200b\u200e\u200f")
)
# A spreadsheet's errors, such as #N/A, are gaps and not comments.
_COMMENT = re.compile(r"(?:^|(?<=[ \t]))(?:#(?!N/A|[A-Z/0]+[!?])|%(?= *\S)|!|//).*", re.MULTILINE)
_SEPARATORS = " \t,;|\"'"
_FIELD = re.compile(f"[^{_SEPARATORS}\n]+")
_NUMERAL = re.compile(
    r"[+-]?(?:[0-9][0-9.]*|\.[0-9]+)(?:(?:[eEdD]|\*\^)[+-]?[0-9]+|[+-][0-9]{3})?"
    r"|[+-]?(?:nan|inf|infinity)",
    re.IGNORECASE,
)
_QUOTED = re.compile(r'"[^"\n]*"')
_MOST_TITLES = 1000
_MOST_COLUMNS = 4  # x, y, z and V; more without names are a matrix


@dataclass(frozen=True)
class Columns:
    values: np.ndarray  # [row, column], all finite
    lines: np.ndarray  # each row's line in the file
    units: tuple[list[str], ...] = ()  # those that the lines above each column name
    axes: str = ""  # the coordinates, if a header names them
    corner: str | None = None  # of a matrix, if it is blank or a word; `values` has 0 for it

    @property
    def is_matrix(self) -> bool:
        return self.values.shape[1] > _MOST_COLUMNS


def read_columns(text: str, source: str) -> Columns:
    """The columns x, (y, z,) V, picked by name if a header names them; or a matrix.

    Titles, comments and blank rows are passed over; anything else is refused by its line.
    """
    return _Reader(text, source).columns()


class _Reader:
    def __init__(self, text: str, source: str) -> None:
        self.text, self.source = text, source

    def fail(self, line: int, problem: str) -> NoReturn:
        content = self.text.split("\n", line)[line - 1].strip()
        raise InputError(f"{self.source}, line {line}: {problem}: {printable(content)}")

    def columns(self) -> Columns:
        text = self.text
        if ";" in text or "\t" in text:  # then a no-break space separates thousands
            text = re.sub("(?<=[0-9])[\u00a0\u202f\u2009](?=[0-9]{3}(?![0-9]))", "", text)
        text = text.translate(_TYPESET)
        raw = text.split("\n")
        lines = _COMMENT.sub("", text).split("\n") if re.search("[#%!/]", text) else raw
        first = next((n for n, line in enumerate(lines) if _starts_with_numbers(line)), len(lines))
        header = find_header(raw[: min(first, _MOST_TITLES)])
        if header:
            title = lines[header.line]  # joined files repeat it
            lines = ["" if line == title else line for line in lines]
            lines[header.line + 1 :] = self.named_cells(lines, header)
        first = next((n for n, line in enumerate(lines) if _is_row(line)), 0)
        if not _is_row(lines[first]):
            raise InputError(f"{self.source}: has no row of numbers; expected columns x, (y, z,) V")
        corner = None
        if not header and len(_FIELD.findall(lines[first])) > _MOST_COLUMNS:
            first, corner = _take_corner(lines, first)
        self.check_titles(lines[:first], header, len(_FIELD.findall(lines[first])))
        body = "\n" * first + "\n".join(lines[first:])
        rows = self.standard(body, lines[first]).split("\n")
        top, second = ([*itertools.islice(filter(str.strip, rows), 2), ""])[:2]
        indexed = not header and len(second.split()) == len(top.split()) + 1
        if indexed and (len(top.split()) > _MOST_COLUMNS - 1 or _counts_columns(top)):
            rows[first], corner = f"0 {top}", corner or ""
        elif corner is not None:
            count = len(second.split()) - 1
            self.fail(
                first + 1, f"expected a label and {count} coordinates, one for each column below"
            )
        values, numbers = self.numbers(rows)
        if corner == "" and _counts_columns(top) and len(top.split()) <= _MOST_COLUMNS:
            return Columns(values[1:, 1:], numbers[1:])
        width = values.shape[1]
        if header and len(header.wanted) == width:
            named = _units(raw[header.line : first], header.width)
            return Columns(values, numbers, tuple(named[n] for n in header.wanted), header.axes)
        if header and not _COMMENT.match(raw[header.line].lstrip()):
            self.fail(
                header.line + 1, f"names {len(header.wanted)} columns, but the rows have {width}"
            )
        if width > _MOST_COLUMNS:
            return Columns(values, numbers, corner=corner)
        if not header and _is_pandas_header([row for row in rows if row.strip()], values):
            values, numbers = values[1:], numbers[1:]
        titles = [line for line in raw[:first] if _FIELD.search(line)]
        return Columns(values, numbers, _units(titles[-2:], width))

    def named_cells(self, lines: list[str], header: Header) -> list[str]:
        """The lines below the header, with the columns x, (y, z,) V alone and in that order."""
        below, width = lines[header.line + 1 :], header.width
        if header.wanted == list(range(width)):
            return below
        for n, line in enumerate(below):
            if not _FIELD.search(line):
                continue
            cells = line.split()
            if header.separator and header.separator in line:
                cells = _cells(line, header.separator)
            # Without separators, a missing cell would shift the others.
            if any(cells[width:]) or (len(cells) < width and cells == line.split()):
                self.fail(header.line + n + 2, f"expected {width} columns, as in the header")
            cells += [""] * width
            below[n] = ",".join(f'"{cells[column]}"' for column in header.wanted)
        return below

    def check_titles(self, lines: list[str], header: Header | None, width: int) -> None:
        """A damaged first row must not pass for a title."""
        for n, line in enumerate(lines):
            numeric = [bool(_NUMERAL.fullmatch(field)) for field in _FIELD.findall(line)]
            below_header = header is not None and n > header.line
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
        lines = [line.strip() for line in lines]
        numbers = np.flatnonzero([bool(line) for line in lines]) + 1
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


def _take_corner(lines: list[str], first: int) -> tuple[int, str | None]:
    """Where a matrix begins. A word before the coordinates in its first row is cut off."""
    above = next((n for n in reversed(range(first)) if _FIELD.search(lines[n])), first)
    for n in (above, first):
        fields = list(_FIELD.finditer(lines[n]))
        words = [f for f in fields if not _NUMERAL.fullmatch(f[0]) or f[0].lower() == "nan"]
        if words and len(fields) - fields.index(words[-1]) > _MOST_COLUMNS:
            if n == first and words != fields[:1]:
                break
            corner, lines[n] = (
                lines[n][: words[-1].end()],
                lines[n][words[-1].end() :].lstrip("\"'"),
            )
            return n, "" if corner.lower() == "nan" else corner.strip(" \"'")
    return first, None


def _units(lines: list[str], width: int) -> tuple[list[str], ...]:
    """For each column, the units in those lines that have a cell for it."""
    rows = [cells for cells, _ in map(split, lines) if len(cells) == width]
    return tuple([unit for row in rows for unit in units_in(row[n])] for n in range(width))


def _is_row(line: str) -> bool:
    fields = _FIELD.findall(line)
    return bool(fields) and all(map(_NUMERAL.fullmatch, fields))


def _starts_with_numbers(line: str) -> bool:
    return [bool(_NUMERAL.fullmatch(field)) for field in _FIELD.findall(line)[:2]] == [True] * 2


def _cells(line: str, separator: str) -> list[str]:
    hidden = _QUOTED.sub(lambda match: match[0].replace(separator, "\0"), line)
    return [cell.replace("\0", separator).strip(" \"'") for cell in hidden.split(separator)]


def _counts_columns(line: str) -> bool:
    """Whether it is 0 1 2 …, as pandas names the columns of an array."""
    fields = line.split()
    return len(fields) > 1 and fields == [str(n) for n in range(len(fields))]


def _is_pandas_header(rows: list[str], values: np.ndarray) -> bool:
    """A first row of 0 1 could also be V = 1 at x = 0. It is if it continues the others."""
    if len(values) < 3 or not _counts_columns(rows[0]):
        return False
    rest = values[1:, :-1]
    if rest.shape[1] > 1:  # the others form a grid without it
        return math.prod(len(np.unique(column)) for column in rest.T) == len(rest)
    x, steps = rest[:, 0], np.diff(rest[:, 0])
    in_order = (steps > 0).all() or (steps < 0).all()
    if 0 in x or (in_order and x.min() < 0 < x.max()):
        return True
    # pandas writes every float with a point or an exponent.
    whole = [
        all(re.fullmatch(r"-?[0-9]+", field) is None for field in c)
        for c in zip(*map(str.split, rows[1:]), strict=True)
    ]
    return any(whole)
