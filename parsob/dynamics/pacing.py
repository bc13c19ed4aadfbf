"""The length of the steps, and their scheme, from trial steps of the witness.

These only aim at the accuracy. Whether it is met, the difference from the witness tells.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from parsob.case.evolve import DEFAULT_ROWS, EvolveSpec
from parsob.dynamics.schemes import Scheme
from parsob.dynamics.stepper import Pace
from parsob.dynamics.survey import Survey
from parsob.dynamics.timetable import LAG, Timetable
from parsob.dynamics.twins import Track, Twins

_AIM = 0.3  # of the accuracy
_ROUNDING = 3e-15  # of one step
_LEGS_A_TRIAL, _TRIALS_A_CONTEST = 4, 4
_STEADY = (0.9, 1.25)  # a step stays as it is within these factors, which keeps the energy too
_CHEAPER = 0.85
_LARGE = 2**16  # on fewer points a scheme of second order would save little, and costs digits


@dataclass
class Stride:
    """Plain JSON types."""

    scheme: str = ""
    allowed: dict[str, float] = field(default_factory=dict)  # each scheme's step, by its error
    legs_to_trial: int = 0
    trials: int = 0
    local_error: float = 0.0  # of the witness, in a unit of time


class Pacer:
    def __init__(self, spec: EvolveSpec, timetable: Timetable, poll: Callable[[], None]) -> None:
        self._spec, self._timetable, self._poll = spec, timetable, poll
        # A longer step could pass over a pulse without feeling it.
        self._longest = min(
            timetable.spacing, spec.duration / (DEFAULT_ROWS if spec.protocol.varies else 3)
        )

    def choose(
        self, stride: Stride, twins: Twins, t: float, pace: Pace, seen: Survey, accuracy: float
    ) -> tuple[Scheme, float]:
        schemes = {scheme.name: scheme for scheme in twins.main.stepper.schemes}
        usual = twins.main.stepper.schemes[0]
        if self._spec.step:
            return usual, self._spec.step
        limits: dict[Scheme, float] = {}

        def step(scheme: Scheme, *, tried: bool = False) -> float:
            own = pace._replace(scheme=scheme)
            if scheme not in limits:
                main, witness = (k.stepper.stable_step(k.u, t, own, seen) for k in twins.tracks)
                limits[scheme] = min(main, witness / LAG, self._longest, pace.frame.horizon / 3)
            if tried:
                self._try(stride, twins.witness, t, own, limits[scheme], accuracy * seen.size)
            return min(stride.allowed[scheme.name], limits[scheme])

        def cost(scheme: Scheme, h: float) -> int:
            return scheme.stages * math.ceil(self._timetable.spacing / h - 1e-7)

        scheme = schemes.get(stride.scheme, usual)
        if stride.legs_to_trial > 0 and scheme.name in stride.allowed:
            return scheme, step(scheme)
        stride.legs_to_trial, stride.trials = _LEGS_A_TRIAL, stride.trials + 1
        least = cost(scheme, step(scheme, tried=True))
        large = twins.main.space.grid.points >= _LARGE
        for other in schemes.values() if stride.trials % _TRIALS_A_CONTEST == 1 else [usual]:
            if other is scheme or (other.order < 4 and not large):
                continue
            stride.allowed.setdefault(other.name, math.inf)
            allowed, stride.allowed[other.name] = stride.allowed[other.name], math.inf
            hopeful = cost(other, step(other)) < _CHEAPER * least
            # A lower order pays only where the rows, and not the errors, cut the steps short.
            hopeful &= other.order >= 4 or least == scheme.stages
            stride.allowed[other.name] = allowed
            if hopeful and (own := cost(other, step(other, tried=True))) < _CHEAPER * least:
                scheme, least = other, own
        stride.scheme = scheme.name
        return scheme, step(scheme)

    def _try(
        self, stride: Stride, track: Track, t: float, pace: Pace, limit: float, tolerance: float
    ) -> None:
        name, room = pace.scheme.name, (self._timetable.next_kink(t) - t) / LAG
        known = stride.allowed.get(name, math.inf)
        for _ in range(8):
            self._poll()
            h = min(known, limit, room)
            error, phase = _local_error(track, t, LAG * h, pace)
            # Errors in the phase add up. The others point every way, and mostly cancel.
            count = self._spec.duration / (LAG * h)
            expected = max(error * math.sqrt(count), phase * count, 1e-300)
            factor = min(max((_AIM * tolerance / expected) ** (1 / pace.scheme.order), 0.2), 2.0)
            if factor < _STEADY[0] or (factor > _STEADY[1] and (h == known or factor * h > known)):
                known = factor * h
            elif known == math.inf:
                known = max(factor, 1.0) * h
            if factor > 0.6:
                break
        stride.allowed[name], stride.local_error = known, error / (LAG * h)
        if factor < _STEADY[0] or (factor == 2.0 and known < 2 * limit):  # it is still changing
            stride.legs_to_trial = 1


def _local_error(track: Track, t: float, h: float, pace: Pace) -> tuple[float, float]:
    """Of one step, against two of half its length; and the part of it that is only a phase."""
    u, grid = track.u, track.space.grid
    track.save()
    track.stepper.advance(u, t, t + h, 1, pace)
    gap = u.copy()
    track.restore()
    track.stepper.advance(u, t, t + h, 2, pace)
    with np.errstate(all="ignore"):
        gap -= u
        sums = [
            (np.vdot(g, g).real, np.vdot(w, g).imag, np.vdot(w, w).real)
            for g, w in zip(gap, u, strict=True)
        ]
        squares, overlaps, norms = grid.sum(np.array(sums)).T * grid.cell_volume
        floor = _ROUNDING * math.sqrt(abs(norms.sum()))
        errors = np.sqrt([squares.sum(), (overlaps**2 / np.maximum(norms, 1e-300)).sum()]) - floor
    track.restore()
    error, phase = np.nan_to_num(np.maximum(errors, 0), nan=1e100, posinf=1e100).tolist()
    return error, phase
