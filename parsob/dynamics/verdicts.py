"""What the user is told when a motion ends early, or is less accurate than was asked."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from parsob.case.spec import Case
from parsob.dynamics.budget import Errors
from parsob.dynamics.grids import GridChoice
from parsob.inputs.units.quantity import HBAR
from parsob.mesh import AXIS_NAMES
from parsob.model.model import Model

_VISIBLE = 1e-3  # an amplitude at a wall, or in the spectrum's tail, that is always told of
_SHORT = 2.0  # the estimate is an upper one, so a smaller excess over the accuracy is no news
_CHAOTIC = 20.0  # growth of the difference beyond that of regular motion
LOST = 0.5  # with a larger difference, nothing is known of the field


class Ended(Exception):
    """The motion cannot go on. All ranks raise it together."""

    def __init__(self, status: str, reason: str) -> None:
        self.status, self.reason = status, reason


def time_text(case: Case, t: float) -> str:
    if case.units is None:
        return f"t = {t:.4g}"
    return f"t = {1e3 * t * HBAR / case.units.energy:.4g} ms"


@dataclass
class Rise:
    """When an amplitude first passed each power of ten. Plain JSON types."""

    marks: list[list] = field(default_factory=list)  # of amplitude, time and axis
    highest: float = 0.0

    def see(self, amplitudes: np.ndarray, t: float) -> None:
        now = float(amplitudes.max())
        self.highest = max(self.highest, now)
        level = 10.0 ** np.floor(np.log10(max(now, 1e-300)))
        if not self.marks or level > self.marks[-1][0]:
            axes = [AXIS_NAMES[a] for a in np.flatnonzero(amplitudes >= now / 2)]
            self.marks.append([float(level), t, " and ".join(axes)])

    @property
    def onset(self) -> list:
        """The time and the axes."""
        return next((mark for mark in self.marks if mark[0] >= _VISIBLE), self.marks[-1])[1:]


def collapse(case: Case, t: float, squeezing: float, given_grid: bool) -> Ended:
    advice = " If a finer grid might hold it, raise grid.points." * given_grid
    return Ended(
        "collapsed",
        f"The gas collapses at {time_text(case, t)}: its peak density has grown {squeezing:.3g} "
        f"times, and the grid can follow it no further. All that came before is kept.{advice}",
    )


def unstable(case: Case, t: float) -> Ended:
    return Ended(
        "not converged",
        f"evolve.step is too long: the steps go unstable at {time_text(case, t)}. All that came "
        "before is kept. Lower it, or leave it out and parsob chooses the steps.",
    )


def stalled(case: Case, t: float) -> Ended:
    return Ended(
        "not converged",
        f"At {time_text(case, t)} the steps have become too short to go on: a value of [evolve] or "
        "the field itself grows without bound. All that came before is kept.",
    )


def warnings(
    case: Case,
    t: float,
    estimate: float,
    errors: Errors,
    choice: GridChoice,
    walls: Rise,
    tails: Rise,
) -> list[str]:
    assert case.evolve is not None
    accuracy = max(case.evolve.accuracy, _VISIBLE * bool(case.evolve.step))
    short, found = estimate > _SHORT * accuracy, []
    followed = f" The grid could not follow: {choice.obstacle}." * bool(choice.obstacle)

    def matters(rise: Rise) -> bool:
        return rise.highest > max(_VISIBLE, accuracy) or (short and rise.highest > estimate / 10)

    # On a growing grid, what reaches the edge has come from a tail that it cannot hold.
    if matters(walls) and not (all(choice.may_grow) and any(choice.tolerated)):
        when, axes = walls.onset
        found.append(
            f"The cloud reaches the wall of the box along {axes} at {time_text(case, when)}."
            + (followed or " Raise grid.half_width, leave the grid out, or add evolve.absorber.")
            + " If the box is meant to be the trap, set trap.box = true."
        )
    if matters(tails):
        when, axes = tails.onset
        advice = " Raise grid.points, or leave it out." * (case.grid.points is not None)
        if any(choice.tolerated):
            advice = " A finer grid gains little: smooth the jumps in the start or in the trap."
        found.append(
            f"The motion outruns the grid's spacing along {axes} at {time_text(case, when)}: it "
            f"has waves that the grid cannot hold.{followed or advice}"
        )
    models = [each.model for each in case.evolve.protocol.samples]
    if short and errors.amplification(t) > _CHAOTIC and not all(map(_is_linear, models)):
        lost = next((time for time, difference, _ in errors.history if difference > accuracy), t)
        found.append(
            f"The motion is chaotic, or unstable: small errors grow exponentially, and from "
            f"{time_text(case, lost)} on the field is not known to evolve.accuracy. What is "
            "conserved still holds, and averages may."
        )
    elif short and not found:
        cause = "Raise grid.points, or leave the grid out."
        if case.evolve.step:
            cause = "Lower evolve.step, or leave it out."
        elif errors.start > estimate / 3:
            cause = "The start is no better than that: see its error_estimate."
        elif any(choice.may_refine):
            cause = "Shorter steps and a finer grid have not lowered it enough."
        found.append(
            f"The motion's error estimate is {estimate:.1e}, against an evolve.accuracy of "
            f"{case.evolve.accuracy:g}. {cause}"
        )
    return found


def _is_linear(model: Model) -> bool:
    """Then no error can grow."""
    exchange = any(form.strength for _, form in model.spin_forms)
    return not (model.pair_coupling.any() or model.energy_densities or model.long_range or exchange)
