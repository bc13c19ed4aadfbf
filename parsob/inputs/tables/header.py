"""What the names of columns and of arrays say: which is which, and their units."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

_BRACKETS = re.compile(r"\(([^()]*)\)|\[([^][]*)\]")
_PLACE = "(?:position|pos|coordinate|coord|axis|distance|location|grid|mesh|values|vals|vec)s?"
_AXIS = re.compile(rf"(?:{_PLACE} )?([xyz])(?:\1|s| ?{_PLACE}|[uµμnm]m)?(?: (?![0-9]).*)?")
_VALUE = re.compile(r"(?:[vu]|pot)(?: .*)?|.*(?:potential|energy).*")
_UNCERTAINTY = re.compile(r"\b(?:err|error|std|sd|sigma|uncertainty)\b")
# Outside brackets only these count, since pint takes almost any word for a unit.
_UNIT = re.compile(
    r"(?i:[uµμnmc]m|microns?|(?:micro|milli|nano)?(?:met(?:er|re)s?|kelvin)|a0"
    r"|[pnuµμm]K|[kMG]?Hz|[pnuµμm]?eV)|m|K|J"
)
_NOT_UNITS = re.compile(r"(?i)[xyzr, ]*|a\.? ?u\.?|arb.*|scaled")


class Header(NamedTuple):
    line: int
    separator: str  # empty for spaces
    wanted: list[int]  # the columns of the coordinates, and then of V
    axes: str  # the names of those coordinates; empty if it gives none
    width: int


def _words(name: str) -> str:
    spaced = re.sub(r"(?<=[a-z]{2})(?=[XYZ](?![a-z]))", " ", _BRACKETS.sub(" ", name))  # posX
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?i)^pos(?=[xyz]\b)", "pos ", spaced))).lower()


def role(name: str) -> str:
    """x, y, z, position, V, other, or nothing for a blank."""
    words = _words(name)
    if _UNCERTAINTY.search(words):
        return "other"
    if axis := _AXIS.fullmatch(words):
        return axis[1]
    if _VALUE.fullmatch(words):
        return "V"
    if re.fullmatch(f"{_PLACE}(?: .*)?", words):
        return "position"
    return "other" if words else ""


def units_in(name: str) -> list[str]:
    """As in x (um), x/um, x_um, x in um, or um alone."""
    name = name.strip(" \t\"'")
    bracketed = ["".join(pair).strip() for pair in _BRACKETS.findall(name)]
    if units := [unit for unit in bracketed if not _NOT_UNITS.fullmatch(unit)]:
        return units[-1:]
    bare = _BRACKETS.sub(" ", name).strip()
    if scaled := re.search(r"/ *((?:1e-?[0-9]+|10\^-?[0-9]+) *\w+)$", bare):
        return [scaled[1]]
    last = re.sub(r"^[xyzXYZ](?=[uµμnm]m$)|^[VU](?=[uµμnm]K$)", "", re.split(r"[/_ .]", bare)[-1])
    return [last] if _UNIT.fullmatch(last) else []


def split(line: str) -> tuple[list[str], str]:
    """The cells of a line of names, which may be a comment, and their separator."""
    line = re.sub(r"^ *(?:[#%!/]+ *)?(?:(?:columns?|units?) *[:=])?", "", line[:1000], flags=re.I)
    bare = _BRACKETS.sub(lambda match: "(" + "_" * (len(match[0]) - 2) + ")", line)
    separator = next((mark for mark in ";\t|," if mark in bare.strip()), "")
    if separator:
        ends = [-1, *(m.start() for m in re.finditer(f"[{separator}]", bare)), len(line)]
        cells = [line[a + 1 : b] for a, b in itertools.pairwise(ends)]
    else:
        cell = r'"[^"]*"|\(_*\)' if bare.lstrip()[:1] in '"(' else r"[^ (]+(?: *\(_*\))*"
        cells = [line[slice(*m.span())] for m in re.finditer(cell, bare)]
    while cells and not cells[-1].strip(" \t\"'"):
        cells.pop()
    return cells, separator


def find_header(lines: Sequence[str]) -> Header | None:
    """The last line that tells the column of V from those of its coordinates."""
    for n in reversed(range(len(lines))):
        cells, separator = split(lines[n])
        roles = _roles(cells)
        axes = [roles.index(name) for name in "xyz" if roles.count(name) == 1]
        others = [k for k, name in enumerate(roles) if name and k not in axes]
        named = [k for k in others if roles[k] == "V"]
        if not others and len(axes) > 1:  # x, y, z with the height in z
            others = [axes.pop()]
        names = "".join(roles[k] for k in axes)
        if not axes and roles.count("position") == 1:
            axes = [others.pop(others.index(roles.index("position")))]
        elif not axes and len(named) == 1 and len(others) == 2 and all(map(units_in, cells)):
            axes = [k for k in others if k not in named]
        others = named if len(others) > 1 else others
        is_prose = not separator and roles.count("other") > (len(axes) > 1)
        if axes and len(others) == 1 and not is_prose:
            return Header(n, separator, axes + others, names, len(cells))
    return None


def _roles(cells: Sequence[str]) -> list[str]:
    """Where each of several names has one axis among its words, as in Camera Y, that is enough."""
    roles = [role(cell) for cell in cells]
    letters = [re.findall(r"\b[xyz](?=[0-9]*\b)", _words(cell)) for cell in cells]
    loose = [
        found[0]
        if len(found) == 1 and own in ("other", "position") and found[0] not in roles
        else own
        for found, own in zip(letters, roles, strict=True)
    ]
    return loose if len({*loose} & {*"xyz"}) > 1 else roles
