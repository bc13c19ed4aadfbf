"""What the box's faces do to the cloud, and whether they are meant to."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from parsob.inputs.types import Potential
from parsob.minimise.iterate import Iterate
from parsob.observables.moments import density
from parsob.runtime.collective import together

_INSIDE = 2**17  # at most: points of the line along which V is read before the face
_OUTSIDE = 600  # and beyond it


@dataclass(frozen=True)
class Face:
    axis: int
    side: int  # -1 or 1
    # "trap"; "cut": V alone would hold the cloud; "leak": V would not; "flung": V would at rest
    role: str
    length: float  # over which the density beyond the face would fall by e
    push: float  # the change of E/N if the face moved by one cell
    error: float  # of mu, from the face's being there; 0 if it is the trap
    layer: float  # of mu, from a healing layer that is thinner than the spacing


def faces(state: Iterate) -> list[Face]:
    """Those that the cloud touches at all, once for each component."""
    grid, energy = state.grid, state.energy
    places = [(a, side) for a in range(len(grid.axes)) for side in (-1, 1)]
    touches = [_touch(state, a, side) for a, side in places]
    sums = grid.sum(np.array([sums for sums, _ in touches])) / energy.norm
    every = grid.comm.allgather([densest for _, densest in touches])
    found = []
    with together(grid.comm), np.errstate(all="ignore"):
        for k, (a, side) in enumerate(places):
            for c, (push, layer) in enumerate(sums[k].T):
                pressure, axis = push / grid.axes[a].spacing, grid.axes[a]
                if pressure * axis.length > 1e-14 * state.measure.scale[c]:
                    _, point = max(rank[k][c] for rank in every)
                    role, length, response = _beyond(state, c, a, side, point, float(push))
                    error = float(pressure * length * response)
                    found.append(Face(a, side, role, length, float(push), error, float(layer)))
    return grid.comm.bcast(found)


def _touch(
    state: Iterate, a: int, side: int
) -> tuple[np.ndarray, list[tuple[float, tuple[int, ...]]]]:
    """Sums over the outermost points for the pressure and the layer; and the densest point."""
    grid, energy = state.grid, state.energy
    count, axis = energy.components.count, grid.axes[a]
    at = 0 if side < 0 else axis.size - 1
    if not (grid.owned and grid.block[a].start <= at < grid.block[a].stop):
        return np.zeros((2, count)), [(-1.0, ())] * count
    local = [slice(None)] * len(grid.axes)
    local[a] = slice(at - grid.block[a].start, at - grid.block[a].start + 1)
    rho = density(state, tuple(local))
    shape, rho = rho.shape[1:], rho.reshape(count, -1)
    place = [x[cut] for x, cut in zip(grid.coordinates(), local, strict=True)]
    field = abs(energy.model.local.mean_field(rho.reshape(count, *shape), np.ix_(*place)))
    field = np.nan_to_num(field).reshape(count, -1)
    stiffness = 1 / (energy.mass[:, None] * axis.spacing**2)
    if axis.walled:
        push = rho * (stiffness + field) / 2
        layer = rho * field / (1 + (stiffness / np.maximum(field, 1e-30 * stiffness)) ** 3)
    else:
        potential = energy.potential.values[(..., *local)].reshape(count, -1)
        push = rho * (abs(potential - state.mu[:, None]) + energy.box_energy[:, None])
        layer = 0 * rho
    corner = [at if b == a else part.start for b, part in enumerate(grid.block)]
    densest = [
        (float(row.max()), tuple(map(int, np.add(np.unravel_index(row.argmax(), shape), corner))))
        for row in push
    ]
    return np.array([push.sum(axis=1), layer.sum(axis=1)]), densest


def _beyond(
    state: Iterate, c: int, a: int, side: int, point: tuple[int, ...], push: float
) -> tuple[str, float, float]:
    """The face's role, the tail's length, and the ratio of mu's error to that of E/N."""
    model, axis = state.energy.model, state.grid.axes[a]
    if model.box_is_trap:
        return "trap", 0.0, 0.0
    h, width, mass = axis.spacing, axis.length, state.energy.mass[c]
    distance = np.geomspace(h / 8, 8 * width, _OUTSIDE)
    inside, outside = _line(state, model.potentials[c], a, side, point, distance)
    mu = state.chemical_potential[c]
    inside, outside = inside - mu, outside - mu
    far, bottom = outside[distance > width], inside.min()
    # A V that comes back to the level that it has inside is flat or a lattice: it was never
    # meant to hold the cloud. Unless the gas holds itself, the box does.
    level = abs(far.min() - bottom) <= 0.05 * abs(bottom) + 1e-12 * abs(mu)
    self_bound = bottom > 0 and model.is_attractive and not model.can_collapse
    # A soliton as wide as its ring is a state of the ring, not one cut short by it.
    if not axis.walled and not model.saturates:
        self_bound &= push * axis.cells < 0.05 * bottom
    ring = far.min() < 0 and axis.boundary == "periodic"
    if model.box_is_trap is None and (level or ring) and not self_bound:
        return "trap", 0.0, 0.0
    role = "cut" if far.min() > 0 else "leak"
    if model.frame_rotation and a < 2 and role == "cut":
        across = state.grid.axes[1 - a].coordinates(np.array(point[1 - a]))
        square = (axis.ends[side > 0] + side * distance) ** 2 + across**2
        outside = outside - mass * model.frame_rotation**2 * square / 2
        role = "cut" if outside[-1] > 0 else "flung"

    # Moved outwards, the face would feel a pressure that falls as the tail does.
    decay = np.sqrt(2 * mass * np.clip(outside, 0, 1e30))
    steps = np.diff(distance, prepend=0)
    reach = min(float(steps @ np.exp(-2 * np.cumsum(decay * steps))) + h * (not axis.walled), width)
    # More atoms raise mu and so lengthen the tail, which makes mu's error larger than E's.
    slowest = 1 / (2 * max(reach, h / 8))
    forbidden = inside[: np.argmax(np.append(inside, -1) <= 0)]
    dwell = np.sum(mass * h / np.maximum(np.sqrt(2 * mass * forbidden), slowest))
    response = state.measure.mean_field_size[c] * (
        2 * dwell + 1 / (abs(inside[0]) + 2 * slowest**2 / mass)
    )
    return role, reach, (1.5 if axis.walled else 2.5) * (1 + min(response, 50))


def _line(
    state: Iterate,
    potential: Potential,
    a: int,
    side: int,
    point: tuple[int, ...],
    distance: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """V through `point`: from the face inwards, and at each distance beyond it."""
    axes = state.grid.axes
    axis = axes[a]
    through = [each.coordinates(np.array([i])) for each, i in zip(axes, point, strict=True)]

    def values(x: np.ndarray) -> np.ndarray:
        return potential([x if b == a else y for b, y in enumerate(through)]).ravel()

    count = axis.size if not potential.on_grid else min(axis.size, _INSIDE)
    stride = 1 if potential.on_grid else -(-count // (_INSIDE))
    index = np.arange(0, count, stride) + (axis.size - count) * (side > 0)
    inside = values(axis.coordinates(index))[::-side]
    # Where V is not known, it goes on as it arrives if that is a trend, and is mirrored if not.
    slope = (inside[0] - inside[min(1, inside.size - 1)]) / (stride * axis.spacing)
    if inside[0] >= inside[: inside.size // 2 + 1].max() or inside[0] <= inside.min():
        outside = inside[0] + slope * distance
    else:
        outside = inside[(distance / (stride * axis.spacing)).astype(int) % inside.size]
    if not potential.on_grid and np.isinf(potential.extent[a]).all():
        known = values(axis.ends[side > 0] + side * distance)
        outside = np.where(np.isnan(known), outside, known)
    return inside, outside
