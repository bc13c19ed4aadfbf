"""Whether the error so far leaves room for the rest of the motion, and what to do if not."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

_MOST_PASSES = 4
_MOST_UNSEEN = 0.6  # of the accuracy: with more, it is out of reach whatever the steps
_EARLY = 0.4  # of the room for the difference: what it may take at once; all of it by half time
_AIM = 0.4  # of that room, for another pass
_LEAST_GAIN, _MOST_GAIN = 4.0, 300.0  # by which one more pass lowers the error
_HOPELESS = 1e6  # no pass can gain this much
_FINER = 1.2  # of the first grid, in a pass that blames the grid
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
    wall: float = 0.0  # at an end that is not meant to be there, which the witness does show
    local: float = 0.0  # the sum of the steps' own errors
    used: float = 0.0  # the share of their allowance that those took at most
    history: list[list[float]] = field(default_factory=list)  # of time, `worst` and strain

    @property
    def unseen(self) -> float:
        """A wave at the edge may be part of a longer train."""
        return self.start + max(self.capped / 2, self.tail) + 2 * self.edge

    def remember(self, t: float, duration: float, strain: float) -> None:
        """`strain` is the amplitude that has come to the limits of the grid so far."""
        last = self.history[-1] if self.history else None
        if last is None or t - last[0] >= duration / _SAMPLES or self.worst > 2 * last[1]:
            self.history.append([t, self.worst, strain])

    def at(self, t: float, now: float) -> float:
        times, differences, _ = np.array([*self.history, [now, self.worst, 0]]).T
        return float(np.interp(t, times, differences))

    def amplification(self, now: float) -> float:
        """By how much the difference has outgrown the strain on the grid, and also t².

        In regular motion errors grow no faster than that.
        """
        times, differences, strains = np.array(self.history).T
        late = (times > now / _SAMPLES) & (differences > 0)
        plain, relative = (
            each[late] / times[late] ** 2 for each in (differences, differences / strains)
        )
        gains = [
            (each / np.minimum.accumulate(each)).max(initial=1.0) for each in (plain, relative)
        ]
        return float(min(gains))


@dataclass
class Effort:
    """What outlives a pass. Plain JSON types."""

    steps: float = 1.0  # the share of the accuracy at which the steps aim
    slack: float = 1.0  # a further one, as they may have been shorter than they needed to be
    grid: float = 1.0  # the share at which the grid aims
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
        """If so, it also tightens what that pass aims at."""
        now, unseen = errors.worst, errors.unseen
        room = accuracy - unseen if unseen < _MOST_UNSEEN * accuracy else 2 * unseen
        if self.given_up or now <= room * min(1, _EARLY + 2 * (1 - _EARLY) * t / duration):
            return False
        if errors.wall > now and errors.local < max(room, 3 * now):
            return False  # only a wider box would help
        futile = (
            self.futile + [self.failures[-1][2]] * self._gained_nothing(errors, t)
            if self.failures
            else []
        )
        remedies = ["steps", "grid"] if errors.local > 0.3 * now else ["grid", "steps"]
        if errors.local < 0.05 * now < 2.5 * unseen:  # the grid is plainly at fault
            remedies.remove("steps")
        remedies = [
            each for each in remedies if each not in futile and (may_refine or each == "steps")
        ]
        spent = not remedies or len(self.failures) + 1 >= _MOST_PASSES
        if now <= room and (futile or spent):
            return False  # it may yet stay within the accuracy
        if spent or self._is_hopeless(errors, t, duration):
            # Later errors are lost among the earlier ones, so there is no use in avoiding them.
            self.given_up, self.steps, self.slack, self.grid = True, 1.0, 1.0, 1.0
            return False
        gain = min(max(now / (_AIM * room) * duration / max(t, 1e-300), _LEAST_GAIN), _MOST_GAIN)
        self.futile = futile
        self.failures.append([t, now, remedies[0]])
        if remedies[0] == "steps":
            self.steps /= gain
            self.slack *= min(max(errors.used, 1e-4), 1.0)
        else:
            self.grid /= math.sqrt(gain)
            self.finer *= _FINER
        return True

    def _gained_nothing(self, errors: Errors, t: float) -> bool:
        then, before, _ = self.failures[-1]
        return bool(t < then or errors.at(then, t) > before / 2)

    def _is_hopeless(self, errors: Errors, t: float, duration: float) -> bool:
        """Since the last pass failed, the difference has grown too fast for any other."""
        then = self.failures[-1][0] if self.failures else 0.0
        if not 0 < 1.1 * then < t < duration / 3:
            return False
        growth = math.log(errors.worst / max(errors.at(then, t), 1e-300))
        steep = growth > 3 * math.log(t / then)
        return steep and growth * (duration - t) / (t - then) > math.log(_HOPELESS)
