"""The length of the steps, and their scheme, from trial steps of the witness.

These only aim at the accuracy. Whether it is met, the difference from the witness tells.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from parsob.case.evolve import DEFAULT_ROWS, EvolveSpec
from parsob.dynamics.schemes import Scheme
from parsob.dynamics.stepper import Pace
from parsob.dynamics.survey import Survey
from parsob.dynamics.timetable import LAG, LEAD, Leg, Timetable
from parsob.dynamics.twins import Track, Twins

_AIM = 0.3  # of the accuracy
_ROUNDING = 3e-15  # of one step
_LEGS_A_TRIAL, _TRIALS_A_CONTEST = 4, 4
_STEADY = (0.9, 1.25)  # a step stays as it is within these factors, which keeps the energy too
_FAR = 30.0  # how far a step that something else limits is judged from what it could be
_RUNGS, _CLEAR = 1.4 ** np.arange(12), 1.15  # caps to try, and their distance from a resonance
_CHEAPER = 0.85
_LARGE = 2**16  # on fewer points a coarser scheme would save little, and costs digits


@dataclass
class Stride:
    """Plain JSON types."""

    scheme: str = ""
    allowed: dict[str, float] = field(default_factory=dict)  # each scheme's step, by its error
    legs_to_trial: int = 0
    trials: int = 0
    local_error: float = 0.0  # of the witness, in a unit of time
    used: float = 0.0  # the largest share of their allowance that the steps' errors have taken


class Steps(NamedTuple):
    scheme: Scheme
    length: float
    lag: float  # the witness's over that


class Pacer:
    """For one leg."""

    def __init__(
        self,
        spec: EvolveSpec,
        timetable: Timetable,
        twins: Twins,
        t: float,
        pace: Pace,
        seen: Survey,
        poll: Callable[[], None],
    ) -> None:
        self._spec, self._timetable, self._twins, self._poll = spec, timetable, twins, poll
        self._t, self._pace, self._seen = t, pace, seen
        # A longer step could pass over a pulse without feeling it.
        fewest = DEFAULT_ROWS if spec.protocol.varies else 3
        self._longest = min(timetable.spacing, spec.duration / fewest, pace.frame.horizon / 3)
        self._limits: dict[Scheme, list[float]] = {}

    def choose(self, stride: Stride, accuracy: float) -> Steps:
        usual, *others = schemes = self._twins.main.stepper.schemes
        if self._spec.step:
            return Steps(usual, self._spec.step, 1 / LAG)  # the user's may be as long as can be
        scheme = next((each for each in schemes if each.name == stride.scheme), usual)
        if stride.legs_to_trial > 0 and scheme.name in stride.allowed:
            return self._steps(scheme, stride.allowed[scheme.name])
        stride.legs_to_trial, stride.trials = _LEGS_A_TRIAL, stride.trials + 1
        best, error = self._tried(stride, scheme, accuracy)
        # A coarser one pays only where the rows, and not the errors, cut many points' steps short.
        cut_short = self._cost(best) <= usual.stages or scheme.stages < usual.stages
        cut_short &= self._twins.main.space.grid.points >= _LARGE
        for other in (usual, *others * (stride.trials % _TRIALS_A_CONTEST == 1)):
            hopeful = self._cost(self._steps(other, math.inf)) < _CHEAPER * self._cost(best)
            if other is not scheme and hopeful and (other.stages >= usual.stages or cut_short):
                rival = self._tried(stride, other, accuracy)
                if self._cost(rival[0]) < _CHEAPER * self._cost(best):
                    best, error = rival
        stride.scheme, stride.local_error = best.scheme.name, error
        order, allowed = best.scheme.order, stride.allowed[best.scheme.name]
        stride.used = max(stride.used, (best.length / allowed) ** order)
        return best

    def with_room_used(self, pace: Pace, leg: Leg, amplitude: float) -> Pace:
        """With a higher cap, as far as these steps are stable, until only `amplitude` is above."""
        seen, (main, witness) = self._seen, self._twins.tracks
        enough = seen.energy_holding(amplitude) if amplitude else seen.highest
        steps = leg.longest_step, (leg.end - leg.begin) / leg.witness_steps
        for cap in enough / _RUNGS:
            higher = pace._replace(cap=float(cap))
            each = zip((main, witness), (higher, higher.of_witness), steps, strict=True)
            if cap > pace.cap and all(
                track.stepper.stable_step(track.u, self._t, own, seen) > _CLEAR * step
                for track, own, step in each
            ):
                return higher
        return pace

    def _cost(self, steps: Steps) -> int:
        return steps.scheme.stages * math.ceil(self._timetable.spacing / steps.length - 1e-7)

    def _steps(self, scheme: Scheme, allowed: float) -> Steps:
        if scheme not in self._limits:
            pace = self._pace._replace(scheme=scheme)
            self._limits[scheme] = [
                track.stepper.stable_step(track.u, self._t, own, self._seen)
                for track, own in zip(self._twins.tracks, (pace, pace.of_witness), strict=True)
            ]
        main, witness = self._limits[scheme]
        lagging, leading = (
            Steps(scheme, min(allowed, self._longest, main, witness / lag), lag)
            for lag in (LAG, LEAD)
        )
        return leading if self._cost(leading) < _CHEAPER * self._cost(lagging) else lagging

    def _tried(self, stride: Stride, scheme: Scheme, accuracy: float) -> tuple[Steps, float]:
        """Also gives the error that a lagging witness makes in a unit of time."""
        t, pace = self._t, self._pace._replace(scheme=scheme).of_witness
        limit, room = self._steps(scheme, math.inf).length, (self._timetable.next_kink(t) - t) / LAG
        known = stride.allowed.get(scheme.name, math.inf)
        for _ in range(8):
            self._poll()
            h = min(known, limit, room)
            error, phase = _local_error(self._twins.witness, t, LAG * h, pace)
            # Errors in the phase add up. The others point every way, and mostly cancel.
            count = self._spec.duration / (LAG * h)
            expected = max(error * math.sqrt(count), phase * count, 1e-300) / self._seen.size
            factor = max((_AIM * accuracy / expected) ** (1 / scheme.order), 0.2)
            aimed = h * min(factor, 2.0 if h == known else _FAR)
            if factor < _STEADY[0] or aimed > _STEADY[1] * known or known == math.inf:
                known = aimed
            if factor > 0.6:
                break
        stride.allowed[scheme.name] = known
        if factor < _STEADY[0] or (factor > 2 and known < limit):  # it is still changing
            stride.legs_to_trial = 1
        return self._steps(scheme, known), error / (LAG * h * self._seen.size)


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
