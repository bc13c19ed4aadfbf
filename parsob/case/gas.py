"""Reads [gas]."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from parsob.case.spec import Gas
from parsob.errors import InputError
from parsob.inputs import values
from parsob.inputs.messages import expected, show
from parsob.inputs.units.scales import Scales

MAX_COMPONENTS = 16

Matrix = tuple[tuple[float, ...], ...]


def read_particles(table: dict[str, Any]) -> tuple[float, ...]:
    if "particles" not in table:
        raise InputError("gas.particles: is missing; expected the number of atoms, such as 1e4")
    counts = values.listed(table["particles"])
    if not 1 <= len(counts) <= MAX_COMPONENTS:
        raise expected("gas.particles", f"a number, or a list of 1 to {MAX_COMPONENTS}", counts)
    return tuple(values.number("gas.particles", n, "positive") for n in counts)


def read_gas(
    table: dict[str, Any], dimension: int, transverse: tuple[float, ...], scales: Scales
) -> Gas:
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
    lhy = scales.energy("gas.lhy", table["lhy"], volume=1.5 * dimension)
    quintic = scales.energy("gas.quintic", table["quintic"], volume=2 * dimension)
    for name, value in (("lhy", lhy), ("quintic", quintic)):
        if value and count > 1:
            raise InputError(f"gas.{name}: is for one component, but gas.particles lists {count}")
    return Gas(
        particles=particles,
        g=_couplings(table, mass, dimension, transverse, scales),
        mass=mass,
        lhy=lhy,
        quintic=quintic,
        mixture=isinstance(table["particles"], list),
    )


def transverse_overlap(m1: float, m2: float, transverse: tuple[float, ...]) -> float:
    """The integral of the product of two atoms' ground-state densities in the tight trap."""
    return math.prod(math.sqrt(w / (math.pi * (1 / m1 + 1 / m2))) for w in transverse)


def _couplings(
    table: dict[str, Any],
    mass: tuple[float, ...],
    dimension: int,
    transverse: tuple[float, ...],
    scales: Scales,
) -> Matrix:
    if "g" in table and "scattering_length" in table:
        raise InputError(
            "gas.g: is given twice, as gas.g and through gas.scattering_length; keep one of them"
        )

    def reduced(key: str, g: float, m1: float, m2: float) -> float:
        if g and dimension < 3 and not transverse:
            raise InputError(
                f"trap.transverse: is missing; {key} describes a 3D gas, and reducing it to "
                f'{dimension}D needs the frequency of the tight trap, such as "2 kHz"'
            )
        return values.number(f"{key}, as a scaled g", g * transverse_overlap(m1, m2, transverse))

    def from_length(value: Any, m1: float, m2: float) -> float:
        key = "gas.scattering_length"
        a = scales.length(key, value)
        if scales.laboratory and not isinstance(value, str) and abs(a) >= 1:
            raise InputError(
                f"{key}: a bare {show(value)} counts the trap's lengths, which is far too large; "
                f'give the unit, such as "{value} a0"'
            )
        return reduced(key, 2 * math.pi * a * (1 / m1 + 1 / m2), m1, m2)

    def from_g(value: Any, m1: float, m2: float) -> float:
        if dimension < 3 and scales.is_energy_times_volume("gas.g", value):
            return reduced("gas.g", scales.energy("gas.g", value, volume=3), m1, m2)
        g = scales.energy("gas.g", value, volume=dimension)
        if g and transverse and not isinstance(value, str):
            raise InputError(
                f"gas.g: a bare number is already the {dimension}D coupling, so trap.transverse "
                "would not reduce it; leave that key out, or give gas.scattering_length instead"
            )
        return g

    if "scattering_length" in table:
        return _matrix("gas.scattering_length", table["scattering_length"], mass, from_length)
    if "g" not in table:
        raise InputError(
            "gas.g: is missing; expected the strength of the interaction (0 for none), "
            "or gas.scattering_length"
        )
    return _matrix("gas.g", table["g"], mass, from_g)


def _matrix(
    key: str, given: Any, mass: tuple[float, ...], entry: Callable[[Any, float, float], float]
) -> Matrix:
    count = len(mass)
    rows = [values.listed(row) for row in values.listed(given)]
    if len(rows) != count or any(len(row) != count for row in rows):
        what = f"a symmetric {count} × {count} matrix, as gas.particles lists {count} components"
        raise expected(key, what if count > 1 else "one value, as gas.particles is one", given)
    g = [[entry(rows[j][k], mass[j], mass[k]) for k in range(count)] for j in range(count)]
    for j in range(count):
        for k in range(j):
            if not math.isclose(g[j][k], g[k][j], rel_tol=1e-12):
                raise InputError(
                    f"{key}: expected a symmetric matrix, but row {k + 1}, column {j + 1} is "
                    f"{show(rows[k][j])} and row {j + 1}, column {k + 1} is {show(rows[j][k])}"
                )
            g[j][k] = g[k][j]
    return tuple(map(tuple, g))
