"""Reads [trap]."""

from __future__ import annotations

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

from parsob.case.beams import read_beams, read_gravity
from parsob.case.spec import Gas, Trap
from parsob.errors import InputError
from parsob.inputs import files, values
from parsob.inputs.formula import sources
from parsob.inputs.messages import expected, show
from parsob.inputs.types import Function, GridSpec
from parsob.inputs.units.scales import Scales

if TYPE_CHECKING:
    from parsob.inputs.tables.formats import TrapFile

_KEY = "trap.potential"
FILE_KEYS = ("file", "file_digest")


def read_sources(
    table: dict[str, Any], components: int, constants: dict[str, float]
) -> list[sources.Source]:
    """Each component's formula or function; empty without trap.potential."""
    if "potential" not in table:
        return []
    given = values.each(_KEY, table["potential"], components, "entry of gas.particles")
    return [sources.read_source(_KEY, item, constants) for item in given]


def open_file(table: dict[str, Any], folder: Path | None, components: int) -> TrapFile | None:
    """Also records the file's absolute path and its digest."""
    table.pop("file_digest", None)
    if "file" not in table:
        return None
    if not isinstance(table["file"], str) or not table["file"]:
        raise expected("trap.file", "the path of a .npy, an .h5 or a text file", table["file"])

    from parsob.inputs.tables.formats import open_trap_file

    try:
        path = files.absolute(table["file"], folder)
        file = open_trap_file(path, components)
        table.update(file=str(path), file_digest=file.digest())
    except InputError as error:
        raise InputError(f"trap.file: {error}") from None
    return file


def implied_dimension(
    table: dict[str, Any], file: TrapFile | None, formulas: list[sources.Source]
) -> int | None:
    """For a case that does not state it: the most that any part of the trap needs."""
    if file and file.points:
        return file.dimension
    if "transverse" not in table and (
        table.get("beams") or "z" in str(table.get("gravity")).lower()
    ):
        return 3
    return max(file.dimension if file else 0, sources.implied_dimension(formulas) or 0) or None


def read_transverse(table: dict[str, Any], dimension: int, scales: Scales) -> tuple[float, ...]:
    """The frequency along each axis that the grid leaves out; empty if none is given."""
    key = "trap.transverse"
    if "transverse" not in table:
        return ()
    if dimension == 3:
        raise InputError(f"{key}: reduces a gas to 1D or 2D, but the case is 3D; leave it out")
    given = table["transverse"]
    if isinstance(given, list) and len(given) == 1:
        given = given[0]
    frequencies = values.each(key, given, 3 - dimension, "tight axis")
    return tuple(scales.frequency(key, value, "positive") for value in frequencies)


def read_frequencies(table: dict[str, Any], dimension: int, scales: Scales) -> tuple[float, ...]:
    key = "trap.frequencies"
    given = values.each(key, table.get("frequencies", 0.0), dimension, "axis")
    return tuple(scales.frequency(key, value, "non-negative") for value in given)


def read_formula_units(table: dict[str, Any], scales: Scales) -> tuple[float, float]:
    """The length and the energy in which the formula and the file are written, scaled."""
    if "units" in table and not (
        isinstance(table["units"], dict) and [*table["units"]] == ["time"]
    ):
        return scales.of_formula(table["units"])
    for name in ("potential", "file"):
        if scales.laboratory and name in table:
            raise InputError(
                f"trap.units: is missing, so in a case with laboratory units trap.{name} is "
                'ambiguous; add, say, units = { length = "um", energy = "nK" }'
            )
    return 1.0, 1.0


def read_trap(
    table: dict[str, Any],
    formulas: list[sources.Source],
    file: TrapFile | None,
    grid: GridSpec,
    gas: Gas,
    scales: Scales,
) -> Trap:
    """Also replaces Python functions by markers, so that the table can be stored."""
    for source in formulas:
        sources.check_coordinates(_KEY, source, grid.dimension)
    if not isinstance(table.get("box", False), bool):
        raise expected("trap.box", "true or false", table["box"])
    frequencies = read_frequencies(table, grid.dimension, scales)
    length, energy = read_formula_units(table, scales)
    beams = read_beams(table, grid.dimension, len(gas.mass), scales)
    weights = read_gravity(table, grid.dimension, gas.mass, scales)

    from parsob.inputs.formula.functions import Expression, Harmonic, TotalPotential

    expressions = [Expression(_KEY, source, length, energy) for source in formulas]
    tables = []
    if file:
        try:
            _check_stated_units(file, table, scales)
            tables = file.potentials(grid, len(gas.mass), length, energy)
        except InputError as error:
            raise InputError(f"trap.file: {error}") from None
    extent = tables[0].extent if tables else ((-math.inf, math.inf),) * grid.dimension
    potentials = []
    for j, mass in enumerate(gas.mass):
        terms: list[Function] = [
            *expressions[j : j + 1],
            *tables[j : j + 1],
            *beams[j],
            *weights[j],
        ]
        if any(frequencies):
            terms.append(Harmonic(tuple(mass * w * w for w in frequencies)))
        potentials.append(TotalPotential(tuple(terms), extent, bool(file and file.points)))
    if any(map(callable, formulas)):
        table["potential"] = _with_markers(table["potential"], [*expressions], grid)
    return Trap(tuple(potentials), table.get("box"))


def _check_stated_units(file: TrapFile, table: dict[str, Any], scales: Scales) -> None:
    """A unit in a table's header must be the one that trap.units gives."""
    for name, unit in file.stated_units if scales.laboratory else ():
        try:
            stated = scales.of_formula({**table["units"], name: unit})
        except InputError:
            continue  # brackets can hold other things, as in V(x)
        if not all(map(math.isclose, stated, scales.of_formula(table["units"]))):
            raise InputError(
                f"{file.label}: its header gives the {name} in {show(unit)}, but "
                f"trap.units.{name} is {show(table['units'][name])}; make them agree"
            )


def _with_markers(given: Any, functions: list[Function], grid: GridSpec) -> Any:
    from parsob.inputs.formula.functions import fingerprint

    center = grid.center or (0.0,) * grid.dimension
    half_width = grid.half_width or (10.0,) * grid.dimension
    box = [(c - w, c + w) for c, w in zip(center, half_width, strict=True)]
    stored = [
        sources.marker(fingerprint(function, box)) if callable(item) else item
        for item, function in zip(values.listed(given), functions, strict=False)
    ]
    return stored if isinstance(given, list) else stored[0]
