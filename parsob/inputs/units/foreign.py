"""Spells a pint quantity, from any registry, as a case file would."""

from __future__ import annotations

import math
from typing import Any

from parsob.inputs.units.quantity import registry


def is_pint(value: Any) -> bool:
    return hasattr(type(value), "dimensionality") and hasattr(value, "_REGISTRY")


def magnitude_and_unit(value: Any) -> tuple[Any, str]:
    """Of a quantity or a unit. The unit is empty for a pure number."""
    quantity = value if hasattr(value, "magnitude") else value._REGISTRY.Quantity(1, value)
    magnitude, names = quantity.magnitude, []
    for name, power in quantity.unit_items():
        size, root = _root(value._REGISTRY, name)
        # Names are kept where possible: in root units, hertz would lose its count of cycles.
        if _is_standard(name, size, root) and (root or "hertz" in name):
            root = {name: 1}
        else:
            magnitude = magnitude * size**power
        names += [base + f"^{n * power:g}" * (n * power != 1) for base, n in root.items()]
    return magnitude, " ".join(names)


def _root(units: Any, name: str) -> tuple[float, dict[str, float]]:
    size, root = units.get_root_units(name)
    return float(size or 1), dict(units.Quantity(1, root).unit_items())


def _is_standard(name: str, size: float, root: dict[str, float]) -> bool:
    import pint

    try:
        own_size, own_root = _root(registry(), name)
    except pint.PintError:
        return False
    return "hertz" in name or (own_root == root and math.isclose(own_size, size, rel_tol=1e-7))
