"""Reads [trap]."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from parsob.case.beams import read_beams, read_gravity
from parsob.case.spec import Gas, Trap
from parsob.case.trap_file import FILE_KEYS as FILE_KEYS
from parsob.case.trap_file import file_potentials, given_arrays, last_axis, needs_units
from parsob.case.trap_file import open_file as open_file
from parsob.errors import InputError
from parsob.inputs import values
from parsob.inputs.formula import sources
from parsob.inputs.messages import expected
from parsob.inputs.types import Function, GridSpec
from parsob.inputs.units.scales import Scales

if TYPE_CHECKING:
    from parsob.inputs.tables.formats import TrapFile

_KEY = "trap.potential"


def read_sources(
    table: dict[str, Any], components: int, constants: dict[str, float]
) -> list[sources.Source]:
    """Each component's formula or function; empty without trap.potential, or for an array."""
    if "potential" not in table or given_arrays(table):
        return []
    given = values.each(_KEY, table["potential"], components, "entry of gas.particles")
    return [sources.read_source(_KEY, item, constants) for item in given]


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
    implied = sources.implied_dimension(formulas) or 0
    if file is None:
        return implied or None
    # A table of x and z stands for a 2D case, unless a formula has the y that it lacks.
    crossed = implied == file.dimension == 2 and "z" in getattr(file, "axes", ())
    return 3 if crossed else max(file.dimension, last_axis(table), implied)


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
        is_file = name == "file" or sources.is_marker(table.get(name))
        if scales.laboratory and name in table and (needs_units(table) or not is_file):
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
        others = formulas or beams[0] or weights[0] or "rotation" in table
        alone = not others and len(set(frequencies[: max(file.dimension, 2)])) == 1
        units = length, energy
        tables = file_potentials(table, file, grid, len(gas.mass), scales, units, alone=alone)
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
        potentials.append(TotalPotential(tuple(terms), extent, any(t.on_grid for t in tables)))
    if any(map(callable, formulas)):
        table["potential"] = _with_markers(table["potential"], [*expressions], grid)
    return Trap(tuple(potentials), table.get("box"))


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
