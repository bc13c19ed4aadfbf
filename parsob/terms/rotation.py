"""A frame that turns about z: -Ω L_z."""

from __future__ import annotations

from dataclasses import dataclass

from parsob.errors import InputError
from parsob.terms.reading import Reading
from parsob.terms.term import Drift, Key, Term

_KEY = "trap.rotation"


@dataclass(frozen=True)
class Rotation(Term):
    name = "rotation"
    keys = {_KEY: Key(dimensional=True)}

    speed: float

    @classmethod
    def read(cls, case: Reading) -> Rotation | None:
        if (given := case.get(_KEY)) is None:
            return None
        if case.dimension == 1:
            raise InputError(f"{_KEY}: needs a 2D or 3D case, but this one is 1D")
        return cls(case.scales.frequency(_KEY, given))

    def drifts(self) -> list[Drift]:
        """L_z = x p_y - y p_x."""
        return [Drift(1, -self.speed, across=0), Drift(0, self.speed, across=1)] * bool(self.speed)

    @property
    def needs_complex(self) -> bool:
        return True

    @property
    def frame_rotation(self) -> float:
        return self.speed
