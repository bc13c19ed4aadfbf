"""What the box's faces do to the cloud, and whether they are meant to."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from parsob.ground.autogrid.channel import channel_level, is_known_far_away
from parsob.inputs.types import Potential
from parsob.minimise.iterate import Iterate
from parsob.model.estimates import temperature
from parsob.observables.moments import density, moments
from parsob.runtime.collective import together

_INSIDE = 2**17  # at most: points of the line along which V is read before the face
_OUTSIDE = 600  # and beyond it
_OBLIQUE, _THINNING = 0.1, 20  # the least slope of a valley that is followed; at every 20th point
_SECTIONS = 10  # of a guide beyond the face, in which its zero-point energy is taken
TOUCHING = 1e-5  # of s: a face that adds more to the error of mu is worth a warning
_SAME_LEVEL = 0.05  # of V's range, or of mu if less: a V that comes back this close is a lattice
_LEANING = 0.5  # of the least kinetic pressure for its width: a gas that presses less holds itself


@dataclass(frozen=True)
class Face:
    axis: int
    side: int  # -1 or 1
    # "trap"; "cut": V alone would hold the cloud; "leak": V would not; "flung": V would at rest
    role: str
    length: float  # over which the density beyond the face would fall by e
    push: float  # the change of E/N if the face moved by one cell
    error: float  # of mu, from the face's being there; 0 if it is the trap
    layer: float  # of mu, from a healing layer that is thinner than the spacing, or a rounded step
    excess: float  # of mu over the least V far beyond it
    ends_table: bool
    fixed: bool  # by the case or by a table's end, so that parsob cannot move it

    @property
    def place(self) -> tuple[int, int]:
        """In a box, as [axis, low or high]."""
        return self.axis, (self.side + 1) // 2


def faces(state: Iterate, *, fixed: bool = False) -> list[Face]:
    """Those that the cloud touches at all, once for each component. `fixed`: the box is given."""
    grid, energy = state.grid, state.energy
    places = [(a, side) for a in range(len(grid.axes)) for side in (-1, 1)]
    touches = [_touch(state, a, side) for a, side in places]
    sums = grid.sum(np.array([sums for sums, _ in touches])) / energy.norm
    every = grid.comm.allgather([densest for _, densest in touches])
    variance = moments(state).variance if energy.model.is_attractive else None
    valleys = energy.potential.valleys
    found = []
    with together(grid.comm), np.errstate(all="ignore"):
        for k, (a, side) in enumerate(places):
            for c, (push, layer) in enumerate(sums[k].T):
                pressure, axis = push / grid.axes[a].spacing, grid.axes[a]
                if pressure * axis.length > 1e-14 * state.measure.scale[c]:
                    _, point = max(rank[k][c] for rank in every)
                    view = _View(state, c, a, side, point)
                    if variance is not None:
                        view.bind(float(pressure), variance[c, a])
                    role = view.role(valleys[a][c])
                    length, response = view.tail() if role != "trap" else (0.0, 0.0)
                    if energy.potential.has_steps and role == "cut" and length < axis.spacing / 2:
                        layer += push / 2  # only the step's rounding lets the gas reach the face
                    errors = float(push), float(pressure * length * response), float(layer)
                    ends = view.excess, view.ends_table, fixed or view.ends_table
                    found.append(Face(a, side, role, length, *errors, *ends))
    # A ring is the trap on both sides of its seam, if on either.
    rings = {f.axis for f in found if f.role == "trap" and grid.axes[f.axis].boundary == "periodic"}
    found = [replace(f, role="trap", error=0.0) if f.axis in rings else f for f in found]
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


class _View:
    """V - mu on the line through a point of a face: from there inwards, and beyond it."""

    def __init__(self, state: Iterate, c: int, a: int, side: int, point: tuple[int, ...]) -> None:
        self.state, self.c, self.a, self.side, self.point = state, c, a, side, point
        self.model, self.axis = model, axis = state.energy.model, state.grid.axes[a]
        self.mass, self.warmth = model.mass[c], temperature(model, c)
        potential, mu = model.potentials[c], state.chemical_potential[c]
        near = np.geomspace(axis.spacing / 8, 8 * axis.length, _OUTSIDE)
        self.distance = np.append(near, 1e6 * axis.length)  # even a flooded trap ends somewhere
        inside, outside = _line(state, potential, a, side, point, self.distance)
        self.inside, self.outside = inside - mu, outside - mu
        self.far = self.outside[:-1][near > axis.length].min()
        self.valley = np.fmin(
            _valley(state, potential, a, side, point, near) - mu, self.outside[:-1]
        )
        self.excess, self.self_bound = float(-self.far), False
        room = side * (potential.extent[a][side > 0] - axis.ends[side > 0])
        self.ends_table = bool(room < 1.5 * axis.spacing and not potential.on_grid)

    def bind(self, pressure: float, variance: float) -> None:
        """An attractive gas may hold itself along the axis. Its width then gives its tail."""
        axis, model, bottom = self.axis, self.model, self.inside.min()
        if bottom > 0 and not model.can_collapse:
            # A soliton as wide as its ring is a state of the ring, not one cut short by it.
            self.self_bound = (
                axis.walled or model.saturates or pressure * axis.length < 0.05 * bottom
            )
        elif pressure * axis.length < (_LEANING if axis.walled else 0.02) / (
            4 * self.mass * variance
        ):
            # In a guide, mu also holds the zero-point energy across it.
            self.self_bound = True
            lift = max(0.7 / (2 * self.mass * variance) - bottom, 0)
            if self.valley[-1] < bottom + lift:  # else V holds it anyway
                self.inside = np.full(self.inside.shape, bottom + lift)  # along the guide
                self.outside += lift
                self.valley += lift
                self.far += lift

    def role(self, valley: np.ndarray) -> str:
        """`valley` is the least V in each layer across the axis."""
        model, state = self.model, self.state
        rises = self.outside[-1] > 0 and self.far > self.inside.max()
        role = "cut" if self.far > 0 or rises else "leak"
        level = self._comes_back() and not self._misses_well(valley)
        ring = role == "leak" and self.axis.boundary == "periodic"
        if model.box_is_trap or (
            model.box_is_trap is None and (level or ring) and not self.self_bound
        ):
            return "trap"
        if role == "leak" and not self.self_bound and self._is_held_by_channel():
            return "cut"
        if model.frame_rotation and self.a < 2 and role == "cut":
            across = state.grid.axes[1 - self.a].coordinates(np.array(self.point[1 - self.a]))
            square = (self.axis.ends[self.side > 0] + self.side * self.distance) ** 2 + across**2
            self.outside = self.outside - self.mass * model.frame_rotation**2 * square / 2
            return "cut" if self.outside[-2] > 0 else "flung"
        return role

    def _is_held_by_channel(self) -> bool:
        """Below the zero-point energy across a guide. If so, that energy counts as V."""
        potential, axes = self.model.potentials[self.c], self.state.grid.axes
        if len(axes) == 1 or self.model.frame_rotation or not is_known_far_away(potential):
            return False
        point = np.array([x.coordinates(i) for x, i in zip(axes, self.point, strict=True)])
        way = self.side * (np.arange(len(axes)) == self.a)
        some = self.distance[:: _OUTSIDE // _SECTIONS]
        levels = np.array(
            [channel_level(potential, self.mass, point + d * way, self.a) for d in some]
        )
        levels -= self.state.chemical_potential[self.c]
        if not levels[some > self.axis.length].min() > 0:
            return False
        self.outside = np.interp(self.distance, some, levels)
        self.inside, self.valley = np.full(self.inside.shape, levels[0]), self.outside[:-1]
        return True

    def _comes_back(self) -> bool:
        """To the level that it has inside. Such a V is flat or a lattice, and never was a trap."""
        bottom, rounding = self.inside.min(), 1e-12 * abs(self.state.chemical_potential[self.c])
        span = _SAME_LEVEL * min(abs(bottom), np.ptp(self.inside))
        # A coarse grid's points may all lie above a lattice's bottom.
        least = -min(6 * span, _SAME_LEVEL * abs(bottom))
        return bool(least - rounding <= self.far - bottom <= span + rounding)

    def _misses_well(self, valley: np.ndarray) -> bool:
        """Around a flooded well the gas is as dense on one line as on another."""
        depth, outer = np.ptp(valley), valley[:: -self.side][: valley.size // 4 + 1]
        return bool(np.ptp(self.inside) < depth / 3 < outer.min() - valley.min())

    def tail(self) -> tuple[float, float]:
        """Its length, and the ratio of mu's error to that of E/N."""
        axis, mass, h = self.axis, self.mass, self.axis.spacing
        # Moved outwards, the face would feel a pressure that falls as the tail does.
        steps = np.diff(self.distance, prepend=0)[:-1]
        outside = np.clip(np.minimum(self.outside[:-1], self.valley), -1e30, 1e30)
        folds = 2 * np.cumsum(np.sqrt(2 * mass * np.maximum(outside, 0)) * steps)
        if self.warmth:
            folds = np.maximum(outside - outside[0], 0) / self.warmth
        reach = min(float(steps @ np.exp(-folds)) + h * (not axis.walled), axis.length)
        # More atoms raise mu and so lengthen the tail, which makes mu's error larger than E's.
        slowest = 1 / (2 * max(reach, h / 8))
        forbidden = self.inside[: np.argmax(np.append(self.inside, -1) <= 0)]
        dwell = np.sum(mass * h / np.maximum(np.sqrt(2 * mass * forbidden), slowest))
        response = self.state.measure.mean_field_size[self.c] * (
            2 * dwell + 1 / (abs(self.inside[0]) + 2 * slowest**2 / mass)
        )
        return reach, (1.5 if axis.walled else 2.5) * (1 + min(response, 50))


def _valley(
    state: Iterate,
    potential: Potential,
    a: int,
    side: int,
    point: tuple[int, ...],
    away: np.ndarray,
) -> np.ndarray:
    """V beyond the face along a valley that meets it obliquely; infinite if none does."""
    axes, none = state.grid.axes, np.full(away.shape, np.inf)
    if len(axes) == 1 or not is_known_far_away(potential):
        return none
    spacing, unit = np.array([axis.spacing for axis in axes]), np.eye(len(axes), dtype=int)
    near = [axis.coordinates(i + np.arange(-1.0, 2)) for axis, i in zip(axes, point, strict=True)]
    slopes = np.array(np.gradient(np.array(potential(near)), *spacing))
    bend = np.array([slopes[(..., *(1 + e))] - slopes[(..., *(1 - e))] for e in unit])
    bend = bend / spacing[:, None] / (2 - unit)
    across = np.arange(len(axes)) != a
    stiffness = bend[np.ix_(across, across)]
    if not np.isfinite(bend).all() or np.linalg.eigvalsh(stiffness)[0] <= 0:
        return none
    way = np.ones(len(axes))
    way[across] = -np.linalg.solve(stiffness, bend[across, a])
    if not _OBLIQUE < abs(way[across]).max() < 1 / _OBLIQUE:
        return none
    start, some = np.array([x[1] for x in near]), np.append(away[:-1:_THINNING], away[-1])
    values = [
        potential(list((start + side * (d + spacing[a]) * way)[:, None])).item() for d in some
    ]
    return np.interp(away, some, values)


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
    # Where V is not known, it is mirrored if it is a lattice or a floor, and else goes on rising.
    slope = (inside[0] - inside[min(1, inside.size - 1)]) / (stride * axis.spacing)
    height = (inside - inside.min()) / max(np.ptp(inside), 1e-300)
    low = (height < 0.2)[(height < 0.2) | (height > 0.6)]
    valleys = np.count_nonzero(np.diff(low, prepend=False) & low)
    if inside[0] >= inside[: inside.size // 2 + 1].max() or inside[0] <= inside.min():
        outside = inside[0] + slope * distance
    elif valleys > 2 or height[0] < _SAME_LEVEL or axis.boundary == "periodic":
        outside = inside[(distance / (stride * axis.spacing)).astype(int) % inside.size]
    else:
        outside = inside[0] + max(slope, 0) * distance
    if not potential.on_grid and np.isinf(potential.extent[a]).all():
        known = values(axis.ends[side > 0] + side * distance)
        outside = np.where(np.isnan(known), outside, known)
    return inside, outside
