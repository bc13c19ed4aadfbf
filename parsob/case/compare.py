"""Tells whether a stored case and a new one are the same problem."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import astuple
from typing import Any

from parsob.case import trap
from parsob.case.beams import read_beams, read_gravity
from parsob.case.document import plain
from parsob.case.gas import read_gas
from parsob.case.grid import read_grid, stated_dimension
from parsob.case.scales import read_scales
from parsob.case.schema import with_defaults
from parsob.case.spec import Case
from parsob.case.terms import read_terms
from parsob.case.trap_file import read_placement
from parsob.errors import InputError
from parsob.inputs import values
from parsob.inputs.formula import sources
from parsob.inputs.formula.parse import Formula
from parsob.inputs.messages import show
from parsob.terms import TERMS


def problem_difference(stored_document: Mapping[str, Any], case: Case) -> str | None:
    """Names the first key that makes the two different problems, with both of its values.

    Meanings are compared, not spellings. [solver] may differ but for its goal, and trap.file
    is known by its digest alone, so the stored case's file need not exist.
    """
    new = plain(case.document)
    try:
        old = with_defaults(plain(stored_document))
        meanings = [dict(_meanings(document, case.grid.dimension)) for document in (old, new)]
    except InputError as error:
        return f"the stored case is not valid ({error})"
    differing = [key for key in meanings[0] if not _same(meanings[0][key], meanings[1][key])]
    if not differing:
        return None
    # One key can change others through the scaled units: blame one that reads differently.
    keys = [key for meaning in differing for key in _keys(meaning, old, new)]
    key = next((key for key in keys if _value(old, key) != _value(new, key)), keys[0])
    if key.startswith("trap.file") and "file" in old["trap"] and "file" in new["trap"]:
        return (
            f"trap.file held other values in the stored case (digest "
            f"{old['trap'].get('file_digest')}) than {new['trap']['file']} holds now "
            f"({new['trap']['file_digest']})"
        )
    before, after = (_value(document, key) for document in (old, new))
    return f"{key} is {_spelt(before)} in the stored case and {_spelt(after)} in this one"


def _meanings(document: dict[str, Any], fallback: int) -> Iterator[tuple[str, Any]]:
    """What each key of the problem amounts to, in scaled units."""
    table = document["trap"]
    dimension = stated_dimension(document) or fallback
    scales = read_scales(document)
    grid = read_grid(document, dimension, scales)
    transverse = trap.read_transverse(table, dimension, scales)
    gas = read_gas(document["gas"], scales)
    terms = {type(term): term for term in read_terms(document, dimension, gas, scales)}
    constants = sources.read_constants(table.get("constants", {}))
    count = len(gas.particles)
    formulas = trap.read_sources(table, count, constants)
    texts = values.each("trap.potential", table.get("potential"), count, "component")
    frequencies = trap.read_frequencies(table, dimension, scales)
    omega = 1 / (scales.kilograms * scales.metres**2)

    yield "grid.points", grid.points
    yield "grid.dimension", dimension
    yield "grid.scheme", grid.scheme
    yield "gas.particles", (gas.particles, gas.mixture)
    yield "gas.mass", (scales.kilograms, gas.mass)
    yield "trap.frequencies", (omega, frequencies)
    yield "grid.half_width", grid.half_width
    yield "grid.center", grid.center or (grid.half_width and (0.0,) * dimension)
    yield "grid.boundary", grid.boundary
    yield "grid.order", None if grid.scheme == "paper" else grid.order
    yield "grid.accuracy", None if grid.points and grid.half_width else grid.accuracy
    yield (
        "trap.potential",
        [f if isinstance(f, Formula) else t for f, t in zip(formulas, texts, strict=False)],
    )
    yield "trap.file", table.get("file_digest", table.get("file"))
    yield (
        "trap.units",
        trap.read_formula_units(table, scales) if formulas or "file" in table else None,
    )
    place = read_placement(table, scales)
    yield "trap.pixel_size", place.pixel
    yield "trap.height", (place.offset, place.energy)
    yield "trap.file_axes", place.axes
    yield "trap.file_center", place.center
    yield "trap.outside", place.outside
    yield "trap.noise", place.noise
    yield "trap.beams", _numbers(read_beams(table, dimension, count, scales))
    yield "trap.gravity", _numbers(read_gravity(table, dimension, gas.mass, scales))
    yield "trap.transverse", transverse
    yield "trap.box", table.get("box")
    yield "solver.goal", document["solver"].get("goal", "ground")
    for kind in TERMS:
        yield kind.key(), terms[kind].meaning() if kind in terms else None


def _numbers(parts: list[list[Any]]) -> list[list[Any]]:
    return [list(map(astuple, component)) for component in parts]


def _keys(meaning: str, old: dict[str, Any], new: dict[str, Any]) -> list[str]:
    """The keys through which a case can give this meaning."""
    names = {**old["trap"].get("constants", {}), **new["trap"].get("constants", {})}
    constants = [f"trap.constants.{name}" for name in names]
    if meaning == "trap.potential":
        return [meaning, *constants]
    for kind in TERMS:
        if meaning == kind.key():
            return [*kind.keys, *constants, "trap.units"]
    if meaning == "trap.file":
        return [meaning, "trap.file_digest"]
    return ["gas.species", meaning] if meaning == "gas.mass" else [meaning]


def _value(document: Any, key: str) -> Any:
    for part in key.split("."):
        document = (document or {}).get(part)
    return document


def _spelt(value: Any) -> str:
    return "not set" if value is None else show(value)


def _same(a: Any, b: Any) -> bool:
    if isinstance(a, list | tuple) and isinstance(b, list | tuple):
        return len(a) == len(b) and all(map(_same, a, b))
    if isinstance(a, float) and isinstance(b, float):
        return math.isclose(a, b, rel_tol=1e-13)  # the rounding of a change of unit
    return bool(a == b)
