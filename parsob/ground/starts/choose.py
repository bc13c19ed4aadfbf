"""From whatever start the case names to a first iterate on the result's grid."""

from __future__ import annotations

from parsob.grid.axis import Axes
from parsob.ground import free
from parsob.ground.checks.binding import is_spike
from parsob.ground.nested import Ascent, rungs
from parsob.ground.run import Run
from parsob.ground.starts import guesses
from parsob.ground.starts.search import Search
from parsob.minimise.iterate import Iterate
from parsob.solution import StoredField


def from_case(run: Run, earlier: StoredField | None) -> Iterate:
    solver = run.case.solver
    if earlier is None and solver.own_start:
        return from_own_start(run)
    state = run.keep(run.iterate(run.space.target.grid))
    if earlier is not None:
        guesses.stored(state, earlier)
    elif isinstance(solver.start, tuple):
        guesses.formula(state, solver.start)
    else:
        guesses.random(state, solver.seed, zero_boundary=solver.method == "paper")
    state.settle()
    if run.model.has_positive_minimum and solver.method != "paper":
        state.try_modulus()
    run.journal.report("start", state)
    return free.centred(run, state)


def from_checkpoint(run: Run, field: StoredField) -> Iterate:
    """Goes on at the stage that the checkpoint had reached."""
    if "trial" in run.journal.progress:
        return from_own_start(run, field)
    ladder = rungs(run.space.target.grid.axes, run.model.wavenumbers)
    reached = run.journal.progress.get("divisions", run.space.mesh.points)
    ladder = [
        axes for axes in ladder if all(a.divisions >= n for a, n in zip(axes, reached, strict=True))
    ] or ladder[-1:]
    state = run.keep(run.iterate(run.space.grid(ladder[0])))
    guesses.stored(state, field)
    state.settle()
    run.journal.report("start", state)
    if run.case.solver.method != "paper":
        state = _ascent(run).climb(ladder, state)
    return free.centred(run, state) if run.case.solver.start != "auto" else state


def from_own_start(run: Run, unfinished: StoredField | None = None) -> Iterate:
    case, ladder = run.case, rungs(run.space.target.grid.axes, run.model.wavenumbers)
    if case.model.is_convex or case.model.past_townes or free.is_one_lump(run):
        return _ascent(run).climb(ladder)
    best = Search(run, unfinished).lowest()
    if best is None:
        return _ascent(run).climb(ladder)
    return from_coarser(run, best)


def from_coarser(run: Run, state: Iterate) -> Iterate:
    """Takes over the state on another grid."""
    ladder = rungs(run.space.target.grid.axes, run.model.wavenumbers)
    ladder = [axes for axes in ladder[:-1] if _finer(axes, state.grid.axes)] + ladder[-1:]
    return _ascent(run).climb(ladder, state)


def unsolved(run: Run) -> Iterate:
    """The gas as it would lie at rest, for a case that is known to have no ground state."""
    state = run.keep(run.iterate(run.space.target.grid))
    guesses.thomas_fermi(state, rotating=False)
    state.settle()
    return state


def _finer(axes: Axes, than: Axes) -> bool:
    return all(a.spacing < 0.8 * b.spacing for a, b in zip(axes, than, strict=True))


def _ascent(run: Run) -> Ascent:
    def sound(state: Iterate) -> bool:
        return not is_spike(state) and not free.has_spread(run, state)

    return Ascent(run, guesses.compact if run.model.is_attractive else guesses.thomas_fermi, sound)
