"""What the two ways of stepping have in common, and the choice between them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from parsob.case.protocol import Instant, Protocol
from parsob.dynamics.forces import Forces
from parsob.dynamics.frame import Frame
from parsob.dynamics.schemes import Scheme
from parsob.dynamics.space import Space
from parsob.grid.owner import Owner

if TYPE_CHECKING:
    from parsob.dynamics.survey import Survey

SIMULTANEOUS = 1e-12  # times closer than this share of the duration are one


@dataclass(frozen=True)
class Equation:
    """All that is the same on every grid."""

    protocol: Protocol
    duration: float
    boundary: tuple[str, ...]  # the case's; a grid may take an end that no atom nears as periodic
    mu: tuple[float, ...]  # towards which the damping draws each component

    def instant(self, t: float, begin: float, end: float) -> Instant:
        """Seen from between `begin` and `end`, at either of which a value may jump."""
        margin = min(2 * SIMULTANEOUS * self.duration, (end - begin) / 2)
        return self.protocol.at(min(max(t, begin + margin), end - margin))

    def until(self, t: float) -> Instant:
        """Just before t; at the start, just after it."""
        return self.instant(t, 0.0, t or self.duration)

    @property
    def rotates(self) -> bool:
        samples = self.protocol.samples
        may = self.protocol.terms_vary and any(t.name == "rotation" for t in samples[0].model.terms)
        return may or any(each.model.frame_rotation for each in samples)


class Pace(NamedTuple):
    """How the next steps are taken."""

    scheme: Scheme
    frame: Frame
    cap: float  # waves with a larger k²/2, of which there are next to none, turn as if they had it
    planes: tuple[float | None, ...] = ()  # about which the field is even; see mirrors.py

    @property
    def of_witness(self) -> Pace:
        """With a higher cap, so that it shows what the cap does."""
        return self._replace(cap=1.25 * self.cap)


class Energies(NamedTuple):
    """Of all atoms, in the frame's own coordinates."""

    kinetic: np.ndarray | None  # by axis; None if it is counted in `rest`
    rest: float
    rotation: float  # Ω, if the rest leaves out −Ω L_z


class Stepper(Owner):
    schemes: tuple[Scheme, ...]  # the usual one first
    spectral: bool  # its derivatives are those that `Space.energies` gives

    def __init__(self, equation: Equation, space: Space, *, strict: bool) -> None:
        self.equation, self.space, self.strict = equation, space, strict
        protocol = equation.protocol
        self.components = protocol.samples[0].model.components
        self.forces = Forces(space, self.components, protocol.absorber_varies, strict)

    def advance(self, u: np.ndarray, begin: float, end: float, steps: int, pace: Pace) -> None:
        """In place. No value of the protocol may jump or bend in between."""
        if self.equation.protocol.trap_varies and pace.frame.is_still:
            self.forces.look_for_steps(self.equation.instant((begin + end) / 2, begin, end).model)
        self._advance(u, begin, end, steps, pace)

    def _advance(self, u: np.ndarray, begin: float, end: float, steps: int, pace: Pace) -> None:
        raise NotImplementedError

    def stable_step(self, u: np.ndarray, t: float, pace: Pace, seen: Survey) -> float:
        raise NotImplementedError

    def energies(self, u: np.ndarray, t: float, frame: Frame) -> Energies:
        raise NotImplementedError


def can_split(equation: Equation, periodic: list[bool], order: int) -> bool:
    """Whether each of the model's terms has an exact flow that `Split` knows."""
    protocol = equation.protocol
    for model in (each.model for each in protocol.samples):
        others = [term for term in model.terms if term.drifts() and not term.frame_rotation]
        if others or (protocol.is_damped and (model.long_range or model.spin)):
            return False
    # Shears need plain Fourier series, and commute with the kinetic energy of wide stencils only.
    shears = all(periodic[:2]) and not 0 < order < 8 and not protocol.is_damped
    return shears or not equation.rotates
