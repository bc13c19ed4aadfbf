"""The field at t = 0, on whatever grid the motion asks for."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from mpi4py import MPI

from parsob.bogoliubov.excite import excited
from parsob.case.spec import Case
from parsob.dynamics.space import EXACT, Space, interpolated, mesh_of
from parsob.dynamics.start_box import mesh_for
from parsob.errors import InputError
from parsob.grid.axis import Axes, axes_of
from parsob.grid.storage import from_stored
from parsob.ground.find import find_ground_state
from parsob.ground.journal import Journal
from parsob.ground.stationary import with_field
from parsob.inputs.types import Function
from parsob.minimise.iterate import Iterate
from parsob.model.discretisation import Discretisation
from parsob.model.functional import WIDEST
from parsob.model.sampling import require_finite
from parsob.observables.summary import describe
from parsob.runtime.blocks import HeldField, nothing
from parsob.runtime.collective import on_root, together
from parsob.solution import Checkpoint, Field, Solution, Step, StoredField, Watcher

_SAME_STATE = 0.03  # a state solved again that differs by more has slid to another one
_RESIDUAL = 1e-3  # of the accuracy: soft modes make the field's error larger than its residual


class Stopped(Exception):
    """Unwinds all ranks from where they agreed to stop."""


class Start:
    """A start of the user's: formulas, or a stored field."""

    order = EXACT  # of the derivatives with which it should move
    error = 0.0  # that it has to begin with

    def __init__(
        self, case: Case, comm: MPI.Comm, source: Sequence[Function] | StoredField
    ) -> None:
        self.case, self.comm, self._source = case, comm, source
        if isinstance(source, Sequence):
            self.axes = axes_of(on_root(comm, mesh_for, case, source))
            return
        found = len(source.mesh.points), len(source.read(nothing(source.mesh.points)))
        if found != (wanted := (case.grid.dimension, case.model.wave_functions)):
            raise InputError(
                "evolve.start: that is a {}D field with {} component(s); ".format(*found)
                + "expected a {}D one with {}, as in this case".format(*wanted)
            )
        self.axes = axes_of(mesh_for(case, source.mesh))

    def sharpen(self, space: Space) -> bool:
        """Makes itself as good as this grid allows. Whether that has changed it."""
        return False

    def plain(self, space: Space) -> np.ndarray:
        """Before anything is done to it."""
        if isinstance(self._source, Sequence):
            u = space.empty()
            u[...] = 1
            _multiply(space, u, self._source, "evolve.start")
        else:
            u = interpolated(self._source, space)
        norms = space.norms(u).reshape(self.case.model.components, -1).sum(axis=1)
        if not np.all((norms > 0) & np.isfinite(norms)):
            raise InputError(
                "evolve.start: it is zero on the whole grid, or too large to square; "
                "expected a field that can be scaled to gas.particles"
            )
        space.normalise(u, self.case.model.particles)
        return u

    def excite(self, space: Space, u: np.ndarray) -> None:
        """Only a solved state has modes."""

    def imprint(self, space: Space, u: np.ndarray) -> np.ndarray:
        assert self.case.evolve is not None
        if self.case.evolve.imprint:
            _multiply(space, u, self.case.evolve.imprint, "evolve.imprint")
            if not 0 < space.norms(u).sum() < math.inf:
                raise InputError("evolve.imprint: it leaves no atoms, or too many to count")
        return u

    def before_imprint(self, space: Space) -> np.ndarray:
        self.excite(space, u := self.plain(space))
        return u

    def on(self, space: Space) -> np.ndarray:
        return self.imprint(space, self.before_imprint(space))

    def described(self, space: Space, watcher: Watcher) -> Solution:
        """As the top level of the result has it."""
        case, terms = self.case, self.case.model.terms
        free = tuple(
            replace(spin, magnetization=None) if (spin := t.spinor()) else t for t in terms
        )
        model = replace(case.model, terms=free, complex_start=True)
        field = space.field(self.plain(space), case.grid.boundary)
        with Discretisation(model, self.comm, case.grid.order) as grids:
            grids.aim(field.mesh)
            state = grids.keep(Iterate(grids.energy(grids.target.grid)))
            from_stored(state.grid, HeldField(self.comm, field), state.u, 2)
            state.settle()
            journal = Journal(grids, watcher, None, case.gas.mixture)
            step = Step("start", field.mesh.points, state.energy_per_particle, state.residual)
            journal.history.append(step)
            return journal.solution(state, describe(state, "converged", mixture=case.gas.mixture))


class SolvedStart(Start):
    """A stationary state. It stays still only under the stencil, and on the grid, that found it."""

    def __init__(self, case: Case, comm: MPI.Comm, solution: Solution, watcher: Watcher) -> None:
        assert case.evolve is not None
        self.case, self.comm, self._watcher = case, comm, watcher
        self.axes: Axes = axes_of(solution.field.mesh)
        self._change: Field | None = None
        self._failed = False
        self._take(solution, case.grid.order)
        if mode := case.evolve.mode:
            psi, modes = solution.field, solution.groups["modes"]
            moved = excited(comm, psi, modes, mode, case.evolve.mode_amplitude)
            self._change = replace(psi, values=moved.values - psi.values)

    def _take(self, solution: Solution, order: int) -> None:
        summary = solution.summary
        self._field, self.order, self.summary = solution.field, order, summary
        self._source = HeldField(self.comm, solution.field)
        self.error = (summary["error_estimate"] or 0.0) / summary["scale"] + summary["residual"]

    def sharpen(self, space: Space) -> bool:
        case, mesh = self.case, mesh_of(space.axes, self.case.grid.boundary)
        if self._failed or (self.order == WIDEST and mesh == self._field.mesh):
            return False
        assert case.evolve is not None
        before = self.plain(space)
        guess = space.field(before, mesh.boundary)
        if not np.iscomplexobj(self._field.values):
            guess = replace(guess, values=guess.values.real.copy())
        tolerance = min(case.solver.tolerance, max(_RESIDUAL * case.evolve.accuracy, 1e-12))
        box = {"points": mesh.points, "half_width": mesh.half_width, "center": mesh.center}
        finer = replace(
            with_field(case, held := HeldField(self.comm, guess)),
            grid=replace(case.grid, order=WIDEST, **box),  # type: ignore[arg-type]
            solver=replace(case.solver, tolerance=tolerance, method="fast", start="auto"),
        )
        try:
            quiet = _Quiet(self._watcher.should_stop)
            found = find_ground_state(finer, self.comm, quiet, checkpoint=Checkpoint(held, [], {}))
        except InputError:  # such as a trap that was a Python function, or is not known so far out
            self._failed = True
            return False
        if found.summary["status"] == "interrupted":
            raise Stopped
        before -= interpolated(HeldField(self.comm, found.field), space)
        moved = math.sqrt(space.norms(before).sum() / sum(case.model.particles))
        self._failed = moved > _SAME_STATE or found.summary["residual"] > case.solver.tolerance
        if not self._failed:
            self._take(found, WIDEST)
        return not self._failed

    def excite(self, space: Space, u: np.ndarray) -> None:
        if self._change:
            u += interpolated(HeldField(self.comm, self._change), space)
            space.normalise(u, self.case.model.particles)


class _Quiet:
    """A watcher that only passes on the wish to stop."""

    def __init__(self, should_stop: Callable[[], bool]) -> None:
        self._should_stop = should_stop

    def should_stop(self) -> bool:
        return self._should_stop()

    def step(self, step: Step, snapshot: Any) -> None:
        pass

    def note(self, text: str) -> None:
        pass


def _multiply(space: Space, u: np.ndarray, functions: Sequence[Function], key: str) -> None:
    grid = space.grid
    with together(space.comm):
        for slab, local in grid.slabs():
            axes = grid.coordinates(slab)
            for wave, function in zip(u, functions, strict=True):
                values = function(axes)
                if not np.isfinite(values).all():  # 0/0 at a vortex's core, or the like
                    aside = [x + 1e-7 * a.spacing for x, a in zip(axes, space.axes, strict=True)]
                    nearby = function(aside)
                    removable = np.isnan(values) & (abs(nearby) < 1e3)
                    values = np.where(removable, nearby, values)
                    require_finite(f"{key}: it", values, axes)
                wave[local] *= values
