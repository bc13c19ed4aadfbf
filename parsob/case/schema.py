"""The sections and keys of a case, and their defaults."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from parsob.case import evolve, modes, solver
from parsob.errors import InputError
from parsob.inputs.messages import expected, nearest, printable
from parsob.terms import TERMS

DEFAULT_ORDER = 12

# None: the key has no default, or one that depends on other keys.
SCHEMA: dict[str, dict[str, Any]] = {
    "grid": {
        "dimension": None,
        "points": None,
        "half_width": None,
        "center": None,
        "boundary": None,
        "order": DEFAULT_ORDER,
        "scheme": "standard",
        "accuracy": 1e-6,
    },
    "trap": {
        "potential": None,
        "constants": None,
        "frequencies": None,
        "transverse": None,
        "beams": None,
        "gravity": None,
        "file": None,
        "file_digest": None,
        "file_variable": None,
        "file_axes": None,
        "file_center": None,
        "pixel_size": None,
        "height": None,
        "outside": None,
        "noise": None,
        "units": None,
        "box": None,
    },
    "gas": {
        "particles": None,
        "species": None,
        "mass": None,
    },
    "solver": solver.KEYS,
    "modes": modes.KEYS,
    "evolve": evolve.KEYS,
}

for _name, _key in (item for term in TERMS for item in term.keys.items()):
    SCHEMA.setdefault(_name.partition(".")[0], {})[_name.partition(".")[2]] = _key.default
# The others are in a document only if the case has them: an older parsob would refuse them.
ALWAYS = ("grid", "trap", "gas", "solver")
_ALL_KEYS = [f"{section}.{key}" for section, keys in SCHEMA.items() for key in keys]
# What the literature and other codes call these keys.
_OTHER_NAMES = {
    "n": "gas.particles",
    "atoms": "gas.particles",
    "a": "gas.scattering_length",
    "a_s": "gas.scattering_length",
    "l": "grid.half_width",
    "v": "trap.potential",
    "image": "trap.file",
    "picture": "trap.file",
    "pixel": "trap.pixel_size",
    "orientation": "trap.file_axes",
    "omega": "trap.frequencies",
    "tol": "solver.tolerance",
    "dim": "grid.dimension",
    "maxiter": "solver.max_steps",
}


def with_defaults(document: Mapping[str, Any]) -> dict[str, Any]:
    """The document with every section and every fixed default; unknown keys are refused."""
    for section, table in document.items():
        if section not in SCHEMA:
            raise _unknown_section(section, table)
        if not isinstance(table, dict):
            raise expected(section, f"a section [{section}] of keys", table)
        for key in table:
            if key not in SCHEMA[section]:
                raise _unknown_key(section, key)
    return {
        section: {k: v for k, v in {**keys, **document.get(section, {})}.items() if v is not None}
        for section, keys in SCHEMA.items()
        if section in ALWAYS or section in document
    }


def _meant(key: str, section: str | None) -> str | None:
    homes = {name.partition(".")[2]: name for name in _ALL_KEYS}
    exact = homes.get(key.lower()) or _OTHER_NAMES.get(key.lower())
    if exact:
        return exact
    near = nearest(key, SCHEMA.get(section or "", ())) or nearest(key, homes)
    return homes[near] if near else None


def _unknown_key(section: str, key: str) -> InputError:
    meant = _meant(key, section)
    hint = f" (did you mean {meant}?)" if meant else ""
    return InputError(
        f"{section}.{printable(key)}: unknown key{hint}; "
        f"expected one of {', '.join(SCHEMA[section])}"
    )


def _unknown_section(name: str, value: object) -> InputError:
    section = nearest(name, SCHEMA) if isinstance(value, dict) else None
    meant = f"[{section}]" if section else _meant(name, None)
    hint = f" (did you mean {meant}?)" if meant else ""
    what = "unknown section" if isinstance(value, dict) else "a key outside any section"
    sections = ", ".join(f"[{section}]" for section in SCHEMA)
    return InputError(f"{printable(name)}: {what}{hint}; the sections are {sections}")
