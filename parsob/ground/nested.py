"""Nested grids: each coarse solution is the start on the next finer grid."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from parsob.grid.axis import Axes, unknowns
from parsob.grid.cache import interpolate
from parsob.grid.grid import Grid
from parsob.grid.planes import scale_planes
from parsob.ground.long_range_mirrors import folds_all_axes
from parsob.ground.mirrors import even_axes, folded, keeps_symmetry
from parsob.ground.run import Run
from parsob.ground.window import has_windows, window
from parsob.minimise.iterate import Iterate
from parsob.minimise.schedule import Goal
from parsob.model.discretisation import event

COARSE = Goal(1e-4, finest=False, most_steps=2000)
# Convolutions make the steps on the finest grid dear, so the rung before it saves what it can.
_CLOSE = Goal(1e-7, finest=False, most_steps=2000)
_SMALL = {1: 5000, 2: 10000, 3: 40000}  # a smaller grid's solve is all overhead
_HALVED = 24  # cells: half of fewer would be less than the stencil's width
_RADIANS = 1.3  # of a wave's phase in a cell: more, and the stencil misjudges its energy


def rungs(axes: Axes, wavenumbers: np.ndarray | None = None) -> list[Axes]:
    """From the coarsest to `axes` itself. Each still carries waves of these wavenumbers."""
    waves = np.zeros(len(axes)) if wavenumbers is None else wavenumbers
    half = tuple(
        axis.divided((axis.cells + 1) // 2)
        if axis.cells >= _HALVED and 2 * axis.spacing * k <= _RADIANS
        else axis
        for axis, k in zip(axes, waves, strict=True)
    )
    if unknowns(axes) <= _SMALL[len(axes)] or half == axes:
        return [axes]
    return [*rungs(half, waves), axes]


def carry(
    run: Run, state: Iterate, grid: Grid, order: int = 0, taps: int = 12, softer: float = 1.0
) -> Iterate:
    """The same field on another grid. `softer` widens the rounding of steps."""
    finer = Iterate(run.space.energy(grid, order, softer))
    with event("Interpolate"):
        interpolate(state.grid, state.u, finer.grid, finer.u, taps)
    finer.mu = state.chemical_potential - finer.energy.potential.minimum
    finer.soft_matrix = state.soft_matrix
    finer.settle()
    return finer


def narrowed(run: Run, state: Iterate, axes: Axes, tolerance: float) -> Axes:
    """The window of `axes` that holds the cloud of `state`."""
    if not has_windows(run.case):
        return axes
    mu = state.chemical_potential - run.space.target.minimum
    if (far := state.energy.long_range) is not None:
        if any(axis.boundary == "periodic" for axis in axes):  # a wall would drop the images
            return axes
        mu = mu - far.lowest_field()
    mu, mass = (mu + 0.02 * state.measure.scale)[:, None], state.energy.mass[:, None]
    barriers = [(2 * mass * (valley - mu)).min(axis=0) for valley in run.space.target.valleys]
    return window(axes, run.space.target.grid.axes, barriers, tolerance)


def mirror_axes(run: Run) -> list[bool]:
    """Those of the result's grid of which half will do."""
    whole = run.space.target.grid.axes
    large = unknowns(whole) > _SMALL[len(whole)]
    folds = large and has_windows(run.case) and keeps_symmetry(run.case)
    return even_axes(run.space.target) if folds else [False] * len(whole)


class Ascent:
    """Climbs to the result's grid. `guess` fills a fresh start; `sound` vets a coarse result."""

    def __init__(
        self, run: Run, guess: Callable[[Iterate], None], sound: Callable[[Iterate], bool]
    ) -> None:
        self.run, self._profile, self._sound = run, guess, sound
        self._whole, self._even = run.space.target.grid.axes, mirror_axes(run)
        self._state: Iterate | None = None

    def climb(self, ladder: list[Axes], state: Iterate | None = None) -> Iterate:
        """Takes over `state`, and returns the start on the result's grid."""
        run, self._state = self.run, state
        if unknowns(self._whole) > _SMALL[len(self._whole)] and folds_all_axes(
            run, state, ladder[0]
        ):
            self._even = [True] * len(self._whole)
        for axes, goal in self._stages(ladder):
            state = self._enter(run.space.grid(axes, coarse=not goal.finest))
            run.minimise(state, goal)
            if not self._sound(state):
                self._state = None
        return self._enter(run.space.target.grid)

    def _stages(self, ladder: list[Axes]) -> Iterator[tuple[Axes, Goal]]:
        for axes, finer in zip(ladder, ladder[1:], strict=False):
            if any(self._even) and unknowns(folded(finer, finer, self._even)) <= _SMALL[len(axes)]:
                continue  # the next rung, folded, is small enough to start on
            goal = _CLOSE if axes == ladder[-2] and self.run.model.long_range else COARSE
            yield self._narrowed(axes, goal.tolerance), goal
        # With room to spare, so that the whole grid's residual is likely to pass as it is.
        tolerance = 0.7 * self.run.case.solver.tolerance
        if (axes := self._narrowed(self._whole, tolerance)) != self._whole:
            yield axes, Goal(tolerance)

    def _narrowed(self, axes: Axes, tolerance: float) -> Axes:
        part = axes if self._state is None else narrowed(self.run, self._state, axes, tolerance)
        return folded(part, axes, self._even)

    def _guess(self, state: Iterate) -> None:
        self._profile(state)
        scale_planes(state.grid, state.grid.view(state.u), 1)

    def _enter(self, grid: Grid) -> Iterate:
        run, coarse = self.run, self._state
        if coarse is not None and coarse.grid is grid:
            run.journal.current = coarse
            return coarse
        if coarse is None:
            state = run.iterate(grid)
            self._guess(state)
            state.settle()
        else:
            state = carry(run, coarse, grid)
            rise = state.energy_per_particle - coarse.energy_per_particle
            if max(rise, coarse.floor - state.floor) > 0.2 * coarse.scale:
                self._mend(state, coarse)
            coarse.destroy()
        self._state = run.keep(state)
        run.journal.report("start", state)
        return state

    def _mend(self, state: Iterate, coarse: Iterate) -> None:
        """The coarse grid misjudged V: a wall, a lattice, a thin barrier or a narrow well."""
        grid, parts = state.grid, state.grid.fields // self.run.model.components
        ceiling = 2 * coarse.scale + 1 / min(axis.spacing for axis in grid.axes) ** 2
        values = grid.view(state.u)
        for _, local in grid.slabs():
            height = state.energy.potential.values[(..., *local)].repeat(parts, axis=0) / ceiling
            values[(..., *local)] /= np.maximum(height, 1)
        state.settle()
        if self.run.model.is_convex:  # else a fresh guess would forget what the search has found
            state.try_change(lambda: self._guess(state))
