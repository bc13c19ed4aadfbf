"""A sweep's CSV file: the key that was varied, the summary's fields, and each row's case."""

from __future__ import annotations

import csv
import io
import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from parsob.case.vary import identity, number_and_unit
from parsob.errors import InputError
from parsob.inputs import files
from parsob.storage.atomic import atomic_write

Row = dict[str, str]

_MAX_BYTES = 2**28
_PER_AXIS = (
    "rms",
    "points",
    "half_width",
    "center",
    "center_of_mass",
    "width",
    "spin",
    "superfluid_fraction_bound",
)
_AS_JSON = ("vortex_positions", "vortex_charges", "droplet_positions")
_LEFT_OUT = ("search", "chosen")
# What a spreadsheet would run as a formula or take for a date, and the mark that stops it.
_NOT_TEXT = re.compile(r"\s*[=+\-@']|[\t\r]|[\d\s/:.-]+$")
# A spreadsheet that splits at semicolons or tabs ignores our quotes, and starts a cell there too.
_INNER_FORMULA = re.compile(r"""(?<=[;\t\r\n])(?=[\s"]*[=+\-@'])""")
_MARK = re.compile(r"(?:^|(?<=[;\t\r\n]))'")


@dataclass
class SweepTable:
    path: Path
    key: str
    rows: list[Row] = field(default_factory=list)

    @classmethod
    def read(cls, path: Path) -> SweepTable:
        advice = "expected the table of a sweep, as parsob wrote it"
        text = files.read_text(path, _MAX_BYTES, advice)
        csv.field_size_limit(_MAX_BYTES)
        header, *lines = [line for line in csv.reader(io.StringIO(text)) if line] or [[]]
        if header[1:2] != ["status"]:
            raise InputError(f"{files.label(path)}: has no second column `status`; {advice}")
        if lines and len(lines[-1]) < len(header):  # a copy that was cut short
            lines.pop()
        for number, line in enumerate(lines, 2):
            if len(line) != len(header):
                raise InputError(
                    f"{files.label(path)}, row {number}: has {len(line)} cells under "
                    f"{len(header)} names; {advice}"
                )
        cells = ([_MARK.sub("", cell) for cell in line] for line in lines)
        return cls(path, header[0], [dict(zip(header, line, strict=True)) for line in cells])

    @property
    def columns(self) -> list[str]:
        # The fullest row sets the order; a failed point has few fields.
        shapes = sorted(dict.fromkeys(map(tuple, self.rows)), key=len, reverse=True)
        names = dict.fromkeys([self.key, "status", *(name for shape in shapes for name in shape)])
        return [name for name in names if name != "case"] + ["case"]

    def record(self, value: str, summary: Mapping[str, Any], case: Mapping[str, Any]) -> None:
        """Adds the value's row, or replaces an earlier one."""
        row = {self.key: value, **dict(_cells("", summary))}
        row["case"] = json.dumps(case, separators=(",", ":")).replace(";", "\\u003b")
        wanted = identity(value)
        same = [n for n, old in enumerate(self.rows) if identity(old[self.key]) == wanted]
        if same:
            self.rows[same[0]] = row
        else:
            self.rows.append(row)
        self.write()

    def write(self) -> None:
        """Whole and at once, so that a reader never meets half a row and columns can be added."""
        columns = self.columns
        options: dict[str, Any] = {"newline": "", "encoding": "utf-8", "errors": "replace"}
        with atomic_write(self.path) as draft, draft.open("w", **options) as file:
            writer = csv.writer(file)
            writer.writerow(columns)
            writer.writerows([_inert(row.get(name, "")) for name in columns] for row in self.rows)


def stored_case(row: Row) -> dict[str, Any] | None:
    try:
        case = json.loads(row.get("case", ""))
    except (ValueError, RecursionError):
        return None
    return case if isinstance(case, dict) and isinstance(case.get("solver"), dict) else None


def typed(row: Row) -> dict[str, Any]:
    """For a program: numbers as numbers, None for an empty cell, and the case as a dict."""

    def value(cell: str) -> Any:
        try:
            return json.loads(cell)
        except (ValueError, RecursionError):
            return cell or None

    return {name: value(cell) for name, cell in row.items()}


def _cells(name: str, value: Any) -> Iterator[tuple[str, str]]:
    """One number in a cell: `rms` becomes rms.x and rms.y, and components count from 1."""
    last = name.rpartition(".")[2].removesuffix("_um")
    if last in _LEFT_OUT or name == "evolution.warnings":  # `warnings` has those too
        return
    if isinstance(value, Mapping):
        for key, item in value.items():
            yield from _cells(f"{name}.{key}".lstrip("."), item)
    elif last == "warnings":
        yield name, " ".join(value or [])
    elif isinstance(value, list) and last not in _AS_JSON:
        # Where a list of such lists has one for each component, the inner ones are along the axes.
        field = name.rstrip(".0123456789").rpartition(".")[2].removesuffix("_um")
        per_axis = field in _PER_AXIS and len(value) <= 3
        for n, item in enumerate(value):
            label = "xyz"[n] if per_axis and not isinstance(item, list) else n + 1
            yield from _cells(f"{name}.{label}", item)
    else:
        yield name, value if isinstance(value, str) else "" if value is None else json.dumps(value)


def _inert(cell: str) -> str:
    marked = _INNER_FORMULA.sub("'", cell)
    if not _NOT_TEXT.match(cell):
        return marked
    quantity = None if cell.startswith("'") else number_and_unit(cell)
    return marked if quantity and not quantity[1] else f"'{marked}"
