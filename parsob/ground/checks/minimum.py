"""Whether a stationary state is a minimum, and the way down from one that is not."""

from __future__ import annotations

import math

import numpy as np
from petsc4py import PETSc

from parsob.grid.cache import GridCache, interpolate
from parsob.grid.owner import Owner
from parsob.grid.traffic import agreed
from parsob.ground.checks.one_phase import scalar_bound
from parsob.ground.checks.thinned import thinned
from parsob.ground.nested import carry, narrowed
from parsob.ground.run import Run
from parsob.ground.starts.guesses import fill_random
from parsob.ground.starts.phases import dress
from parsob.kernels import native
from parsob.minimise.hessian import TangentSolver
from parsob.minimise.iterate import Iterate
from parsob.minimise.line import Line
from parsob.minimise.pattern_metric import PatternMetric
from parsob.minimise.schedule import Goal
from parsob.minimise.sobolev import AdaptedMetric

MARGIN = 1e-6  # "verified" means mu - lambda < MARGIN s, or ten times the residual if that is more
SADDLE_MARGIN = 1e-5  # a symmetry that the grid breaks curves the energy by less
_MOST_LINEAR = 3000


def is_minimum(run: Run, state: Iterate) -> bool | None:
    """False: `state` has gone on to a lower one, which is yet to be checked. None: undecided.

    For a convex energy this is the global minimum, elsewhere a local one.
    """
    if state.energy.paper is not None:  # which has spurious states below the true one
        return False if state.energy.parts == 1 and state.try_modulus() else None
    convex = run.model.is_convex
    if convex and run.model.spin is not None:
        return _has_one_phase(run, state)
    real = convex and state.energy.parts == 1
    margin = max(MARGIN, 10 * state.residual) * state.measure.scale
    if real and _is_witness(state, margin):
        return True
    if not convex and (copy := thinned(run, state)) is not None:
        with copy:  # which must pass with room to spare for its own error
            if _is_positive(run, copy, -max(10 * copy.residual, 1e-3), None, frozen=False):
                return True
    # A lower mode of H decays at least as fast as u, so the cloud's window holds it.
    grid = run.space.grid(
        narrowed(run, state, state.grid.axes, 1e-8) if convex else state.grid.axes
    )
    with Owner() as work:
        near = state if grid is state.grid else work.keep(carry(run, state, grid))
        if real and _finds_witness(run, near, margin):
            return True
        way_down = work.keep(grid.vector())
        shift = max(10 * state.residual, 1e-7 if convex else SADDLE_MARGIN)
        positive = _is_positive(run, near, shift, way_down, frozen=convex)
        if positive is not False:
            return positive

        def go_down() -> None:
            if convex:
                _mix_in(near, way_down)
            else:
                move = Line(state, way_down).best(0.15)
                state.projection.blocks.update(state.u, move.keep, state.u, move.along, way_down)
            if near is not state:
                interpolate(grid, near.u, state.grid, state.u, taps=2)
            state.settle()
            run.journal.report("start", state)
            run.minimise(state, Goal(run.case.solver.tolerance))

        # On a grid far too coarse for V the lower mode changes sign, and leads nowhere.
        before = state.measure.energy
        state.try_change(go_down)
        return False if state.measure.energy < before - 1e-14 * state.scale else None


def _has_one_phase(run: Run, state: Iterate) -> bool | None:
    with GridCache(run.comm, 1) as grids:
        if (scalar := scalar_bound(state, grids)) is not None:
            grids.keep(scalar)
            margin = max(MARGIN, 10 * scalar.residual) * scalar.measure.scale
            if _is_witness(scalar, margin) or _finds_witness(run, scalar, margin):
                return True
            way_down = grids.keep(scalar.grid.vector())
            return (
                _is_positive(run, scalar, margin[0] / scalar.scale, way_down, frozen=True) or None
            )
    before = state.measure.energy
    state.try_change(lambda: dress(state))
    return False if state.measure.energy < before - 1e-13 * state.scale else None


def _is_witness(state: Iterate, margin: np.ndarray, *lift: PETSc.Vec) -> bool:
    """Barta: a positive f with (H - mu + margin) f >= 0 everywhere gives lambda >= mu - margin.

    u itself would do but for the noise in its tails, so f is u plus some of a lift: a constant,
    or the given x, followed by (H - mu + margin) x.
    """
    ranges = np.tile([0.0, -np.inf], (len(margin), 1))
    x, y = [each.array_r for each in lift] or (None, None)
    native.lift_bounds(
        state.energy.described, state.mu, margin, state.u.array_r, state.r.array_r, x, y, ranges
    )
    least, most = state.grid.max(ranges).T * [[1], [-1]]
    return bool(np.all(least < most))


def _finds_witness(run: Run, state: Iterate, margin: np.ndarray) -> bool:
    """Where zero-point energy alone keeps the gas out, as at a cigar's ends, a constant fails.

    The Hessian's inverse of a constant serves, and is far cheaper than that of H - mu.
    """
    with Owner() as work:
        x, y = work.keep(state.grid.vector()), work.keep(state.grid.vector())
        y.set(1.0)
        _solve(run, state, y, x, 0.5, margin, frozen=False)
        state.energy.hessian(state.u, state.mu - margin, x, y, frozen=True)
        return _is_witness(state, margin, x, y)


def _is_positive(
    run: Run, state: Iterate, margin: float, way_down: PETSc.Vec | None, *, frozen: bool
) -> bool | None:
    """Of the Hessian, or if `frozen` of H - mu, up to a margin.

    Until conjugate gradients meet negative curvature, they cannot shrink the residual's part along
    a negative mode. So if they converge from a random field, which has such a part, there is none.
    """
    with Owner() as work:
        probe, solution = work.keep(state.grid.vector()), work.keep(state.grid.vector())
        fill_random(state.grid, probe, run.case.solver.seed + 1)
        if not frozen:  # H's lowest mode is positive, and so has a large part in a positive field
            probe.shift(-0.5)
        shift, share = margin * state.measure.scale, 0.1 if frozen else 0.01
        return _solve(run, state, probe, solution, share, shift, frozen=frozen, way_down=way_down)


def _solve(
    run: Run,
    state: Iterate,
    b: PETSc.Vec,
    x: PETSc.Vec,
    share: float,
    shift: np.ndarray,
    *,
    frozen: bool,
    way_down: PETSc.Vec | None = None,
) -> bool | None:
    """On the tangent space, until the residual is `share` of a typical entry of b.

    False if it met negative curvature, None if it ran out of iterations.
    """
    grid = state.grid
    with Owner() as work:
        metric = work.keep(
            AdaptedMetric(state, "check_")
            if run.model.is_convex
            else PatternMetric(state, "check_", flows=True, shift=shift.max() / state.scale)
        )
        metric.refresh(frozen=frozen)
        solver = work.keep(
            TangentSolver(PETSc.KSP().create(grid.comm), metric, run.journal.should_stop)
        )
        solver.hessian.shift, solver.hessian.frozen, solver.hessian.way_down = (
            shift,
            frozen,
            way_down,
        )
        enough = share * agreed(grid.comm, b.norm()) / math.sqrt(grid.vector_sizes[1])
        state.projection.project(b, state.u, state.u)
        solver.ksp.setTolerances(rtol=0.0, atol=enough, max_it=_MOST_LINEAR)
        solver.ksp.solve(b, x)
        run.journal.poll()
        return (
            False
            if solver.hessian.curves_down
            else agreed(grid.comm, solver.ksp.getResidualNorm()) <= enough or None
        )


def _mix_in(state: Iterate, lower: PETSc.Vec) -> None:
    """The energy is convex in the density, so adding that of a lower mode leads down."""
    grid, parts = state.grid, state.energy.parts
    (size,) = grid.sum(state.energy.components.dots((lower, lower)))
    share = 0.1 * state.measure.norm.sum() / size.sum()
    u, mode = grid.view(state.u), grid.read(lower)
    for _, local in grid.slabs():
        part = u[(..., *local)]
        rho = part * part + share * mode[(..., *local)] ** 2
        part[...] = 0
        part[::parts] = np.sqrt(rho if parts == 1 else rho[::2] + rho[1::2])
