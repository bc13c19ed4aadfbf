"""Reads the atoms of [gas]. The terms read their own keys."""

from __future__ import annotations

from typing import Any

from parsob.case.spec import Gas
from parsob.errors import InputError
from parsob.inputs import values
from parsob.inputs.messages import expected
from parsob.inputs.units.scales import Scales

MAX_COMPONENTS = 16


def read_particles(table: dict[str, Any]) -> tuple[float, ...]:
    if "particles" not in table:
        raise InputError("gas.particles: is missing; expected the number of atoms, such as 1e4")
    counts = values.listed(table["particles"])
    if not 1 <= len(counts) <= MAX_COMPONENTS:
        raise expected("gas.particles", f"a number, or a list of 1 to {MAX_COMPONENTS}", counts)
    return tuple(values.number("gas.particles", n, "positive") for n in counts)


def read_gas(table: dict[str, Any], scales: Scales) -> Gas:
    """Also fills in the default mass."""
    particles = read_particles(table)
    count = len(particles)
    if "species" in table:
        names = values.each("gas.species", table["species"], count, "entry of gas.particles")
        mass = tuple(scales.species(name) for name in names)
    else:
        masses = values.each(
            "gas.mass", table.setdefault("mass", 1.0), count, "entry of gas.particles"
        )
        mass = tuple(scales.mass("gas.mass", m) for m in masses)
    return Gas(particles, mass, mixture=isinstance(table["particles"], list))
