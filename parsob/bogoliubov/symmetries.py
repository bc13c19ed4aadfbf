"""Zero modes: the changes of a state that a symmetry of the problem makes, at no cost in energy.

The candidates are i A u for every Hermitian A over the wave functions, which covers phases and spin
rotations, and the translations and rotations of space. A grid breaks the latter a little, as a weak
trap does. So V must have the symmetry exactly, and the Hessian then tests the other terms and the
walls as sharply as the state's error allows.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from parsob.bogoliubov.linearised import Linearised
from parsob.bogoliubov.ritz import orthonormaliser, stacked
from parsob.grid.cache import interpolate
from parsob.grid.grid import Grid
from parsob.grid.owner import Owner
from parsob.inputs.types import Potential
from parsob.model.sampling import CEILING
from parsob.observables.moments import moments
from parsob.runtime.collective import on_root, together

_NUDGE = 1e-4  # of a cell: the step of the differences that give a slope
_EXACT = 3e-7  # relative: a smaller force is rounding, once it has been through a Gram matrix
_VANISHES = 1e-10  # |change|² / |u|² of a symmetry that leaves the state as it is
# The curvature that grid and box give a translation: at most this many times the error of mu, and
# within these shares of s.
_PINNING, _PINNING_RANGE = 1e3, (1e-6, 1e-2)
_CONJUGATE = 1e-4  # <a, J b> of unit zero modes that are each other's momentum


@dataclass(frozen=True)
class Symmetries:
    """Independent of the grid, so that all grids leave out the same modes."""

    centre: np.ndarray
    motions: np.ndarray  # [motion, translations and then rotations]: those that keep V
    generators: np.ndarray  # [symmetry, internal candidates and then motions]
    lone: int = 0  # the first so many have no partner among the others

    @property
    def modes(self) -> int:
        """A pair that are each other's momentum make one mode."""
        return self.lone + (len(self.generators) - self.lone) // 2


def find_symmetries(problem: Linearised, error: float) -> Symmetries:
    """`error` is that of mu."""
    state, comm = problem.state, problem.grid.comm
    shape, norm = moments(state), state.measure.norm
    centre = norm @ shape.mean / norm.sum()
    width = float(np.sqrt(norm @ shape.variance.sum(axis=1) / norm.sum()))
    motions = _motions_that_keep_the_trap(problem, centre, width)
    rows = _candidates(problem, centre, motions)
    images = problem.rows(rows.shape[1])
    problem.stiffen(rows, images)
    pairs = ((rows, rows), (rows, images), (images, images))
    gram, curvature, force = (problem.dots(*pair).sum(axis=0) for pair in pairs)
    problem.turn(rows, images)
    turn = problem.dots(rows, images).sum(axis=0)
    exact = max(_EXACT * state.scale, 30 * problem.noise)
    pinning = np.clip(_PINNING * error, *np.multiply(_PINNING_RANGE, state.scale))
    free = on_root(comm, _costless, gram, curvature, force, problem.waves**2, exact, pinning)
    _, sizes, mixes = on_root(comm, np.linalg.svd, free @ turn @ free.T)
    return Symmetries(centre, motions, mixes[::-1] @ free, int((sizes < _CONJUGATE).sum()))


def zero_modes(problem: Linearised, symmetries: Symmetries) -> tuple[np.ndarray, np.ndarray]:
    """The lone zero modes, and orthonormal rows to which all other modes can be kept orthogonal.

    A mode conserves each symmetry's charge, so it is orthogonal to J z. Its part along a lone z
    costs nothing and follows from the rest. That takes out z's whole Jordan block.
    """
    zero = symmetries.generators @ _candidates(problem, symmetries.centre, symmetries.motions)
    count, lone = zero.shape[1], symmetries.lone
    rows = problem.rows(count + lone)
    problem.turn(zero, rows[:, :count])
    rows[:, count:] = zero[:, :lone]
    return zero[:, :lone], _orthonormal(problem, rows)


def normals_at_any_momentum(problem: Linearised, symmetries: Symmetries) -> np.ndarray | None:
    """As `zero_modes` gives them, but the state may start to move. None if it is not free to."""
    spatial = symmetries.generators[:, problem.waves**2 :]
    if abs(spatial).max(initial=0) < _CONJUGATE:
        return None
    mixes, sizes, _ = on_root(problem.grid.comm, np.linalg.svd, spatial)
    moving = int((sizes >= _CONJUGATE).sum())
    zero = mixes.T @ symmetries.generators
    zero = zero @ _candidates(problem, symmetries.centre, symmetries.motions)
    turned = problem.rows(zero.shape[1])
    problem.turn(zero, turned)
    return _orthonormal(problem, np.concatenate([zero, turned[:, moving:]], axis=1))


def _orthonormal(problem: Linearised, rows: np.ndarray) -> np.ndarray:
    grams = problem.dots(rows, rows)
    frames = on_root(problem.grid.comm, lambda: [orthonormaliser(g, _CONJUGATE) for g in grams])
    return np.asarray(stacked(frames) @ rows)


def _costless(
    gram: np.ndarray,
    curvature: np.ndarray,
    force: np.ndarray,
    internal: int,
    exact: float,
    pinning: float,
) -> np.ndarray:
    """Orthonormal combinations of the candidates that K takes to zero."""
    everything = np.eye(len(gram))
    frame = orthonormaliser(gram[:internal, :internal], _VANISHES) @ everything[:internal]
    squares, mixes = np.linalg.eigh(frame @ force @ frame.T)
    frame = mixes.T @ frame
    free, stiff = frame[squares < exact**2], frame[squares >= exact**2]
    # A motion may need a turn of the spin or of the phases to go with it.
    moved = everything[internal:]
    moved = moved - moved @ force @ stiff.T / squares[squares >= exact**2] @ stiff
    moved = moved - moved @ gram @ free.T @ free
    moved = orthonormaliser(moved @ gram @ moved.T, _VANISHES) @ moved
    costs, mixes = np.linalg.eigh(moved @ curvature @ moved.T)
    return np.vstack([free, (mixes.T @ moved)[abs(costs) < pinning]])


def _candidates(problem: Linearised, centre: np.ndarray, motions: np.ndarray) -> np.ndarray:
    """Each is of unit size, unless the state nearly has that symmetry itself."""
    state, waves, u = problem.state, problem.waves, problem.field()
    rows = problem.rows(waves**2 + len(motions))
    real, imaginary = problem.parts(rows)
    norms = state.measure.norm.repeat(waves // len(state.measure.norm))
    for k, (a, b) in enumerate(itertools.product(range(waves), repeat=2)):
        factor = (1j if a <= b else 1) / np.sqrt(norms[a] + norms[b])
        for target, change in ((a, factor * u[b]), (b, -np.conj(factor) * u[a])):
            real[k, target], imaginary[k, target] = change.real, change.imag
    if len(motions):
        slopes = [_slope(problem, a) for a in range(len(centre))]
        for k, motion in enumerate(motions, waves**2):
            change = _along(problem.grid, centre, motion, slopes) / np.sqrt(norms.sum())
            rows[0, k] = change.ravel()
    return rows


def _along(
    grid: Grid, centre: np.ndarray, motion: np.ndarray, slopes: list[np.ndarray]
) -> np.ndarray:
    """The derivative along a motion, from the derivatives [field, x, y, z] along the axes."""
    x = np.ix_(*(each - at for each, at in zip(grid.coordinates(), centre, strict=True)))
    velocity = list(motion[: len(x)])
    for rate, (a, b) in zip(
        motion[len(x) :], itertools.combinations(range(len(x)), 2), strict=True
    ):
        velocity[a], velocity[b] = velocity[a] - rate * x[b], velocity[b] + rate * x[a]
    return np.asarray(sum(v * slope for v, slope in zip(velocity, slopes, strict=True)))


@contextmanager
def _nudged(grid: Grid, a: int, side: int) -> Iterator[Grid]:
    axes = list(grid.axes)
    axes[a] = replace(axes[a], origin=axes[a].origin + side * _NUDGE * axes[a].spacing)
    with Grid(grid.comm, tuple(axes), grid.fields, grid.layout) as moved:
        yield moved


def _slope(problem: Linearised, a: int) -> np.ndarray:
    grid, slope = problem.grid, 0.0
    for side in (-1, 1):
        with _nudged(grid, a, side) as moved, Owner() as scratch:
            values = scratch.keep(moved.vector())
            interpolate(grid, problem.state.u, moved, values, taps=16)
            slope = slope + side * moved.read(values) / (2 * _NUDGE * grid.axes[a].spacing)
    return np.asarray(slope)


def _trap_slope(grid: Grid, potential: Potential, a: int) -> np.ndarray:
    """Of V as it was given. A step has none, and is left to the Hessian."""
    nudge, sides = _NUDGE * grid.axes[a].spacing, []
    for side in (-1, 1):
        x = grid.coordinates()
        x[a] = np.clip(x[a] + side * nudge, *potential.extent[a])
        sides.append(np.clip(np.nan_to_num(potential(x)), -CEILING, CEILING))
    return np.asarray(sides[1] - sides[0]) / (2 * nudge)


def _motions_that_keep_the_trap(
    problem: Linearised, centre: np.ndarray, width: float
) -> np.ndarray:
    """Where the gas is. Each moves the cloud by about its width."""
    grid, model, dimension = problem.grid, problem.state.energy.model, len(centre)
    motions = np.diag([width] * dimension + [1.0] * (dimension * (dimension - 1) // 2))
    if any(potential.on_grid for potential in model.potentials):
        return motions  # it has no slope, so the Hessian alone decides
    u = grid.read(problem.state.u)
    amplitude = np.sqrt(
        (u * u).reshape(model.components, len(u) // model.components, grid.owned).sum(1)
    )
    with together(grid.comm), np.errstate(all="ignore"):
        slopes = [
            np.array([_trap_slope(grid, potential, a) for potential in model.potentials])
            for a in range(dimension)
        ]
    forces = np.array(
        [_along(grid, centre, m, slopes).ravel() * amplitude.ravel() for m in motions]
    )
    squares, mixes = on_root(grid.comm, np.linalg.eigh, grid.sum(forces @ forces.T))
    return mixes.T[squares <= _EXACT**2 * squares[-1]] @ motions
