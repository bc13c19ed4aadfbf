"""The next grid of a case that leaves the choice to parsob."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from parsob.ground import free
from parsob.ground.autogrid.first_grid import mesh_around, unexplored
from parsob.ground.autogrid.holds import leak
from parsob.ground.checks.accuracy import Errors
from parsob.ground.forecast import working_bytes
from parsob.ground.run import Run
from parsob.mesh import Mesh
from parsob.model.spin_forms import level_shifts
from parsob.runtime.collective import on_root

_MOST_GRIDS = 14
_BOX_SHARE, _AIM = 0.2, 0.4  # of the goal: what the box may take, and what a new grid aims at
_BESIDE_FIXED = 0.3  # of an error that no grid can lower: a grid's error below this gains nothing
_SURELY = 1.3  # times what is allowed: a second solve seldom lowers an estimate by more
_LEAST_FACTOR = 1.15  # by which an axis is refined, if at all: less would not repay a solve
_STRIDE = 64  # the most by which the points grow at once: that grid tells how fast the error falls
# And along one axis, by dimension, where the error comes from V. It may be about to vanish, as a
# narrow bump is resolved.
_STRIDE_IF_ROUGH = {1: 8.0, 2: 2.0, 3: 1.7}
# The most points where the error falls slowly. They take some seconds on the cores of a laptop.
_MOST_WITH_STEPS, _MOST_IF_ROUGH, _LAPTOP = 750_000, 2**22, 4
_SLOW = 2.5  # an order of convergence below which V has a kink, or is as good as a step
_WORTH_A_SOLVE = 1.5  # times the points, where a limit allows no more
_MOST_LEAKS = 4  # boxes, each three times as wide, in which a weakly bound gas may yet settle
_MOST_GROWTH = 20  # times its first width: a box that is still too small will always be
_FAR_PAST_PLAN, _NOTICEABLE = 4, 2e8  # times the points last foreseen; and bytes


class Refinement:
    def __init__(self, run: Run) -> None:
        self.run, self.case = run, run.case
        self.shortfall: str | None = None  # why the accuracy was not met
        self._spikes, self._leaks, self._explored = 0, 0, False
        self._tried: list[tuple[np.ndarray, np.ndarray]] = []
        self._glanced = False
        self._foreseen = math.prod(run.space.mesh.points)

    def surely_falls_short(self, errors: Errors) -> bool:
        """By so much that no second solve need confirm it."""
        return errors.total - errors.fixed > _SURELY * max(self._allowed(errors), errors.fixed)

    def _allowed(self, errors: Errors) -> float:
        return max(self.case.grid.accuracy * errors.scale, errors.noise.floor)

    def next_mesh(self, errors: Errors) -> Mesh | None:
        """None once the accuracy is met, or cannot be."""
        mesh, self.shortfall = self.run.space.mesh, None
        allowed = self._allowed(errors)
        if errors.total <= allowed:
            return None
        self._require_settling(errors)
        spills = self._spills(errors)
        fixed = errors.fixed + spills
        goal = max(allowed - fixed, _BESIDE_FIXED * fixed, 2 * errors.tolerance)
        spacing, reached = self._spacing(errors, goal)
        box = self._box(errors, _BOX_SHARE * reached, leaks=not spills)
        wanted = mesh_around(self.case, box, spacing)
        # Rounding alone adds no points.
        same = np.array_equal(box, mesh.box) and np.array_equal(spacing, mesh.spacing)
        if same or wanted == mesh or len(self._tried) >= _MOST_GRIDS:
            self.shortfall = self.shortfall or self._obstacle(errors, allowed)
            return None
        return self._affordable(wanted)

    def with_missed_well(self, mu: np.ndarray) -> Mesh | None:
        """A gas that never meets a face cannot tell of a better well beyond it, but V can."""
        run = self.run
        if self.case.grid.half_width is not None or self._explored:
            return None
        self._explored = True
        box = on_root(run.comm, unexplored, self.case, run.space.mesh, mu)
        if box is None:
            return None
        return mesh_around(self.case, box, np.array(run.space.mesh.spacing))

    def after_spike(self, *, collapsed: bool) -> Mesh | None:
        """A cloud near collapse is narrower than V suggests. A collapse gets two closer looks."""
        mesh = self.run.space.mesh
        self._spikes += 1
        if (collapsed and self._spikes > 2) or self.case.grid.points is not None:
            return None
        wanted = mesh_around(self.case, mesh.box, np.array(mesh.spacing) / 2)
        too_many = math.prod(wanted.points) > _MOST_IF_ROUGH
        return None if too_many or self.run.too_large(wanted) else wanted

    def announce(self, mesh: Mesh) -> None:
        """Says so, before a grid far outgrows what --dry-run or the last such note foresaw."""
        ranks, points = self.run.comm.size, math.prod(mesh.points)
        need = ranks * working_bytes(self.case, mesh, ranks)
        if points > _FAR_PAST_PLAN * self._foreseen and need > _NOTICEABLE:
            self.run.journal.note(
                f"the grid is about to grow to {' × '.join(map(str, mesh.points))} points, "
                f"{points / self._foreseen:.0f} times what was planned, and up to "
                f"{need / 1e9:.2g} GB. To keep it smaller, raise grid.accuracy or give grid.points"
            )
            self._foreseen = points

    def warnings(self, errors: Errors) -> list[str]:
        if self.shortfall is None or errors.total <= self._allowed(errors):
            return []
        return [
            f"The error estimate is {errors.total / errors.scale:.1e} of the energy scale, short "
            f"of grid.accuracy = {self.case.grid.accuracy:g}: {self.shortfall}"
        ]

    @property
    def _rough_keys(self) -> str:
        model = self.run.model
        field = "spin.field" * bool(level_shifts(model))
        return " or ".join(filter(None, ["trap.potential", model.varying_key, field]))

    def _obstacle(self, errors: Errors, allowed: float) -> str:
        if errors.tunnelling > errors.total / 2:
            return "the well is too shallow for it. Deepen the trap, or raise grid.accuracy."
        if sum(face.error for face in errors.faces if face.ends_table) > errors.total / 2:
            return "the table is too short for it. Extend trap.file, or raise grid.accuracy."
        if errors.box > errors.total / 2:
            return "the box is too small for it. Raise grid.half_width, or grid.accuracy."
        if errors.tolerance > max(allowed / 2, errors.total / 5):
            return "the residual is too large for it. Lower solver.tolerance."
        if self.case.grid.points is not None:
            return "grid.points is too small for it. Raise it, or leave it out."
        keys = self._rough_keys
        return f"a finer grid would gain too little. Smooth {keys}, or raise grid.accuracy."

    def _affordable(self, wanted: Mesh) -> Mesh | None:
        """The finest on the way to it that fits in memory."""
        now, least = self.run.space.mesh, math.prod(self.run.space.mesh.points) * _WORTH_A_SOLVE
        while reason := self.run.too_large(wanted):
            advice = "Use more nodes, or raise grid.accuracy."
            self.shortfall = self.shortfall or f"{reason.split(';')[0]}. {advice}"
            spacing = np.minimum(np.array(wanted.spacing) * _LEAST_FACTOR, now.spacing)
            coarser = mesh_around(self.case, wanted.box, spacing)
            if not least < math.prod(coarser.points) < math.prod(wanted.points):
                return None
            wanted = coarser
        return wanted

    def _require_settling(self, errors: Errors) -> None:
        """A gas that presses on every box, however large, does not bind."""
        grown = np.divide(self.run.space.mesh.half_width, self.run.site.mesh.half_width)
        for face in errors.faces:
            pressed = face.role == "cut" and face.error > errors.scale / 10
            if pressed and grown[face.axis] > _MOST_GROWTH:
                raise leak(face.axis, face.side)

    def _spills(self, errors: Errors) -> float:
        """The error from faces over which the gas would pour however far out they were."""
        leaks = [face for face in errors.faces if face.role == "leak" and not face.fixed]
        # A small box may be all that lifts a weakly bound gas above the rim.
        hopeful = all(face.excess < errors.box for face in leaks) and self._leaks < _MOST_LEAKS
        roomy = math.prod(self.run.space.mesh.points) * 3**self.case.grid.dimension < 2**24
        if hopeful and roomy:
            self._leaks += bool(leaks)
            return 0.0
        return sum(face.error for face in leaks)

    def _box(self, errors: Errors, allowed: float, *, leaks: bool) -> np.ndarray:
        mesh = self.run.space.mesh
        half, roles = np.array(mesh.half_width), ("cut", "leak")[: 1 + leaks]
        growth = np.zeros((len(half), 2))
        faces = [face for face in errors.faces if face.role in roles and not face.fixed]
        if sum(face.error for face in faces) > allowed:
            each = allowed / (2 * growth.size)
            for face in (face for face in faces if face.error > each):
                further = 1.1 * face.length * math.log(face.error / each)
                least, place = min(0.1 * half[face.axis], 2 * mesh.spacing[face.axis]), face.place
                growth[place] = max(growth[place], np.clip(further, least, 2 * half[face.axis]))
        if free.is_one_lump(self.run):  # which has no side of its own
            is_round = free.is_free(self.run) and self.run.model.long_range is None
            growth[:] = growth.max(axis=None if is_round else 1, keepdims=True)
        return mesh.box + growth * [-1, 1]

    def _spacing(self, errors: Errors, goal: float) -> tuple[np.ndarray, float]:
        """The next one, and the error that it is to stay below."""
        mesh, error = self.run.space.mesh, _pooled(errors)
        spacing, points = np.array(mesh.spacing), math.prod(mesh.points)
        # The order comes from like estimates: the last one may have had no second solve.
        like = (
            _pooled(replace(errors, cloud=errors.cloud / errors.response))
            if self._glanced
            else error
        )
        order = self._orders(errors, like, spacing)
        self._tried.append((spacing, error))
        self._glanced = errors.provisional
        loose = min(errors.box - errors.fixed_box, _BOX_SHARE * goal)
        if self.case.grid.points is not None or error.sum() <= goal - loose:
            return spacing, goal
        rough = errors.potential.sum() + errors.steps.sum() > errors.cloud.sum() / 4
        # A cloud that V's features have dented is misjudged too, until they are resolved.
        unresolved = errors.potential > errors.grid / 10
        longest = np.where(unresolved, _STRIDE_IF_ROUGH[len(error)], np.inf)
        longest = np.minimum(longest, np.maximum(spacing / self._finest(errors), 1))
        room = self._most_points(errors, order) / points if rough else math.inf

        def factors(aim: float) -> np.ndarray:
            factor = np.maximum(error * len(error) / (_AIM * aim), 1) ** (1 / order)
            factor = np.where(factor > 1, np.maximum(factor, _LEAST_FACTOR), 1)
            return np.minimum(factor, longest)

        # Under a limit the aim does not depend on the accuracy, so more of it never gives less.
        aim = goal
        if room < _WORTH_A_SOLVE and factors(goal).prod() > room:
            aim = math.inf
        elif factors(goal).prod() > min(_STRIDE, room):
            aim = error.sum() * len(error) / _AIM
            while factors(aim / 1.1).prod() <= min(_STRIDE, room):
                aim /= 1.1
        if aim > goal and room <= _STRIDE:
            self.shortfall = (
                f"{self._rough_keys} is not smooth, so each further digit takes many times the "
                "points. Raise grid.accuracy, or give more grid.points than these."
            )
        return spacing / factors(aim), min(aim, error.sum())

    def _most_points(self, errors: Errors, order: np.ndarray) -> float:
        machine = max(self.run.comm.size / _LAPTOP, 1)
        if errors.steps.sum() > errors.potential.sum():
            return max(_MOST_WITH_STEPS * machine, 2 * math.prod(self.run.site.mesh.points))
        slow = len(self._tried) > 1 and order[errors.potential.argmax()] < _SLOW
        return _MOST_IF_ROUGH * machine if slow else math.inf

    def _orders(self, errors: Errors, error: np.ndarray, spacing: np.ndarray) -> np.ndarray:
        """At which each axis's error is expected to fall: as last seen, within reason."""
        stencil = 2 if self.case.grid.scheme == "paper" else self.case.grid.order
        kind = np.argmax([errors.cloud / 4, errors.steps, errors.potential], axis=0)
        # Coarse grids do not reach the stencil's order. A rounded step gives the third, until what
        # the grid misses of it gives the first, as other roughness does.
        order = np.array([min(stencil, 9.0), min(stencil, 3.0), 1.5])[kind]
        least = np.array([min(stencil, 4.0), 1.0, 1.0])[kind]
        most = np.array([stencil, 4.0, stencil])[kind]
        for earlier_spacing, earlier in self._tried[-1:]:
            finer = (earlier_spacing > 1.1 * spacing) & (earlier > 0) & (error > 0)
            gain, factor = earlier[finer] / error[finer], (earlier_spacing / spacing)[finer]
            order[finer] = np.clip(np.log(gain) / np.log(factor), least[finer], most[finer])
        return np.where(_stepped(errors), order[_stepped(errors)].min(initial=np.inf), order)

    def _finest(self, errors: Errors) -> float:
        """Below this spacing, rounding alone would keep the residual above the tolerance."""
        stiffness = self.case.solver.tolerance * errors.scale * min(self.case.gas.mass)
        return math.sqrt(2e-15 * self.case.grid.dimension / stiffness)


def _stepped(errors: Errors) -> np.ndarray:
    """The axes across which V's steps matter."""
    return errors.steps > max(errors.steps.max(), errors.grid.max() / 4) / 20


def _pooled(errors: Errors) -> np.ndarray:
    """By axis. Those across steps share theirs: uneven cells would round a curved step badly."""
    stepped = _stepped(errors)
    return np.where(stepped, errors.grid[stepped].sum() / max(stepped.sum(), 1), errors.grid)


def as_toml(mesh: Mesh) -> str:
    """Lines to paste under [grid]."""
    keys = {"points": mesh.points, "half_width": mesh.half_width, "center": mesh.center}
    return "\n".join(f"{key} = {list(value)}" for key, value in keys.items())
