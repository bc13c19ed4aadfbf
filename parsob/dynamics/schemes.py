"""The rules for one step in time."""

from __future__ import annotations

import cmath
import math
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

_HARMONICS = 4
_MARGIN = 0.95  # of a resonance's step: the mean field widens it


@dataclass(frozen=True)
class Scheme:
    """A split step takes its kicks and its drifts in turn, each for that share of the step."""

    name: str
    order: int
    stages: int
    kicks: tuple[float, ...] = ()
    drifts: tuple[float, ...] = ()

    @cached_property
    def times(self) -> tuple[float, ...]:
        """Of the kicks, as shares of the step. The drifts carry the time."""
        return (0.0, *accumulate(self.drifts[:-1]), 1.0)

    @cached_property
    def _harmonics(self) -> list[float]:
        pairs = list(zip(self.kicks, self.times, strict=True))
        return [
            abs(sum(share * cmath.exp(2j * math.pi * m * time) for share, time in pairs))
            for m in range(1, _HARMONICS + 1)
        ]

    def largest_turn(self, drive: float) -> float:
        """How far a step may turn the fastest wave; `drive` is the mean field times the duration.

        The kicks' m-th harmonic drives the waves that a step turns by mπ, as one pumps a swing.
        """
        for m, strength in enumerate(self._harmonics, 1):
            if strength * drive > 2:
                return _MARGIN * m * math.pi
        return math.inf


def _mirrored(shares: list[float], count: int) -> tuple[float, ...]:
    """`count` shares that are the same backwards, and add up to 1."""
    middle = count - 2 * len(shares)
    return (*shares, *[(1 - 2 * sum(shares)) / middle] * middle, *shares[::-1])


def _splitting(
    name: str, order: int, stages: int, kicks: list[float], drifts: list[float]
) -> Scheme:
    return Scheme(name, order, stages, _mirrored(kicks, stages + 1), _mirrored(drifts, stages))


# Its kicks are Simpson's rule, so it is nearly of fourth order where the forces are weak, as they
# are in a frame that follows the cloud.
SECOND = _splitting("split 2", 2, 2, [1 / 6], [])
# Forest and Ruth's, and Omelyan, Mryglod and Folk's: coarser, for steps that the rows cut short.
_THIRD = 1 / (2 - 2 ** (1 / 3))
SHORT = _splitting("split 4 in 3 stages", 4, 3, [_THIRD / 2], [_THIRD])
MIDDLING = _splitting(
    "split 4 in 4 stages", 4, 4, [0.1786178958448091, -0.06626458266981849], [0.7123418310626054]
)
# The others are Blanes and Moan's. The next two need a kick that leaves the density alone.
FOURTH = _splitting(
    "split 4",
    4,
    6,
    [0.0829844064174052, 0.396309801498368, -0.0390563049223486],
    [0.245298957184271, 0.604872665711080],
)
SIXTH = _splitting(
    "split 6",
    6,
    11,
    [
        0.0414649985182624,
        0.198128671918067,
        -0.0400061921041533,
        0.0752539843015807,
        -0.0115113874206879,
    ],
    [
        0.123229775946271,
        0.290553797799558,
        -0.127049212625417,
        -0.246331761062075,
        0.357208872795928,
    ],
)
LOSSY = _splitting(
    "split 4 with losses",
    4,
    6,
    [0.0792036964311957, 0.353172906049774, -0.0420650803577195],
    [0.209515106613362, -0.143851773179818],
)
RUNGE_KUTTA = Scheme("Runge-Kutta 4", 4, 4)
