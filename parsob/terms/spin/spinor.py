"""A gas whose atoms have a spin F: its states share one norm, and its magnetization may be held."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any

from parsob.errors import InputError
from parsob.inputs import values
from parsob.inputs.messages import expected
from parsob.terms.reading import Reading
from parsob.terms.term import Key, Term

if TYPE_CHECKING:
    import numpy as np


@dataclass(frozen=True)
class Spinor(Term):
    """It adds no energy of its own."""

    name = ""
    keys = {"spin.total": Key(), "spin.magnetization": Key()}

    total: float
    magnetization: float | None

    @classmethod
    def read(cls, case: Reading) -> Spinor | None:
        if "spin" not in case.document:
            return None
        total = case.get("spin.total")
        if total is None:
            raise InputError("spin.total: is missing; expected the atoms' spin F: 0.5, 1 or 2")
        total = {"1/2": 0.5, "½": 0.5}.get(total, total) if isinstance(total, str) else total
        if isinstance(total, bool) or total not in (0.5, 1, 2):
            raise expected("spin.total", "0.5, 1 or 2", total)
        if isinstance(case.get("gas.particles"), list):
            raise InputError(
                "gas.particles: the states of [spin] share one number of atoms, and mixtures of "
                "spinor gases are not supported; give one number, and perhaps spin.magnetization"
            )
        for key in ("grid.scheme", "solver.method"):
            if case.get(key) == "paper":
                raise InputError(f'{key}: "paper" does not work with [spin]; leave it out')
        held = case.get("spin.magnetization")
        if held is not None:
            held = values.number("spin.magnetization", held)
            if abs(held) > total:
                raise InputError(
                    f"spin.magnetization: {held:g} is impossible; it is ∫f_z / N, so expected a "
                    f"number from {-total:g} to {total:g}"
                )
        return cls(float(total), held)

    def spinor(self) -> Spinor:
        return self

    @property
    def projections(self) -> tuple[float, ...]:
        """m = F, ..., -F."""
        return tuple(self.total - k for k in range(round(2 * self.total) + 1))

    @property
    def matrices(self) -> np.ndarray:
        """F_x, F_y and F_z."""
        return _matrices(self.projections)


@cache
def _matrices(m: tuple[float, ...]) -> np.ndarray:
    import numpy as np

    raising = np.diag([math.sqrt(m[0] * (m[0] + 1) - k * (k + 1)) for k in m[1:]], 1)
    found = np.array([(raising + raising.T) / 2, (raising - raising.T) / 2j, np.diag(m)])
    found.flags.writeable = False
    return found


def read_vector(key: str, given: Any) -> list[Any]:
    if not isinstance(given, list) or len(given) != 3:
        raise expected(key, "a list of three, along the spin's x, y and z", given)
    return given
