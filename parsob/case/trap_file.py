"""Reads trap.file, or an array in trap.potential, and the keys that say where its values lie."""

from __future__ import annotations

import math
import re
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from parsob.errors import InputError
from parsob.inputs import files, values
from parsob.inputs.formula import sources
from parsob.inputs.messages import expected, show
from parsob.inputs.notes import collected_notes, note
from parsob.inputs.types import GivenArray, GridSpec, Placement, Potential
from parsob.inputs.units.scales import Scales

if TYPE_CHECKING:
    from parsob.inputs.tables.formats import TrapFile

_PLACING = ("pixel_size", "height", "file_axes", "file_center", "outside")
FILE_KEYS = ("file", "file_digest", "file_variable", *_PLACING, "noise")


def given_arrays(table: dict[str, Any]) -> list[GivenArray]:
    given = values.listed(table.get("potential", []))
    arrays = [item for item in given if isinstance(item, GivenArray)]
    if arrays and (len(arrays) < len(given) or "file" in table):
        raise InputError(
            "trap.potential: an array goes neither with a formula for another component nor with "
            "trap.file; give an array for each component, and add the file's V to it"
        )
    return arrays


def open_file(table: dict[str, Any], folder: Path | None, components: int) -> TrapFile | None:
    """Also records the file's absolute path and its digest, or a marker in place of an array."""
    table.pop("file_digest", None)
    arrays = given_arrays(table)
    if "file" not in table and not arrays:
        stored = sources.is_marker(table.get("potential"))
        if not stored and (stray := next((key for key in FILE_KEYS if key in table), None)):
            raise InputError(f"trap.{stray}: goes with trap.file, which is missing")
        return None
    for key, what in (("file", "the path of a file"), ("file_variable", "an array's name")):
        if key in table and not (isinstance(table[key], str) and table[key]):
            raise expected(f"trap.{key}", what, table[key])
    axes, placed = _read_axes(table), any(key in table for key in _PLACING)

    from parsob.inputs.tables.formats import open_trap_file, whole
    from parsob.inputs.tables.sampled import Sampled

    file: TrapFile
    try:
        if arrays:
            file = held = _held(arrays, components)
            file = whole(held) if placed else held
            table["potential"] = sources.array_marker(file.digest())
        else:
            path = files.absolute(table["file"], folder)
            file = open_trap_file(path, components, table.get("file_variable"), axes, placed=placed)
            table.update(file=str(path), file_digest=file.digest())
    except InputError as error:
        raise InputError(f"{_key(table)}: {error}") from None
    if axes and len(axes) != file.dimension:
        what = f"one axis for each of the {file.dimension} indices of {file.label}"
        raise expected("trap.file_axes", what, table["file_axes"])
    if isinstance(file, Sampled):
        if file.is_picture and not {"pixel_size", "height"} <= table.keys():
            raise InputError(
                f"trap.{'height' if 'pixel_size' in table else 'pixel_size'}: is missing; the "
                f"picture {file.label} needs the size of a pixel and V where it is white, such as "
                'pixel_size = "0.5 um" and height = "100 nK"'
            )
        if not file.nodes and "pixel_size" not in table:
            file.put_on_grid(axes)
    return file


def _key(table: dict[str, Any]) -> str:
    return "trap.file" if "file" in table else "trap.potential"


def _held(arrays: list[GivenArray], components: int) -> Any:
    import numpy as np

    from parsob.inputs.tables.arrays import HeldArray
    from parsob.inputs.tables.sampled import Stated

    given = [
        np.ma.filled(a.values * 1.0, np.nan) if np.ma.isMA(a.values) else a.values for a in arrays
    ]
    if len(given) not in (1, components) or len({(a.values.shape, a.unit) for a in arrays}) > 1:
        raise InputError(f"expected one array, or {components} of one shape and one unit")
    held = HeldArray(
        "the array", np.stack(given) if given[1:] else np.asarray(given[0]), components
    )
    held.key = "trap.potential"
    held.stated_units = [Stated("energy", arrays[0].unit)] * bool(arrays[0].unit)
    return held


def _read_axes(table: dict[str, Any]) -> tuple[str, ...]:
    if "file_axes" not in table:
        return ()
    given = table["file_axes"]
    text = re.sub("[ ,+]", "", "".join(map(str, values.listed(given))).lower().replace("−", "-"))
    axes = tuple(re.findall("-?[xyz]", text))
    if not axes or "".join(axes) != text or len({axis[-1] for axis in axes}) < len(axes):
        raise expected(
            "trap.file_axes", 'a different axis for each index, such as ["-y", "x"]', given
        )
    return axes


def last_axis(table: dict[str, Any]) -> int:
    """The least dimension that has all of trap.file_axes."""
    return max(("xyz".index(axis[-1]) + 1 for axis in _read_axes(table)), default=0)


def needs_units(table: dict[str, Any]) -> bool:
    """Whether the file's numbers are lengths or energies, which only trap.units can name."""
    return not {"pixel_size", "height"} <= table.keys()


def read_placement(table: dict[str, Any], scales: Scales) -> Placement:
    """Less the units and what depends on the rest of the trap. A single length is for all axes."""
    pixel = values.listed(table.get("pixel_size", []))
    center = values.listed(table.get("file_center", []))
    heights = [scales.energy("trap.height", v) for v in values.listed(table.get("height", []))]
    if "height" in table and len(heights) not in (1, 2):
        raise expected("trap.height", "V at white, or [V at black, V at white]", table["height"])
    black, white = [0.0, *heights][-2:] if heights else (0.0, 1.0)
    return Placement(
        energy=white - black,
        offset=black,
        axes=_read_axes(table),
        pixel=tuple(scales.length("trap.pixel_size", size, "positive") for size in pixel),
        center=tuple(scales.length("trap.file_center", x) for x in center),
        outside=scales.energy("trap.outside", table["outside"]) if "outside" in table else None,
        noise=values.choice("trap.noise", table.get("noise", "auto"), ("auto", "smooth", "exact")),
    )


def file_potentials(
    table: dict[str, Any],
    file: TrapFile,
    grid: GridSpec,
    components: int,
    scales: Scales,
    units: tuple[float, float],
    *,
    alone: bool,
) -> list[Potential]:
    place = read_placement(table, scales)
    pixel, center = (
        each * file.dimension if len(each) == 1 else each for each in (place.pixel, place.center)
    )
    for key, each in (("pixel_size", pixel), ("file_center", center)):
        if key in table and len(each) != file.dimension:
            what = f"one length, or one for each of the file's {file.dimension} axes"
            raise expected(f"trap.{key}", what, table[key])
    energy = place.energy if "height" in table else units[1]
    place = replace(place, length=units[0], energy=energy, pixel=pixel, center=center, alone=alone)
    try:
        for kind, unit in file.stated_units:
            _check_stated_unit(file.label, kind, unit, table, scales)
        return file.potentials(grid, components, place)
    except InputError as error:
        raise InputError(f"{_key(table)}: {error}") from None


def _check_stated_unit(
    label: str, column: str, unit: str, table: dict[str, Any], scales: Scales
) -> None:
    """A unit that the file names must be the one that trap.units gives."""
    measured = scales if scales.laboratory else Scales(True, 1e-6, 1e-25)
    sizes = {}
    for kind in ("length", "energy"):
        try:
            with collected_notes():
                sizes[kind] = measured.unit(kind, unit)
        except InputError:
            continue
    kind = column if column in sizes or not sizes else next(iter(sizes))
    if column and kind != column and len(unit) > 1:  # V_m may well mean "measured"
        raise InputError(
            f"{label}: gives {'V' if column == 'energy' else 'a coordinate'} in {show(unit)}, "
            f"which is a unit of {kind}; name the columns x, (y, z,) and V"
        )
    if kind == "energy" and "height" in table:
        if sizes:
            raise InputError(f"{label}: gives V in {show(unit)}; leave trap.height out")
    elif not scales.laboratory:
        if sizes:
            note(
                f"{_key(table)}: {label} has the unit {show(unit)}, but the case has no laboratory "
                "units, so its numbers are taken as scaled. Give gas.species and trap.units."
            )
    elif not sizes:
        note(
            f"{_key(table)}: {label} has {show(unit)} in its header, which is no unit of "
            f"{column or 'length'} that parsob knows; its numbers are taken to be in trap.units."
        )
    elif kind == (column or kind) and not math.isclose(
        sizes[kind], scales.unit(kind, table["units"][kind])
    ):
        where = "its header gives" if "file" in table else "it has"
        raise InputError(
            f"{label}: {where} the {kind} in {show(unit)}, but trap.units.{kind} is "
            f"{show(table['units'][kind])}; make them agree"
        )
