"""Warns of values that are valid, but likely not what was meant."""

from __future__ import annotations

import math
from typing import Any

from parsob.inputs.messages import show
from parsob.inputs.notes import note
from parsob.inputs.units.quantity import BOLTZMANN, DALTON, PLANCK, Kind

BOHR = 5.29177210544e-11
CLOUD_LENGTHS = (5e-8, 1e-2)  # m: from the well of a lattice to a long free expansion
# By a word of the key: whose length it is, and the range in metres that experiments span.
_LENGTHS = {
    "_length": ("an atom's", 1e-13, 5e-7),
    "wavelength": ("a trapping laser's", 1e-7, 2e-5),
    "pixel_size": ("a pixel's", 1e-9, 1e-3),
    "center": ("a trap's", 0.0, 0.1),
    "focus": ("a trap's", 0.0, 0.1),
}
_FASTEST = math.tau * 2e6  # rad/s: beyond the deepest lattices of lithium
_HEAVIEST = 1e3 * DALTON
_SI_SIZE = 1e-20  # a scaled mass or energy below this is surely in kilograms or joules


def note_bare(key: str, value: Any, kind: Kind, si: float) -> None:
    """A number without a unit, in a case with laboratory units."""
    note(
        f"{key}: {show(value)} has no unit, so it is taken in scaled units, and comes to "
        f"{_in_laboratory(key, kind, si)}. If that is not meant, give the unit."
    )


def check_scaled(key: str, value: float, kind: Kind) -> None:
    if kind.name in ("mass", "energy") and 0 < abs(value) < _SI_SIZE:
        note(
            f"{key}: {show(value)} looks like a value in SI, but the case has no laboratory units, "
            "so it is taken in scaled ones. Give gas.species, and each quantity with its unit."
        )


def check_size(key: str, text: str, kind: Kind, si: float) -> None:
    if kind.name == "mass" and si > _HEAVIEST:
        note(
            f"{key}: {show(text)} is {si / DALTON:.3g} u, far from an atom's mass. Check its unit."
        )
    if kind.name == "frequency" and key.startswith("trap.") and abs(si) > _FASTEST:
        note(f"{key}: {show(text)} is far above any trap's frequency. Check its unit.")
    if kind.name == "length":
        found = (entry for word, entry in _LENGTHS.items() if word in key)
        whose, least, most = next(found, ("a cloud's", *CLOUD_LENGTHS))
        if si and not least <= abs(si) <= most:
            note(f"{key}: {show(text)} is {si:.3g} m, far from {whose} length. Check its unit.")


def _in_laboratory(key: str, kind: Kind, si: float) -> str:
    if kind.name == "length":
        is_atomic = "_length" in key
        return f"{si / BOHR:.4g} a0 ({si * 1e9:.4g} nm)" if is_atomic else f"{si * 1e6:.4g} µm"
    if kind.volume:
        return f"{si / PLANCK * 1e6**kind.volume:.4g} Hz µm^{kind.volume:g}"
    if kind.name == "energy":
        return f"{si / BOLTZMANN * 1e9:.4g} nK ({si / PLANCK:.4g} Hz)"
    size, name = {
        "frequency": (math.tau, "Hz"),
        "time": (1e-3, "ms"),
        "mass": (DALTON, "u"),
        "acceleration": (1.0, "m/s^2"),
    }[kind.name]
    return f"{si / size:.4g} {name}"
