"""The modes on one grid: where the eigensolver starts, and how far up the spectrum it goes."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from parsob.bogoliubov import may_be_saddle
from parsob.bogoliubov.descents import find_descents
from parsob.bogoliubov.linearised import Linearised
from parsob.bogoliubov.ritz import Ritz
from parsob.bogoliubov.shapes import carry_rows
from parsob.bogoliubov.subspace import Subspace, rows_needed
from parsob.bogoliubov.symmetries import Symmetries, normals_at_any_momentum, zero_modes
from parsob.case.modes import ModesSpec
from parsob.case.spec import Case
from parsob.grid.axis import Axes, unknowns
from parsob.grid.grid import Grid
from parsob.grid.owner import Owner
from parsob.ground.nested import carry, rungs
from parsob.ground.run import Run
from parsob.ground.window import has_windows, window
from parsob.minimise.iterate import Iterate
from parsob.minimise.schedule import Goal
from parsob.model.sampling import resample
from parsob.runtime.limits import memory_shortage

# A residual e of the state moves a soft mode by up to √e, so it is solved further than usual.
_POLISHED, _POLISH_STEPS = 1e-11, 60
_SOFT = 0.1  # of s: the least scale against which the frequencies' errors are measured
_FAITHFUL = 0.1  # of s: how well a coarser grid must show V, for its modes to be all the modes
_POINTS_PER_MODE = 100  # a grid with fewer gives too poor a start
_OVERTAKES = 3  # times the largest change of a frequency between grids: what another's might be
_SEEDS = 4096  # more than the rows of any block, so that no noise comes twice
_HEADROOM = 1.25  # on a coarse grid's highest frequency
# How well grids that only help are solved: the coarsest, relative to the frequencies; the next
# ones and the one that checks the result, relative to the change that they bring; and all of them.
_FIRST_GRID, _NEXT_CHANGE, _OF_CHANGE, _ROUGHEST = 1e-5, 1e-4, 0.1, 1e-3
_SURVEYED, _SURVEY_TOLERANCE = 96, 1e-6  # modes searched for an instability beyond those wanted


class Shortfall(Exception):
    """The modes cannot be had, for the reason given. The state itself stands."""


class Start(NamedTuple):
    grid: Grid
    rows: np.ndarray
    complete: bool  # no mode can be missing from them
    frequencies: np.ndarray | None = None


class Verdict(NamedTuple):
    stability: str
    growth_rate: float  # the largest seen, among the wanted modes or beyond them
    unsure_above: float | None = None  # modes of negative energy beyond this were not examined


def reference(frequencies: np.ndarray, scale: float) -> float:
    """What tolerances and accuracies of frequencies are relative to."""
    return max(float(abs(frequencies).max()), _SOFT * scale)


def polish(run: Run, state: Iterate) -> None:
    stiffest = sum(3 / axis.spacing**2 for axis in state.grid.axes) / state.energy.mass.min()
    tolerance = max(_POLISHED, 1e-15 * stiffest / state.scale)
    run.minimise(state, Goal(tolerance, finest=False, most_steps=_POLISH_STEPS, silent=True))
    state.evaluate()


@dataclass
class Eigensolver:
    run: Run
    spec: ModesSpec
    symmetries: Symmetries
    report: Callable[[Subspace], None]  # after every step; it may raise, to stop
    descents: int = 0
    coarser: np.ndarray | None = None  # the frequencies at twice the spacing, if they were found
    main: Subspace | None = None  # that of the result, once it is under way
    _down: np.ndarray | None = None  # a saddle's descents, while they are needed

    def subspace(self, problem: Linearised, count: int) -> Subspace:
        if reason := self.too_large(problem.grid.points, count):
            raise Shortfall(
                f"{count} modes on {problem.grid.points} points {reason}. A lower modes.count "
                "needs less."
            )
        return Subspace(problem, zero_modes(problem, self.symmetries)[1], count, self.descents)

    def too_large(self, points: int, count: int) -> str | None:
        model = self.run.model
        rows = rows_needed(count, 1 + model.is_complex, self.descents) + 2 * count
        return memory_shortage(
            self.run.comm, 16 * rows * model.wave_functions * points / self.run.comm.size
        )

    def lowest(self, problem: Linearised, start: Start | None) -> Subspace:
        """On the problem's grid, or on the window of it that the modes can reach."""
        count, run = self.spec.count, self.run
        if count > (available := problem.grid.points * problem.waves - self.symmetries.modes):
            raise Shortfall(
                f"This grid has only {available} modes. Lower modes.count, or raise grid.points."
            )
        if start is None and _is_plain(run.case):
            start, axes = self._from_coarser_grids(problem)
            if axes != problem.grid.axes:
                problem = self._carried(run, problem.state, axes)
        if may_be_saddle(run.case):
            self._down = self._descents(problem, zero_modes(problem, self.symmetries)[1])
            squares = problem.grid.sum(np.einsum("srp,srp->sr", self._down, self._down))
            self.descents = int(np.count_nonzero(squares))
        self.main = space = self.subspace(problem, count)
        self._solve_surely(space, start, self.spec.tolerance)
        self._down = None
        return space

    def on_other_grid(
        self, work: Owner, source: Subspace, axes: Axes, order: int, tolerance: float
    ) -> Subspace:
        """The same modes, well enough to tell their change. `work` keeps what they need."""
        problem = self._carried(work, source.problem.state, axes, order)
        space = self.subspace(problem, source.count)
        start = Start(source.problem.grid, source.rows, True, source.found.frequencies)
        self._solve(space, start, tolerance, _OF_CHANGE)
        return space

    def verdict(self, space: Subspace, *, survey: bool) -> Verdict:
        """Each direction in which the energy falls belongs to a mode that grows, or to one whose
        energy is negative. Once all are accounted for, no higher mode can be unstable.
        """
        problem = space.problem
        most = min(_SURVEYED, problem.grid.points * problem.waves - self.symmetries.modes)
        while True:
            found, count = space.found, space.count
            frequencies = found.frequencies[:count]
            if growth := float(abs(frequencies.imag).max()):
                return Verdict("dynamically unstable", growth)
            if not found.descents:
                falls = self._has_negative_mass(problem)
                return Verdict("energetically unstable" if falls else "stable", 0.0)
            if 2 * (found.signs[:count] < 0).sum() >= found.descents:
                return Verdict("energetically unstable", 0.0)
            last = int(np.flatnonzero(found.signs < 1).max(initial=0)) + 1
            more = min(last if last > count else 2 * count + 4, most)
            if not survey or more <= count or self.too_large(problem.grid.points, more):
                return Verdict("energetically unstable", 0.0, float(abs(frequencies).max()))
            start = Start(problem.grid, space.rows, False)
            space = self.subspace(problem, more)
            self._solve(space, start, _SURVEY_TOLERANCE)

    def _solve_surely(
        self, space: Subspace, start: Start | None, tolerance: float, of_change: float = 0.0
    ) -> None:
        """Looks again from noise for as long as the start may have hidden a mode."""
        grid, last = space.problem.grid, None
        while True:
            if self._down is not None:
                carry_rows(grid, self._down, space)
            given = self._begin(space, start)
            carried = space.newest(given) if start and not start.complete else None
            self._converge(space, start, tolerance, of_change)
            now = abs(space.found.frequencies[: space.count])
            slack = max(tolerance, 0.1 * self.run.case.grid.accuracy) * now[-1]
            if start is None or (last is not None and all(last - now <= slack + 2 * space.error)):
                return
            if carried is not None:
                # If new modes have pushed some of the start's out, no noise was left to find more.
                if space.has_kept(carried):
                    return
            elif start.frequencies is not None:
                before = abs(start.frequencies)
                unseen = before[-1] - _OVERTAKES * abs(now - before[: space.count]).max()
                if unseen >= now[-1] - slack:
                    return
            del carried
            start, last = Start(grid, space.wanted_rows(), False, start.frequencies), now
            space.clear()

    def _solve(
        self, space: Subspace, start: Start, tolerance: float, of_change: float = 0.0
    ) -> None:
        self._begin(space, start)
        self._converge(space, start, tolerance, of_change)

    def _begin(self, space: Subspace, start: Start | None) -> int:
        """Returns how many of the start's rows it took. They are admitted last."""
        if not (start and start.complete):
            # Fresh noise holds every mode, and must itself converge to the first one not wanted.
            known = min(
                start.rows.shape[1] if start else 0, space.count * space.problem.rows_per_mode
            )
            space.add_noise(
                space.block - known, self.run.case.solver.seed + known + _SEEDS * space.steps
            )
        return carry_rows(start.grid, start.rows, space) if start else 0

    def _converge(
        self, space: Subspace, start: Start | None, tolerance: float, of_change: float
    ) -> None:
        """To `tolerance`, or to that share of the frequencies' change since the start."""

        def allowed(found: Ritz) -> float:
            frequencies, change = found.frequencies[: space.count], 0.0
            if start and start.frequencies is not None:
                change = abs(abs(frequencies) - abs(start.frequencies[: len(frequencies)])).max()
            size = reference(frequencies, space.problem.state.scale)
            return max(tolerance * size, min(of_change * change, _ROUGHEST * size))

        if not space.converge(allowed, self.spec.max_steps, self.report):
            raise Shortfall(
                f"The modes reached modes.max_steps = {self.spec.max_steps} with an error of "
                f"{space.error:.1e}. Raise modes.max_steps or modes.tolerance; --resume goes on "
                "from this result."
            )

    def _has_negative_mass(self, problem: Linearised) -> bool:
        """A free dark soliton loses energy as it gathers speed, and that is a zero mode's doing."""
        if not may_be_saddle(self.run.case):
            return False
        normals = normals_at_any_momentum(problem, self.symmetries)
        return normals is not None and self._descents(problem, normals).shape[1] > 0

    def _descents(self, problem: Linearised, normals: np.ndarray) -> np.ndarray:
        journal = self.run.journal
        rows = find_descents(problem, normals, journal.should_stop)
        journal.poll()
        if rows is None:
            raise Shortfall("SLEPc did not find the directions in which this state's energy falls.")
        return rows

    def _carried(self, work: Owner, state: Iterate, axes: Axes, order: int = 0) -> Linearised:
        other = work.keep(carry(self.run, state, self.run.space.grid(axes), order))
        polish(self.run, other)
        return work.keep(Linearised(other))

    def _from_coarser_grids(self, problem: Linearised) -> tuple[Start | None, Axes]:
        """A start for the problem's grid, and the window of that grid that the modes need."""
        start, highest, whole = None, np.inf, problem.grid.axes
        for axes in rungs(whole, self.run.model.wavenumbers)[:-1]:
            if unknowns(axes) < _POINTS_PER_MODE * self.spec.count:
                continue
            with Owner() as work, suppress(Shortfall):
                coarse = self._carried(work, problem.state, self._window(problem, axes, highest))
                space = self.subspace(coarse, self.spec.count)
                tolerance = self.spec.tolerance if start else max(self.spec.tolerance, _FIRST_GRID)
                self._solve_surely(space, start, tolerance, _NEXT_CHANGE)
                frequencies, highest = space.found.frequencies, float(space.found.sizes.max())
                if all(a.cells < b.cells for a, b in zip(axes, whole, strict=True)):
                    self.coarser = frequencies
                complete = _shows(coarse, problem, highest)
                rows = space.rows.copy() if complete else space.wanted_rows()
                start = Start(coarse.grid, rows, complete, frequencies)
        return start, self._window(problem, whole, highest)

    def _window(self, problem: Linearised, axes: Axes, frequency: float) -> Axes:
        """Beyond the cloud a mode decays as an atom of the energy mu + ω would."""
        state, target = problem.state, self.run.space.target
        if frequency == np.inf or not has_windows(self.run.case):
            return axes
        level, mass = (state.mu + _HEADROOM * frequency)[:, None], state.energy.mass[:, None]
        barriers = [(2 * mass * (valley - level)).min(axis=0) for valley in target.valleys]
        # A wall moves a frequency by the square of the amplitude that it cuts off.
        return window(axes, target.grid.axes, barriers, 0.1 * math.sqrt(self.spec.tolerance))


def _is_plain(case: Case) -> bool:
    """Short waves are all fast, so a coarse grid hides no roton, and V bounds a mode's reach."""
    return case.model.is_convex and case.model.stays_within_trap and not may_be_saddle(case)


def _shows(coarse: Linearised, fine: Linearised, frequency: float) -> bool:
    """Whether the coarse grid has missed no well or barrier that such a mode could reach."""
    state = fine.state
    seen, true = resample(coarse.state.energy.potential, fine.grid), state.energy.potential
    wrong = np.zeros(1)
    for c, mu in enumerate(state.mu):
        error = abs(seen.values[c] + (seen.minimum[c] - true.minimum[c]) - true.values[c])
        wrong[0] = max(wrong[0], error[true.values[c] < mu + frequency].max(initial=0))
    return bool(fine.grid.max(wrong)[0] < _FAITHFUL * (state.scale + frequency))
