"""Reads [grid]."""

from __future__ import annotations

from typing import Any

from parsob.errors import InputError
from parsob.inputs import values
from parsob.inputs.messages import expected, show
from parsob.inputs.types import LEAST_POINTS, GridSpec
from parsob.inputs.units.scales import Scales

BOUNDARIES = ("wall", "periodic", "natural")
ORDERS = (2, 4, 6, 8, 10, 12)

_PER_AXIS = ("grid.points", "grid.half_width", "grid.center", "grid.boundary", "trap.frequencies")


def stated_dimension(document: dict[str, Any]) -> int | None:
    """The dimension that grid.dimension and the per-axis lists agree on, if they give one."""
    dimension, witness = document["grid"].get("dimension"), "grid.dimension"
    if dimension is not None:
        if isinstance(dimension, bool) or dimension not in (1, 2, 3):
            raise expected(witness, "1, 2 or 3", dimension)
        dimension = int(dimension)
    for key in _PER_AXIS:
        section, _, name = key.partition(".")
        value = document[section].get(name)
        if not isinstance(value, list):
            continue
        if not 1 <= len(value) <= 3:
            raise expected(key, "a list of 1, 2 or 3 values, one for each axis", value)
        if dimension is None:
            dimension, witness = len(value), key
        elif len(value) != dimension:
            what = f"one value or a list of {dimension}, as {witness} makes the case {dimension}D"
            raise expected(key, what, value)
    return dimension


def read_grid(document: dict[str, Any], dimension: int, scales: Scales) -> GridSpec:
    """Also fills in the defaults that depend on other keys."""
    table = document["grid"]
    scheme = values.choice("grid.scheme", table["scheme"], ("standard", "paper"))
    table["dimension"] = dimension
    table.setdefault("boundary", "natural" if scheme == "paper" else "wall")

    def per_axis(name: str) -> list[Any]:
        return values.each(f"grid.{name}", table[name], dimension, "axis")

    points = half_width = center = None
    if "points" in table:
        points = tuple(values.integer("grid.points", n, LEAST_POINTS) for n in per_axis("points"))
    if "half_width" in table:
        if points is not None:  # else the solver may centre the box on the cloud
            table.setdefault("center", 0.0)
        half_width = tuple(
            scales.length("grid.half_width", w, "positive") for w in per_axis("half_width")
        )
    if "center" in table:
        center = tuple(scales.length("grid.center", c) for c in per_axis("center"))
    if (
        center
        and half_width
        and any(abs(c) > 1e9 * w for c, w in zip(center, half_width, strict=True))
    ):
        what = "at most 1e9 times grid.half_width, or rounding merges the points"
        raise expected("grid.center", what, table["center"])
    if table["order"] not in ORDERS:
        raise expected("grid.order", "2, 4, 6, 8, 10 or 12", table["order"])
    boundary = tuple(values.choice("grid.boundary", b, BOUNDARIES) for b in per_axis("boundary"))
    if scheme == "paper":
        _check_paper(document, boundary)
    return GridSpec(
        dimension=dimension,
        points=points,
        half_width=half_width,
        center=center,
        boundary=boundary,
        order=int(table["order"]),
        scheme=scheme,
        accuracy=values.fraction("grid.accuracy", table["accuracy"]),
    )


def _check_paper(document: dict[str, Any], boundary: tuple[str, ...]) -> None:
    paper = 'grid.scheme = "paper"'
    if set(boundary) != {"natural"}:
        raise InputError(
            f"grid.boundary: {paper} has the natural boundary, not "
            f"{show(document['grid']['boundary'])}; leave one of the two keys out"
        )
    if "rotation" in document["trap"]:
        raise InputError(f"trap.rotation: {paper} has no rotation; leave one of the two keys out")
    for name in ("points", "half_width"):
        if name not in document["grid"]:
            raise InputError(f"grid.{name}: is missing; {paper} needs its grid to be given")
