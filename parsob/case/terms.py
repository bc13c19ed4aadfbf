"""Lets each term read its keys, and makes the model of them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from parsob.case.spec import Gas, Trap
from parsob.case.trap import read_transverse
from parsob.errors import InputError
from parsob.inputs.formula.sources import read_constants
from parsob.inputs.types import GridSpec
from parsob.inputs.units.scales import Scales
from parsob.terms import TERMS
from parsob.terms.reading import Reading
from parsob.terms.term import Term

if TYPE_CHECKING:
    from parsob.model.model import Model


def read_terms(
    document: Mapping[str, Any], dimension: int, gas: Gas, scales: Scales, *, timed: bool = False
) -> tuple[Term, ...]:
    """If `timed`, formulas may use t, which `Model.time` then gives."""
    trap = document["trap"]
    constants = read_constants(trap.get("constants", {}))
    transverse = read_transverse(trap, dimension, scales)
    reading = Reading(document, dimension, scales, constants, gas.mass, transverse, timed)
    for kind in TERMS:
        if (term := kind.read(reading)) is not None:
            reading.earlier.append(term)
            if reading.spin is not None and term.long_range_coupling():
                raise InputError(
                    f"{term.key()}: does not work with [spin], as dipoles that follow the spin "
                    "are not supported; leave one of the two out"
                )
    return tuple(reading.earlier)


def make_model(
    terms: tuple[Term, ...], grid: GridSpec, trap: Trap, gas: Gas, *, complex_start: bool = False
) -> Model:
    from parsob.model.model import Model

    region = None
    if grid.center is not None and grid.half_width is not None:
        region = tuple((c - w, c + w) for c, w in zip(grid.center, grid.half_width, strict=True))
    model = Model(
        grid.dimension,
        gas.particles,
        gas.mass,
        trap.potentials[: len(gas.particles)],
        terms,
        trap.box,
        region,
        complex_start,
    )
    model.local.check({term.name: term.key() for term in terms})
    return model
