"""The times on which steps must land, and the steps between two checks of the motion."""

from __future__ import annotations

import bisect
import math
from dataclasses import dataclass
from typing import NamedTuple

from parsob.case.evolve import EvolveSpec
from parsob.dynamics.stepper import SIMULTANEOUS

# The witness's step over the motion's own. A longer one errs more, so that the difference is a
# safe bound. Where it is stability that limits the steps, and not their error, it takes shorter.
LAG, LEAD = 1.5, 0.75


class Piece(NamedTuple):
    """Equal steps, and what is due at their end."""

    begin: float
    end: float
    steps: int
    row: bool = False
    frame: bool = False


@dataclass(frozen=True)
class Leg:
    """Steps that are kept or taken back together. Nothing jumps or bends within one."""

    pieces: list[Piece]
    witness_steps: int

    @property
    def begin(self) -> float:
        return self.pieces[0].begin

    @property
    def end(self) -> float:
        return self.pieces[-1].end

    @property
    def steps(self) -> int:
        return sum(piece.steps for piece in self.pieces)

    @property
    def longest_step(self) -> float:
        return max((piece.end - piece.begin) / piece.steps for piece in self.pieces)


class Timetable:
    def __init__(self, spec: EvolveSpec, *, stops_at_rows: bool) -> None:
        self._spec, self._stops_at_rows = spec, stops_at_rows
        self._moment = SIMULTANEOUS * spec.duration
        self.spacing = min(spec.every, spec.frames or math.inf)

    def next_kink(self, t: float) -> float:
        kinks = self._spec.protocol.kinks
        at = bisect.bisect_right(kinks, t + self._moment)
        return kinks[at] if at < len(kinks) else self._spec.duration

    def _next(self, t: float, interval: float | None, count: int) -> float:
        k = math.floor((t + 2 * self._moment) / interval) + 1 if interval else count
        return k * interval if interval and k < count else math.inf

    def leg(self, t: float, step: float, count: int, lag: float) -> Leg:
        """About `count` steps, none longer than `step`."""
        spec, taken = self._spec, 0
        pieces: list[Piece] = []
        while True:
            row = min(self._next(t, spec.every, spec.rows - 1), spec.duration)
            frame, kink = self._next(t, spec.frames, spec.frame_count), self.next_kink(t)
            first = min(row, frame, kink) + self._moment
            end = row if row <= first else min(frame, kink)
            steps, left = max(math.ceil((end - t) / step - 1e-7), 1), count - taken
            if steps > left + count // 2:
                pieces.append(Piece(t, t + (end - t) * left / steps, left))
                break
            pieces.append(Piece(t, end, steps, row <= first, frame <= first))
            t, taken = end, taken + steps
            if taken >= count or min(frame, kink) <= first or self._stops_at_rows:
                break
        return self._witnessed(pieces, step, lag)

    def _witnessed(self, pieces: list[Piece], step: float, lag: float) -> Leg:
        """The witness needs other steps than the motion's, or their errors would be alike."""
        steps, length = sum(piece.steps for piece in pieces), pieces[-1].end - pieces[0].begin
        if lag < 1:
            return Leg(pieces, math.ceil(steps / lag - 1e-9))
        if steps < 3:
            more = (2 if length <= LAG * step else 3) - steps
            longest = max(range(len(pieces)), key=lambda k: pieces[k].end - pieces[k].begin)
            pieces[longest] = pieces[longest]._replace(steps=pieces[longest].steps + more)
            return Leg(pieces, steps + more - 1)
        return Leg(pieces, math.ceil(steps / LAG))
