"""One pass from t = 0 to the end, a leg at a time. A leg that fails a check is taken back."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from parsob.case.spec import Case
from parsob.dynamics import verdicts
from parsob.dynamics.budget import Effort, Errors
from parsob.dynamics.forces import stiffness
from parsob.dynamics.frame import Frame
from parsob.dynamics.grids import CAPPED, GridChoice, Regridder
from parsob.dynamics.observe import Row, observe
from parsob.dynamics.pacing import Pacer, Stride
from parsob.dynamics.split import Split
from parsob.dynamics.steering import reframe, steered
from parsob.dynamics.stepper import SIMULTANEOUS, Pace
from parsob.dynamics.survey import EDGE, Survey, survey
from parsob.dynamics.timetable import Leg, Timetable
from parsob.dynamics.twins import Twins, is_split
from parsob.dynamics.verdicts import Rise
from parsob.grid.axis import Axes
from parsob.grid.owner import Owner

_AMPLE = 30.0  # where the steps allow it, the capped waves are so many times fainter
_SEEDED = 2.0  # times the mean field: the band of a modulational instability
_SHORTEST_LEG = 3
_LEG_POINTS, _LEG_STAGES = 2**20, (36, 300)  # small grids take long legs, as checks cost them most
_JUMP = 0.2  # of the accuracy: a larger rise of the difference in one leg is looked into
_SLIGHT = 0.1  # such a rise, that is not worth taking a leg back
_UNSTABLE = 0.1  # a difference that fixed steps beyond their limit have made
_SQUEEZED, _OUTRUN = 3.0, 1e-2  # a collapse has raised the peak so far, and has such a tail
_SUSPECT, _DEAR = 1.2, 2**18  # on so many points, a rough pass first sees whether it will
_ROUGH = 1e-3  # the least accuracy of the steps that a jump or a collapse excuses
_REMNANT = 0.01  # of the first amplitude: errors are not chased relative to less


@dataclass
class Course:
    """All of a pass but its fields and its rows. Plain JSON types."""

    order: int
    mu: list[float]
    free: list[bool]  # the axes along which the frame follows the cloud
    spreads: bool
    planes: list[float | None] = field(default_factory=list)  # mirrors that have held so far
    particles: list[float] = field(default_factory=list)  # these two are as at t = 0
    peak: float = 0.0
    time: float = 0.0
    steps: int = 0
    frames: int = 0
    leg: int = _SHORTEST_LEG  # steps
    collapsing: bool = False
    jump: float = 0.0  # a rise of the difference that shorter steps have failed to lower
    stride: Stride = field(default_factory=Stride)
    errors: Errors = field(default_factory=Errors)
    walls: Rise = field(default_factory=Rise)
    tails: Rise = field(default_factory=Rise)


class Motion(Owner):
    seen: Survey  # of the field as it is

    def __init__(
        self,
        case: Case,
        twins: Twins,
        course: Course,
        frame: Frame,
        choice: GridChoice,
        effort: Effort,
        timetable: Timetable,
        poll: Callable[[], None],
    ) -> None:
        """Takes over the twins. `poll` may raise between steps, to stop the run."""
        assert case.evolve is not None
        self.case, self.spec, self.twins, self.course = case, case.evolve, twins, course
        self.frame, self.choice, self.effort = frame, choice, effort
        self.equation, self._timetable, self._poll = twins.main.stepper.equation, timetable, poll
        self._regridder = Regridder(case, twins.main.space.comm, choice)
        self.seen = self._survey(frame)

    def destroy(self) -> None:
        if twins := self.__dict__.get("twins"):
            twins.destroy()
        super().destroy()

    def begin(self) -> Row:
        course, norms = self.course, self.seen.norms
        course.particles = norms.reshape(self.case.model.components, -1).sum(axis=1).tolist()
        course.peak = self.seen.peak
        if any(course.free):
            self.frame = self._steer(0.0)
            self.seen = self._survey(self.frame)
        self._account(self.twins.difference() / self.seen.size, math.inf, 0.0)
        return self._observe(0.0) | {"error_estimate": self.estimate}

    @property
    def estimate(self) -> float:
        errors = self.course.errors
        remnant = max(math.sqrt(self.seen.norms.sum()) / self.seen.size, 1e-300)
        difference = max(errors.worst, errors.difference / remnant)
        # The witness of a fixed step takes shorter ones, and so shows a little less than the error.
        total = difference * (1.25 if self.spec.step else 1.0) + errors.unseen
        return 2.0 if total > verdicts.LOST else total

    @property
    def _grid_accuracy(self) -> float:
        return self.spec.accuracy * self.effort.grid

    @property
    def _step_accuracy(self) -> float:
        """There is no use in steps that are far better than the grid."""
        floor = float(self.seen.tails.max()) / 10
        if self.course.collapsing:  # a gas that survives is followed again, more closely
            floor = max(10 * floor, _ROUGH)
        if any(self.choice.tolerated):
            floor = max(10 * floor, min(self.course.errors.worst / 30, _ROUGH))
        return self.effort.steps * max(self.spec.accuracy, floor)

    def advance(self) -> tuple[Leg, list[Row]]:
        """By one leg. If it raises, the motion is where it was."""
        course, doubted, raised = self.course, None, 0.0
        while True:
            accuracy = self._step_accuracy
            capped = CAPPED * accuracy * min(self.effort.grid / self.effort.steps, 1)
            cap = max(self.seen.energy_holding(capped), raised, self._least_cap())
            pace = Pace(self.twins.main.stepper.schemes[0], self.frame, cap, self._planes())
            pacer = Pacer(
                self.spec, self._timetable, self.twins, course.time, pace, self.seen, self._poll
            )
            scheme, step, lag = pacer.choose(course.stride, accuracy * self.effort.slack)
            pace = pace._replace(scheme=scheme)
            step = self.spec.step or min(step, self._crossing(pace))
            if step < 100 * SIMULTANEOUS * self.spec.duration:
                raise verdicts.stalled(self.case, course.time)
            leg = self._timetable.leg(course.time, step, self._leg_length(pace, step), lag)
            if self.twins.main.stepper.spectral:
                # A drive that the steps follow can pump the faintest wave that they hold.
                fully = self.spec.step or self.equation.protocol.varies
                pace = pacer.with_room_used(pace, leg, 0.0 if fully else capped / _AMPLE)
            rows, frame, seen, difference = self._attempt(leg, pace)
            rise = difference - course.errors.difference
            if self.spec.step:
                self._require_stable(leg, pace, seen, difference)
            elif not (seen.is_finite and math.isfinite(difference)):
                self._take_back(shorter=leg.longest_step / 4)
                continue
            axes, holds = self._better_axes(leg, pace, seen)
            # A witness that has erred a little has only made the estimate safer.
            if axes != self.twins.main.space.axes or not (holds or rise < _SLIGHT * accuracy):
                self._take_back()
                self._move(axes, seen)
                continue
            if self.twins.main.stepper.spectral and seen.above_energy(pace.cap) > 2 * capped:
                raised = max(seen.energy_holding(capped), 1.2 * pace.cap)
                self._take_back()
                continue
            if doubted is not None and rise > doubted / 2:
                course.jump = 2 * rise
            elif not self.spec.step and rise > max(
                _JUMP * accuracy, course.errors.worst, course.jump
            ):
                doubted = rise
                self._take_back(shorter=leg.longest_step / 2)
                continue
            break
        self.frame, self.seen = frame, seen
        course.time, course.steps = leg.end, course.steps + leg.steps
        course.stride.legs_to_trial -= 1
        course.leg = min(2 * course.leg, self._longest_leg(pace))
        self._account(difference, pace.cap, leg.end - leg.begin)
        if not holds and course.time < self.spec.duration:
            self._move(axes, seen)
        return leg, [row | {"error_estimate": self.estimate} for row in rows]

    def require_no_collapse(self) -> None:
        course, seen = self.course, self.seen
        squeezing = seen.peak / course.peak
        suspect = _SUSPECT if self.twins.main.space.grid.points > _DEAR else _SQUEEZED
        if squeezing > suspect and self.equation.until(course.time).model.can_collapse:
            course.collapsing = not self.effort.survives
            if squeezing > _SQUEEZED and seen.tails.max() > _OUTRUN:
                given = self.case.grid.points is not None
                raise verdicts.collapse(self.case, course.time, squeezing, given)

    def _planes(self) -> tuple[float | None, ...]:
        """A grid or a force that once breaks a symmetry has ended it."""
        course = self.course
        for track in self.twins.tracks:
            if not isinstance(track.stepper, Split):
                course.planes = []
            elif any(plane is not None for plane in course.planes):
                course.planes = track.stepper.even_forces(course.planes, course.time, self.frame)
        return tuple(course.planes)

    def _least_cap(self) -> float:
        """Above all waves that the mean field can make grow, from however faint a seed."""
        if self.course.collapsing:  # which drives waves up faster than a cap could follow
            return self.seen.highest
        model = self.equation.until(self.course.time).model
        return _SEEDED * stiffness(model, self.seen.peak) * self.twins.main.space.masses.max()

    def _longest_leg(self, pace: Pace) -> int:
        stages = np.clip(_LEG_POINTS / self.twins.main.space.grid.points, *_LEG_STAGES)
        return _SHORTEST_LEG * max(1, round(stages / (_SHORTEST_LEG * pace.scheme.stages)))

    def _crossing(self, pace: Pace) -> float:
        """For how long no wave can cross the edges of the box unseen."""
        space, time = self.twins.main.space, math.inf
        speed = math.sqrt(2 * pace.cap) / space.masses.min()
        for a, axis in enumerate(space.axes):
            if self.equation.boundary[a] != "periodic" and not self.choice.is_trap[a]:
                time = min(time, 3 * EDGE * axis.width * pace.frame.stretch[a] / speed)
        return time

    def _leg_length(self, pace: Pace, step: float) -> int:
        time = min(self._crossing(pace), pace.frame.horizon)
        return _SHORTEST_LEG * max(1, int(min(self.course.leg, time / step) / _SHORTEST_LEG))

    def _attempt(self, leg: Leg, pace: Pace) -> tuple[list[Row], Frame, Survey, float]:
        (main, witness), rows = self.twins.tracks, []
        main.save()
        witness.save()
        try:
            for piece in leg.pieces:
                self._poll()
                main.stepper.advance(main.u, piece.begin, piece.end, piece.steps, pace)
                if not self.equation.protocol.is_lossy and (piece.row or piece.end == leg.end):
                    main.space.normalise(main.u, self.course.particles)  # against rounding's drift
                if piece.row:
                    rows.append(self._observe(piece.end))
            self._poll()
            witness.stepper.advance(
                witness.u, leg.begin, leg.end, leg.witness_steps, pace.of_witness
            )
            if not self.equation.protocol.is_lossy:
                witness.space.normalise(witness.u, self.course.particles)
            frame = self._steer(leg.end) if any(self.course.free) else self.frame
            seen = self._survey(frame)
            return rows, frame, seen, self.twins.difference() / seen.size
        except BaseException:
            self._take_back()
            raise

    def _take_back(self, shorter: float | None = None) -> None:
        for track in self.twins.tracks:
            track.restore()
        self.course.leg, stride = _SHORTEST_LEG, self.course.stride
        if shorter is not None:
            stride.allowed[stride.scheme], stride.legs_to_trial = shorter, 2

    def _observe(self, t: float) -> Row:
        main = self.twins.main
        return observe(main.stepper, main.u, t, self.frame.at(t), self.case.gas.mixture)

    def _survey(self, frame: Frame) -> Survey:
        least = _REMNANT * math.sqrt(sum(self.course.particles))
        return survey(self.twins.main.space, self.twins.main.u, frame, least)

    def _steer(self, t: float) -> Frame:
        main, course = self.twins.main, self.course
        assert isinstance(main.stepper, Split)
        frame = steered(main.stepper, main.u, t, self.frame, course.free, course.spreads)
        for track in self.twins.tracks:
            reframe(track.space, track.u, self.frame.at(t), frame)
        return frame

    def _stable_step(self, pace: Pace, seen: Survey) -> float:
        main = self.twins.main
        return main.stepper.stable_step(main.u, self.course.time, pace, seen)

    def _require_stable(self, leg: Leg, pace: Pace, seen: Survey, difference: float) -> None:
        finite = seen.is_finite and math.isfinite(difference)
        if finite and difference < _UNSTABLE:
            return
        stable = self._stable_step(pace, self.seen)
        if not finite or (leg.longest_step > stable and not self.course.collapsing):
            self._take_back()
            raise verdicts.unstable(self.case, leg.end)

    def _better_axes(self, leg: Leg, pace: Pace, seen: Survey) -> tuple[Axes, bool]:
        """Those that the leg needed; and whether the witness's grid has held it."""
        regridder, accuracy, twins = self._regridder, self._grid_accuracy, self.twins
        old, witness, axes = twins.main.space.axes, twins.witness.space.axes, twins.main.space.axes
        if twins.main.stepper.forces.has_jumps:
            self.choice.allow_for_jumps()
        # A finer grid would only feed the waves that too long a step has made.
        if not self.spec.step or leg.longest_step <= self._stable_step(pace, seen):
            axes = regridder.better(
                old, seen, accuracy, leg.begin, collapsing=self.course.collapsing
            )
        ended = regridder.with_ends(axes, seen, accuracy, self.equation.rotates)
        axes = tuple(
            new if axis.boundary == "periodic" and not free else axis
            for axis, new, free in zip(axes, ended, self.course.free, strict=True)
        )
        least, spectral = min(accuracy, self._step_accuracy), twins.main.stepper.spectral
        return axes, regridder.holds(old, witness, seen, least, spectral)

    def _move(self, axes: Axes, ahead: Survey) -> None:
        """`ahead` tells what the field will need, as seen on the present grid."""
        old, course = self.twins, self.course
        accuracy = min(self._grid_accuracy, self._step_accuracy)
        spectral = is_split(self.equation, axes, course.order)
        witness = self._regridder.for_witness(
            axes, self.seen.with_waves_of(ahead), accuracy / 1.5, spectral
        )
        self.twins = old.regridded(axes, witness)
        old.destroy()
        if not self.equation.protocol.is_lossy:
            self.twins.normalise(course.particles)
        self.seen, course.stride.legs_to_trial = self._survey(self.frame), 0

    def _account(self, difference: float, cap: float, duration: float) -> None:
        course, seen, main = self.course, self.seen, self.twins.main
        errors, ends = course.errors, np.array(self.equation.boundary) != "periodic"
        edges = np.hypot(*seen.edges.T) * ends * ~np.array(self.choice.is_trap)
        is_open = np.array([axis.boundary == "periodic" for axis in main.space.axes])
        errors.difference, errors.worst = difference, max(errors.worst, difference)
        errors.edge = max(errors.edge, float((edges * is_open).max()))
        errors.wall = max(errors.wall, float((edges * ~is_open).max()))
        errors.tail = max(errors.tail, float(seen.tails.max()))
        if main.stepper.spectral:
            errors.capped = max(errors.capped, seen.above_energy(cap))
        errors.local += course.stride.local_error * duration
        errors.used = course.stride.used
        course.walls.see(edges, course.time)
        course.tails.see(seen.tails, course.time)
        strain = max(course.walls.highest, errors.tail, self.spec.accuracy / 100)
        errors.remember(course.time, self.spec.duration, strain)
