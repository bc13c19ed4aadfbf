"""From a converged state to its modes: solve, judge, and go on to a better grid if need be."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from mpi4py import MPI

from parsob.bogoliubov.errors import Errors, better_mesh, estimate
from parsob.bogoliubov.linearised import Linearised
from parsob.bogoliubov.names import name_modes
from parsob.bogoliubov.shapes import Shapes, as_group, shapes_of, stored_rows
from parsob.bogoliubov.spectrum import Eigensolver, Shortfall, Start, Verdict, polish
from parsob.bogoliubov.subspace import Subspace
from parsob.bogoliubov.symmetries import find_symmetries, zero_modes
from parsob.bogoliubov.warnings import warnings
from parsob.case.spec import Case
from parsob.grid.axis import axes_of
from parsob.grid.owner import Owner
from parsob.grid.storage import to_field
from parsob.grid.traffic import agreed
from parsob.ground.autogrid.first_grid import is_automatic, mesh_around
from parsob.ground.find import find_ground_state
from parsob.ground.journal import Interrupted
from parsob.ground.nested import carry
from parsob.ground.run import Run
from parsob.ground.starts import guesses
from parsob.ground.stationary import lost_branch, with_field
from parsob.mesh import Mesh
from parsob.minimise.iterate import Iterate
from parsob.runtime.blocks import HeldField
from parsob.solution import Checkpoint, Field, Group, Solution, Step, Watcher

_MOST_GRIDS = 10
_POINTS_PER_MODE = 3  # of the first automatic grid, at the least
_MOST_IDLE = 3  # resumed runs in a row that get no further, or a job would requeue itself for ever
_MODEST = 2**21  # points worth spending on an accuracy that the last grid brought little nearer


class _Stopped(Exception):
    """Unwinds all ranks from the step at which they agreed to stop."""


@dataclass
class _Attempt:
    """The modes on one grid."""

    summary: dict[str, Any]
    errors: Errors
    verdict: Verdict
    next_field: Field | None  # the state on a better grid


def find_modes(
    case: Case,
    comm: MPI.Comm,
    watcher: Watcher,
    solution: Solution,
    earlier: Group[Any] | None = None,
) -> Solution:
    """Collective. `earlier` holds modes to start from. Whatever happens, the state is kept."""
    case = with_field(case, HeldField(comm, solution.field))
    return _Search(case, comm, watcher, solution, earlier).finish()


def solve_again(case: Case, comm: MPI.Comm, watcher: Watcher, last: Solution) -> Solution:
    """Collective: the state from its own field, and on that field's grid, with no new search."""
    field = HeldField(comm, last.field)
    checkpoint = Checkpoint(field, last.history, _progress(last.summary))
    solution = find_ground_state(case, comm, watcher, start=field, checkpoint=checkpoint)
    told = [*lost_branch(last.summary), *solution.summary["warnings"]]
    solution.summary["warnings"] = list(dict.fromkeys(told))
    return solution


def _progress(summary: dict[str, Any]) -> dict[str, Any]:
    return {"search": summary["search"]} if "search" in summary else {}


class _Search:
    def __init__(
        self,
        case: Case,
        comm: MPI.Comm,
        watcher: Watcher,
        solution: Solution,
        earlier: Group[Any] | None,
    ) -> None:
        assert case.modes is not None
        self.case, self.spec, self.comm, self.watcher = case, case.modes, comm, watcher
        self.solution, self.modes = solution, earlier  # the best so far
        self._current: Callable[[], Group[Field]] | None = None  # better still, but unfinished
        self._tried: list[Errors] = []
        self._before = dict(earlier.notes) if earlier else {}
        self._error = math.inf  # the least that the eigensolver has reached on the present grid

    def finish(self) -> Solution:
        began = time.perf_counter()
        try:
            self._make_room()
            while (attempt := self._attempt()).next_field and self._move(attempt.next_field):
                pass
        except (_Stopped, Interrupted):
            if self._notes()["idle"] < _MOST_IDLE:
                return self._unfinished()
            return self._unfinished(
                "not converged",
                f"{_MOST_IDLE} resumed runs in a row were stopped before they got further with the "
                "modes. Raise solver.time_limit, or the job's; --resume goes on from this result.",
            )
        except Shortfall as shortfall:
            return self._unfinished("not converged", str(shortfall))
        seconds = agreed(self.comm, time.perf_counter() - began)
        summary = {**self.solution.summary, "modes": {**attempt.summary, "seconds": seconds}}
        told = warnings(
            self.case, self.solution.field.mesh, attempt.summary, attempt.errors, attempt.verdict
        )
        summary["warnings"] = [*summary["warnings"], *told]
        assert self.modes is not None
        groups = {**self.solution.groups, "modes": self.modes}
        return replace(self.solution, summary=summary, groups=groups)

    def _make_room(self) -> None:
        """An automatic grid that suits the state may not even have as many modes as are wanted."""
        mesh = self.solution.field.mesh
        lack = _POINTS_PER_MODE * self.spec.count / math.prod(mesh.points)
        if lack > 1 and self.case.grid.points is None:
            factor = lack ** (1 / len(mesh.points))
            with Run(self.case, self.comm, self.watcher, None) as run:
                finer = mesh_around(run.case, mesh.box, np.array(mesh.spacing) / factor)
                field = _on_mesh(run, self._state(run), finer)
            self._move(field)

    def _state(self, run: Run) -> Iterate:
        run.aim(self.solution.field.mesh)
        run.journal.current = state = run.keep(run.iterate(run.space.target.grid))
        guesses.stored(state, HeldField(self.comm, self.solution.field))
        state.settle()
        return state

    def _attempt(self) -> _Attempt:
        of_state = self.solution.summary
        with Run(self.case, self.comm, self.watcher, None) as run:
            state = self._state(run)
            polish(run, state)
            problem = run.keep(Linearised(state))
            symmetries = find_symmetries(problem, of_state["error_estimate"])

            def shapes_in(space: Subspace) -> Shapes:
                return shapes_of(space, zero_modes(space.problem, symmetries)[0])

            def report(space: Subspace) -> None:
                if space is solver.main:
                    self._error = min(self._error, space.error)
                    self._current = lambda: self._group(shapes_in(space), False)
                self._step(space)

            solver = Eigensolver(run, self.spec, symmetries, report)
            try:
                space = solver.lowest(problem, self._start(problem))
                space.shrink()
                shapes = shapes_in(space)
                names = name_modes(space.problem, shapes)
                errors = estimate(solver, space, shapes, of_state["error_parts"])
                better = self._better_mesh(solver, errors)
                # It may take many more modes, so it waits for the last grid.
                verdict = solver.verdict(space, survey=better is None)
            except (_Stopped, Interrupted, Shortfall):
                self.modes = self._current() if self._current else self.modes
                raise
            finally:
                self._current = None
            self.modes = self._group(shapes, True)
            summary = {
                **{name: table.tolist() for name, table in self.modes.tables.items()},
                "names": names,
                "error_estimates": errors.total.tolist(),
                "error_estimate": float(errors.total.max()),
                "zero_modes": symmetries.modes,
                "stability": verdict.stability,
                "continuum": errors.faces.continuum,
                "iterations": space.steps,
            }
            return _Attempt(
                summary, errors, verdict, _on_mesh(run, state, better) if better else None
            )

    def _start(self, problem: Linearised) -> Start | None:
        if self.modes is None:
            return None
        u, v = (
            HeldField(self.comm, part) if isinstance(part, Field) else part
            for part in (self.modes.fields["u"], self.modes.fields["v"])
        )
        return Start(*stored_rows(problem, u, v, self.spec.count), complete=False)

    def _better_mesh(self, solver: Eigensolver, errors: Errors) -> Mesh | None:
        mesh, last = self.solution.field.mesh, self._tried[-1] if self._tried else None
        self._tried.append(errors)
        if not is_automatic(self.case) or len(self._tried) >= _MOST_GRIDS:
            return None
        # A wider box is tried for modes in the continuum, and again as long as that binds some.
        look = errors.unbound.any() and (last is None or last.unbound.sum() > errors.unbound.sum())
        wanted = better_mesh(solver.run.case, mesh, errors, look_further=bool(look))
        points = math.prod(wanted.points)
        slow = last is not None and errors.worst(errors.total) > last.worst(last.total) / 4
        if wanted == mesh or (slow and points * self.spec.count > _MODEST):
            return None
        twin = 2 * points  # the grid that checks it
        return (
            None
            if solver.run.too_large(wanted) or solver.too_large(twin, self.spec.count)
            else wanted
        )

    def _move(self, field: Field) -> bool:
        """Solves the state again on the grid that its modes need."""
        last = self.solution
        self.watcher.note(f"The modes need {' × '.join(map(str, field.mesh.points))} points.")
        moved = solve_again(self.case, self.comm, self.watcher, replace(last, field=field))
        if moved.summary["status"] == "interrupted":
            raise _Stopped
        if moved.summary["status"] != "converged":
            return False
        for name, spent in last.summary["seconds"].items():
            moved.summary["seconds"][name] = moved.summary["seconds"].get(name, 0.0) + spent
        self.solution, self._error, self._before = moved, math.inf, {}
        return True

    def _step(self, space: Subspace) -> None:
        state = space.problem.state
        points = tuple(axis.divisions for axis in state.grid.axes)
        step = Step("modes", points, state.energy_per_particle, min(space.error, 1e9))
        self.watcher.step(step, self._unfinished)
        if self.watcher.should_stop():
            raise _Stopped

    def _group(self, shapes: Shapes, finished: bool) -> Group[Field]:
        leading = {"component": self.case.model.wave_functions} if self.case.stacked else {}
        return as_group(shapes, self.solution.field.mesh, leading=leading, finished=finished)

    def _notes(self) -> dict[str, Any]:
        """How far unfinished modes have got, and for how many runs they have stood there."""
        before, error = self._before, min(self._error, 1e9)
        if before.get("count") == self.spec.count and error > before["error"] / 2:
            return {**before, "idle": before["idle"] + 1}
        return {"finished": False, "count": self.spec.count, "error": error, "idle": 0}

    def _unfinished(self, status: str = "interrupted", reason: str | None = None) -> Solution:
        """The converged state, with the modes as far as they have got."""
        groups, modes = dict(self.solution.groups), self._current() if self._current else self.modes
        if modes is not None and isinstance(modes.fields["u"], Field):
            groups["modes"] = replace(modes, notes=self._notes())
        summary = {**self.solution.summary, "status": status, "reason": reason}
        return replace(self.solution, summary=summary, groups=groups, progress=_progress(summary))


def _on_mesh(run: Run, state: Iterate, mesh: Mesh) -> Field:
    with Owner() as work:
        moved = work.keep(carry(run, state, run.space.grid(axes_of(mesh), coarse=False)))
        return to_field(moved.grid, moved.u, mesh, state.energy.parts)
