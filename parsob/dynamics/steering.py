"""Along which axes the frame follows the cloud, and how it is fitted to it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from parsob.dynamics.frame import Frame
from parsob.dynamics.space import Space
from parsob.dynamics.split import Split
from parsob.dynamics.stepper import Equation
from parsob.errors import InputError
from parsob.inputs.types import Potential
from parsob.model.model import Model

_WEAK = 0.2  # a trap that holds less than this share of the cloud's pressure lets it go
_REACHES = (3.0, 30.0, 1000.0)  # cloud widths over which V must be a parabola
_LINE = {1: 1025, 2: 257, 3: 129}  # points along the axis; across it there are a few
_NUDGE = 1e-4  # radians of the mean field's phase, by which the forces are measured


def free_axes(
    equation: Equation, before: Model, start: Mapping[str, Any], may_grow: Sequence[bool]
) -> tuple[list[bool], bool]:
    """Those along which the cloud is let go; and whether it spreads, or holds together.

    `start` is its summary, in the model `before`.
    A stretching grid would lose sight of any feature of fixed size.
    """
    protocol, models = equation.protocol, [each.model for each in equation.protocol.samples]
    fixed = protocol.is_damped or protocol.samples[0].absorbers or equation.rotates
    if fixed or not any(may_grow) or any(m.drifts or not m.is_uniform for m in models):
        return [False] * len(may_grow), False
    terms = start["energy_terms"]
    levels = {name for name, form in before.spin_forms if not form.strength}
    others = sum(abs(e) for k, e in terms.items() if k not in {"kinetic", "potential", *levels})
    pressure = 2 * terms["kinetic"] / len(may_grow) + others
    center, width = np.array(start["center_of_mass"]), np.array(start["width"])
    free = []
    for a, allowed in enumerate(may_grow):
        curvatures = [
            _curvature(v, a, center, width) for m in models * allowed for v in m.potentials
        ]
        parabolic = allowed and np.isfinite(curvatures).all()
        free.append(bool(parabolic and min(curvatures) * width[a] ** 2 < _WEAK * pressure))
    last = models[-1]
    spreads = not (last.local.attracts or last.saturates or last.can_collapse)
    return free, spreads and any(free)


def _curvature(potential: Potential, a: int, center: np.ndarray, width: np.ndarray) -> float:
    """V'' along an axis; not finite unless V is a parabola along it."""
    if np.isfinite(potential.extent[a]).any():
        return np.nan
    for reach in _REACHES:
        axes = [c + w * np.array([-1.3, 0.0, 0.7]) for c, w in zip(center, width, strict=True)]
        axes[a] = center[a] + reach * width[a] * np.linspace(-1, 1, _LINE[len(axes)])
        try:
            values = np.asarray(potential(axes))
        except InputError:
            return np.nan
        with np.errstate(all="ignore"):
            second = np.diff(values, 2, axis=a)
            if not np.ptp(second) <= 1e-11 * abs(values).max():
                return np.nan
    return float(second.mean() / (axes[a][1] - axes[a][0]) ** 2)


def steered(
    stepper: Split, u: np.ndarray, t: float, frame: Frame, free: Sequence[bool], spreads: bool
) -> Frame:
    """The frame whose flow, and whose acceleration, are nearest to the cloud's."""
    space, frame = stepper.space, replace(frame.at(t), time=t)
    instant = stepper.equation.instant(t, t, stepper.equation.duration)
    now = _linear_flow(space, u, free, spreads)
    nudged = space.transform.values
    nudged[...] = u
    duration = _NUDGE * min(frame.horizon, 1 / max(map(abs, (*stepper.equation.mu, 1e-3))))
    stepper.kick(nudged, instant, frame, duration)
    push = (_linear_flow(space, nudged, free, spreads) - now) / duration
    (velocity, rate), (acceleration, swell) = now / frame.stretch, push / frame.stretch
    # Where the cloud shrinks below its first size, or its parts cross, the grid stays as it is.
    least = np.where(frame.stretch > 1, -np.inf, 0.0)
    middle = _centers(space, u)
    rate, swell = (
        np.maximum(own + change, least) - own
        for own, change in ((frame.rate, rate), (frame.swell, swell))
    )
    return replace(
        frame,
        velocity=frame.velocity + (velocity - rate * middle) * free,
        acceleration=frame.acceleration + (acceleration - swell * middle) * free,
        rate=frame.rate + rate,
        swell=frame.swell + swell,
    )


def reframe(space: Space, u: np.ndarray, old: Frame, new: Frame) -> None:
    """Between two frames that coincide at this moment, but move differently."""
    change = replace(
        new, velocity=old.velocity - new.velocity, rate=old.rate - new.rate, action=0.0
    )
    space.turn(u, change.phases(space.coordinates))


def _centers(space: Space, u: np.ndarray) -> np.ndarray:
    marginals, _ = space.marginals(u)
    sums = [space.masses @ m @ xi for m, xi in zip(marginals, space.coordinates, strict=True)]
    *moments, mass = space.grid.sum(np.array([*sums, (space.masses @ marginals[0]).sum()]))
    return np.array(moments) / max(mass, 1e-300)


def _linear_flow(space: Space, u: np.ndarray, free: Sequence[bool], spreads: bool) -> np.ndarray:
    """[momentum at the centre of mass or its slope, axis], per unit mass and in least squares."""
    along = [a for a, each in enumerate(free) if each]
    currents, (marginals, _) = space.currents(u, along), space.marginals(u)
    sums, middle = np.zeros((4, len(free))), _centers(space, u)
    for a in along:
        xi, current = space.coordinates[a] - middle[a], currents[a][a].sum(axis=0)
        mass = space.masses @ marginals[a]
        sums[:, a] = current.sum(), spreads * (current @ xi), mass.sum(), mass @ xi**2
    space.grid.sum(sums)
    return sums[:2] / np.maximum(sums[2:], 1e-300)
