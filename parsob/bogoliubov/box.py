"""What the box does to the modes, which reach further than the cloud; and the continuum."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

from parsob.bogoliubov.guides import zero_point
from parsob.bogoliubov.shapes import Shapes
from parsob.grid.axis import Axes
from parsob.ground.checks.walls import faces
from parsob.minimise.iterate import Iterate
from parsob.model.model import Model
from parsob.runtime.collective import on_root

_GROWTH = 2.0 ** (np.arange(21) / 4)  # of the boxes on whose faces V is read, out to 32 times
_SAMPLES = 41  # along each edge of such a face
_LEVEL = 1e-3  # of its height: a barrier that rises less over the last doubling has levelled off
_SAME_PASS = 1e-2  # of its height: how far the faces' samples may miss a pass
_SAFETY = 3  # times the first-order shift of a frequency by a face


@dataclass(frozen=True)
class BoxEffect:
    errors: np.ndarray  # [axis, side, mode]
    lengths: np.ndarray  # the same: over which the mode's weight beyond the face would fall by e
    continuum: float | None  # the frequency from which atoms can leave the trap
    widest: np.ndarray  # [axis]: by what factor the box may grow; 1 where it is the trap
    is_open: np.ndarray  # [axis, side]: whether the face is the box's only, and not the trap's


def box_effect(state: Iterate, shapes: Shapes, passes: list[float]) -> BoxEffect:
    """`passes` is the level at which each component leaves its well, as far as that is known."""
    grid, model = state.grid, state.energy.model
    is_open = np.full((len(grid.axes), 2), not model.box_is_trap)
    for face in faces(state):
        if face.role == "trap":
            is_open[face.axis, int(face.side > 0)] = False
    mu = state.chemical_potential
    floors, heights = on_root(grid.comm, _heights, model, grid.axes, is_open, mu)
    continuum, widest = _continuum(heights.min(axis=(1, 2, 3)))
    # A pass counts if it is another way out than the one which the faces have seen.
    depth, seen = float(min(passes - mu)), floors.min(axis=(1, 2, 3)).max()
    if depth < (np.inf if continuum is None else seen - _SAME_PASS * abs(seen)):
        continuum = max(depth, 0.0)

    frequencies, mass = abs(shapes.frequencies.real), state.energy.mass[:, None]
    outer, inner = np.sqrt(_edge_weights(state, shapes))
    errors, lengths = np.zeros((2, *is_open.shape, len(frequencies)))
    for a, side in zip(*np.nonzero(is_open), strict=True):
        axis, own = grid.axes[a], outer[a, side]
        barrier = np.clip(heights[0, a, side][:, None] - frequencies, 0, 1e30)
        decay = np.maximum(np.sqrt(2 * mass * barrier), 1 / axis.length)
        # A tail A exp(-κx) that is made to vanish, or to level off, shifts the energy by κA²/m.
        slope = (own if axis.walled else inner[a, side] - own) / axis.spacing
        shift = (slope**2 / decay + (not axis.walled) * own**2 * decay) / (4 * mass)
        errors[a, side] = _SAFETY * shift.sum(axis=0)
        lengths[a, side] = 1 / (2 * decay[shift.argmax(axis=0), np.arange(len(frequencies))])
    # An unstable mode has no norm to measure it by, and is as sensitive as a soft one.
    errors *= np.where(shapes.signs, 1, np.maximum(1, state.scale / abs(shapes.frequencies)))
    return BoxEffect(
        errors, lengths, continuum, np.where(is_open.any(axis=1), widest, 1.0), is_open
    )


def _edge_weights(state: Iterate, shapes: Shapes) -> np.ndarray:
    """[depth, axis, side, component, mode]: |u|² + |v|² per length in the two outermost layers."""
    grid, count, components = state.grid, len(shapes.u), len(state.measure.norm)
    waves = shapes.u.shape[1]
    weights = np.zeros((2, len(grid.axes), 2, waves, count))
    for depth, a, side in np.ndindex(weights.shape[:3]):
        axis, part = grid.axes[a], grid.block[a]
        at = axis.size - 1 - depth if side else depth
        if grid.owned and part.start <= at < part.stop:
            for each in (shapes.u, shapes.v):
                layer = each.reshape(count, waves, *grid.shape).take(at - part.start, axis=a + 2)
                total = (abs(layer) ** 2).reshape(count, waves, -1).sum(axis=2)
                weights[depth, a, side] += total.T * grid.cell_volume / axis.spacing
    return grid.sum(weights).reshape(*weights.shape[:3], components, -1, count).sum(axis=4)


def _heights(
    model: Model, axes: Axes, is_open: np.ndarray, mu: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """[growth, axis, side, component]: the least of V - mu on each open face of larger boxes.

    First as it is, and then with the zero-point energy along each face where V levels off.
    """
    box = np.array([axis.ends for axis in axes])
    heights = np.full((len(_GROWTH), *is_open.shape, len(mu)), np.inf)
    places = np.zeros((*heights.shape, len(axes)))
    middle = box.mean(axis=1, keepdims=True)
    for (k, growth), (c, potential) in itertools.product(
        enumerate(_GROWTH), enumerate(model.potentials)
    ):
        ends = np.where(is_open, middle + growth * (box - middle), box)
        known = box if potential.on_grid else np.array(potential.extent)
        ends = np.clip(ends, known[:, :1], known[:, 1:])
        for a, side in zip(*np.nonzero(is_open), strict=True):
            if potential.on_grid:
                continue
            # A waveguide keeps its width however far it runs, so the box's own samples stay.
            lines = [
                np.unique(np.linspace([e[0], b[0]], [e[1], b[1]], _SAMPLES))
                for e, b in zip(ends, box, strict=True)
            ]
            lines[a] = ends[a, side : side + 1]
            with np.errstate(all="ignore"):
                values = potential(lines) - mu[c]
            if model.frame_rotation:
                x, y = np.ix_(*lines)[:2]
                values = values - model.mass[c] * model.frame_rotation**2 * (x * x + y * y) / 2
            values = np.where(np.isnan(values), np.inf, values)
            at = np.unravel_index(values.argmin(), values.shape)
            heights[k, a, side, c] = values[at]
            places[k, a, side, c] = [line[n] for line, n in zip(lines, at, strict=True)]
    floors = heights.copy()
    for a, side, c in np.ndindex(heights.shape[1:]):
        own, potential, mass = heights[:, a, side, c], model.potentials[c], model.mass[c]
        if _continuum(own)[0] is not None and not model.frame_rotation:
            with np.errstate(all="ignore"):
                own += [
                    zero_point(potential, mass, x, axes, is_open, a) for x in places[:, a, side, c]
                ]
    return floors, heights


def _continuum(barriers: np.ndarray) -> tuple[float | None, float]:
    """From the barrier on ever larger boxes: its top, and the growth that stays within it."""
    top = barriers.max()
    if not np.isfinite(top) or top - barriers[:-4].max() > _LEVEL * abs(top):
        return None, np.inf
    falls = barriers[-1] < top - _LEVEL * abs(top)
    return max(float(top), 0.0), float(_GROWTH[barriers.argmax()]) if falls else np.inf
