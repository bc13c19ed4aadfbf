"""Reads trap.beams and trap.gravity."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

from parsob.errors import InputError
from parsob.inputs import values
from parsob.inputs.messages import expected, printable, show, suggestion
from parsob.inputs.types import Function
from parsob.inputs.units.scales import Scales, has_unit

STANDARD_GRAVITY = "9.80665 m/s^2"
BEAM_QUANTITIES = ("depth", "waist", "wavelength", "focus")
_BEAM = '{ depth = "2 uK", waist = "40 um", along = [1, 0, 0] }'


def read_beams(
    table: Mapping[str, Any], dimension: int, components: int, scales: Scales
) -> list[list[Function]]:
    """[component][beam]"""
    given = values.listed(table.get("beams", []))
    beams = [_beam(beam, dimension, components, scales) for beam in given]
    return [[beam[j] for beam in beams] for j in range(components)]


def _beam(given: Any, dimension: int, components: int, scales: Scales) -> list[Function]:
    key = "trap.beams"
    if not isinstance(given, dict):
        raise expected(key, f"a list of beams such as {_BEAM}", given)
    _check_keys(key, given, ("depth", "waist", "along"), ("wavelength", "focus"), _BEAM)
    depths = values.each(f"{key}.depth", given["depth"], components, "entry of gas.particles")
    depths = [scales.energy(f"{key}.depth", depth) for depth in depths]
    waists = values.each(f"{key}.waist", given["waist"], 2, "direction across the beam")
    waists = [scales.length(f"{key}.waist", waist, "positive") for waist in waists]
    along = _direction(f"{key}.along", given["along"], dimension)
    focus = _in_space(f"{key}.focus", given.get("focus", [0, 0, 0]), dimension)
    focus = [scales.length(f"{key}.focus", x) for x in focus]
    wavelength = 0.0
    if "wavelength" in given:
        wavelength = scales.length(f"{key}.wavelength", given["wavelength"], "positive")
        if wavelength > math.pi * min(waists):  # it would spread by more than a radian
            raise InputError(
                f"{key}: no Gaussian beam of wavelength {show(given['wavelength'])} has a waist "
                f"as small as {show(given['waist'])}; check their units"
            )

    from parsob.inputs.beams import GaussianBeam, across

    return [
        GaussianBeam(depth, tuple(waists), along, across(along), tuple(focus), wavelength)
        for depth in depths
    ]


def read_gravity(
    table: Mapping[str, Any], dimension: int, mass: Sequence[float], scales: Scales
) -> list[list[Function]]:
    """[component][its weight, if there is gravity]"""
    key, given = "trap.gravity", table.get("gravity", False)
    if given is False:
        return [[] for _ in mass]
    if not scales.laboratory:
        raise InputError(
            f'{key}: needs laboratory units; give gas.species, such as "87Rb", or add the slope '
            "to trap.potential"
        )
    acceleration = STANDARD_GRAVITY
    if isinstance(given, dict):
        example = '{ along = "-z", acceleration = "9.81 m/s^2" }'
        _check_keys(key, given, ("along",), ("acceleration",), example)
        given, acceleration = given["along"], given.get("acceleration", acceleration)
    if any(map(has_unit, given)) if isinstance(given, list) else isinstance(given, int | float):
        what = 'a direction such as "-z", or { along = "-z", acceleration = "9.81 m/s^2" }'
        raise expected(key, what, given)
    down = _direction(key, given, dimension)
    if not any(down[:dimension]):
        raise InputError(
            f"{key}: {show(given)} is across the {dimension}D case, where it would only displace "
            "the tight trap; leave it out, or solve in 3D"
        )
    size = scales.acceleration(f"{key}.acceleration", acceleration)

    from parsob.inputs.beams import Weight

    return [[Weight(tuple(m * size * d for d in down))] for m in mass]


def _check_keys(
    key: str, given: Mapping[str, Any], needed: Sequence[str], others: Sequence[str], example: str
) -> None:
    known = (*needed, *others)
    for name in given:
        if name not in known:
            raise InputError(
                f"{key}.{printable(name)}: unknown key{suggestion(name, known)}; "
                f"expected one of {', '.join(known)}"
            )
    for name in needed:
        if name not in given:
            raise InputError(f"{key}.{name}: is missing; expected, say, {example}")


def _in_space(key: str, given: Any, dimension: int) -> list[Any]:
    if not isinstance(given, list) or len(given) not in (dimension, 3):
        raise expected(key, "a list of x, y and z", given)
    return [*given, 0, 0][:3]


def _direction(key: str, given: Any, dimension: int) -> tuple[float, ...]:
    """A unit vector in space."""
    what = 'a direction, such as "-z" or [1, 1, 0]'
    if isinstance(given, str) and (axis := re.fullmatch(r" *([-−–+]?) *([xyz]) *", given.lower())):
        return tuple((1.0 if axis[1] in "+" else -1.0) * (name == axis[2]) + 0.0 for name in "xyz")
    if not isinstance(given, list):
        raise expected(key, what, given)
    vector = [values.number(key, x) for x in _in_space(key, given, dimension)]
    if not any(vector):
        raise expected(key, what, given)
    return tuple(x / math.hypot(*vector) for x in vector)
