"""When the steps of a gas with a long-range term may keep to half of each axis."""

from __future__ import annotations

from parsob.grid.axis import Axes
from parsob.grid.cache import interpolate
from parsob.grid.owner import Owner
from parsob.grid.traffic import agreed
from parsob.ground.mirrors import even_axes, folded
from parsob.ground.run import Run
from parsob.ground.window import long_range_may_fold
from parsob.minimise.iterate import Iterate

_LONGEST = 1024  # cells along an axis, beyond which matrices of cosines would lose their lead
_ODD = 0.02  # of u's norm: a coarse solve leaves less, and a broken symmetry far more


def folds_all_axes(run: Run, state: Iterate | None, coarsest: Axes) -> bool:
    """V, the term and the start `state` are even. The check for a minimum sees the whole grid."""
    model, solver, axes = run.model, run.case.solver, run.space.target.grid.axes
    if not long_range_may_fold(run.case) or solver.method == "paper":
        return False
    if any(axis.cells > _LONGEST for axis in axes):
        return False
    if not all(even := even_axes(run.space.target)):
        return False
    if state is None or model.is_convex:
        return True
    half = run.space.grid(folded(coarsest, coarsest, even))
    with Owner() as work:
        upper, both = work.keep(half.vector()), work.keep(state.grid.vector())
        interpolate(state.grid, state.u, half, upper, taps=6)
        interpolate(half, upper, state.grid, both, taps=6)
        both.axpy(-1.0, state.u)
        return agreed(run.comm, both.norm() / state.u.norm()) < _ODD
