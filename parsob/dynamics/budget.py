"""Whether the error so far leaves room for the rest of the motion, and what to do if not."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

_MOST_PASSES = 4
_FIRST, _LAST = 0.25, 0.65  # of the accuracy: the difference allowed at the start, and later on
_AIM = 0.25
_LEAST_GAIN, _MOST_GAIN = 4.0, 300.0  # by which one more pass lowers the error
_HOPELESS = 1e6  # no pass can gain this much
_FINER = 1.2
_SAMPLES = 64  # of the duration, at which the difference is remembered


@dataclass
class Errors:
    """Relative errors of one pass, each the largest so far. Plain JSON types."""

    difference: float = 0.0  # from the witness, as it is now
    worst: float = 0.0
    start: float = 0.0
    capped: float = 0.0  # the witness has these three too, and so cannot show all of them
    tail: float = 0.0
    edge: float = 0.0
    local: float = 0.0  # the sum of the steps' own errors
    used: float = 0.0  # the share of their allowance that those took at most
    history: list[list[float]] = field(default_factory=list)  # of time and `worst`

    @property
    def unseen(self) -> float:
        """A wave at the edge may be part of a longer train."""
        return self.start + self.capped / 3 + self.tail + 2 * self.edge

    def remember(self, t: float, duration: float) -> None:
        last = self.history[-1] if self.history else None
        if last is None or t - last[0] >= duration / _SAMPLES or self.worst > 2 * last[1]:
            self.history.append([t, self.worst])

    def at(self, t: float, now: float) -> float:
        return float(np.interp(t, *zip(*self.history, [now, self.worst], strict=True)))

    def amplification(self, now: float) -> float:
        """By how much the difference has outgrown t², as errors do in regular motion at most."""
        rows = [(t, d) for t, d in self.history if t > now / _SAMPLES and d > 0]
        rows.append((now, self.worst))
        return max(
            (
                d / earlier * (first / t) ** 2
                for k, (t, d) in enumerate(rows)
                for first, earlier in rows[:k]
            ),
            default=1.0,
        )


@dataclass
class Effort:
    """What outlives a pass. Plain JSON types."""

    steps: float = 1.0  # the share of the accuracy at which the steps aim
    grid: float = 1.0  # and the grid
    slack: float = (
        1.0  # a further share for the steps, which may have been shorter than they needed
    )
    finer: float = 1.0  # divides the first spacing
    failures: list[list] = field(default_factory=list)  # time, difference, and the remedy tried
    futile: list[str] = field(default_factory=list)
    given_up: bool = False
    survives: bool = False  # a pass has shown that what looks like a collapse is none
    reported: float = -1.0  # the time of the last row that a callback has had
    seconds: float = 0.0

    def needs_another_pass(
        self, errors: Errors, t: float, duration: float, accuracy: float, may_refine: bool
    ) -> bool:
        target, now = max(accuracy, 3 * errors.unseen), errors.worst
        if self.given_up or now <= target * min(_LAST, _FIRST + 1.2 * t / duration):
            return False
        needed = now / (_AIM * target) * min(duration / max(t, 1e-300), _MOST_GAIN)
        hopeless = False
        if self.failures:
            then, before, remedy = self.failures[-1]
            if errors.at(min(then, t), t) > before / 2 or t < then:
                self.futile.append(remedy)
            elif 1.1 * then < t < duration / 3:
                growth = math.log(now / max(errors.at(then, t), 1e-300))
                steep = then > 0 and growth > 3 * math.log(t / then)
                hopeless = steep and growth * (duration - t) / (t - then) > math.log(_HOPELESS)
        from_steps = errors.local > 0.3 * now
        remedies = ["steps", "grid"] if from_steps else ["grid", "steps"]
        if not from_steps and errors.local < 0.05 * now < 2.5 * errors.unseen:
            remedies.remove("steps")
        remedies = [r for r in remedies if r not in self.futile and (may_refine or r == "steps")]
        if now <= _LAST * target and (self.futile or not remedies):
            self.futile = self.futile[:-1] if self.futile and self.failures else self.futile
            return False  # it may yet stay within the accuracy
        if hopeless or not remedies or len(self.failures) + 1 >= _MOST_PASSES:
            # Later errors are lost among the earlier ones, so there is no use in avoiding them.
            self.given_up, self.steps, self.grid, self.slack = True, 1.0, 1.0, 1.0
            return False
        gain = min(max(needed, _LEAST_GAIN), _MOST_GAIN)
        self.failures.append([t, now, remedies[0]])
        if remedies[0] == "steps":
            self.steps /= gain
            self.slack *= min(max(errors.used, 1e-4), 1.0)
        else:
            self.grid /= min(gain, 30)
            self.finer *= _FINER
        return True
