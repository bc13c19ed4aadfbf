"""Starts for a spinor gas: the uniform gas's phases, their domains, and waves of spin and orbit."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import combinations

import numpy as np

from parsob.grid.axis import Axes
from parsob.grid.storage import assign
from parsob.mesh import AXIS_NAMES
from parsob.minimise.iterate import Iterate
from parsob.model.model import Model
from parsob.model.uniform_spin import UniformSpin
from parsob.observables.moments import density, moments

# From the distances to the cloud's centre, and the same in its widths, to [state, x, y, z].
Texture = Callable[[Sequence[np.ndarray], Sequence[np.ndarray]], np.ndarray]
Wave = tuple[np.ndarray, np.ndarray]  # a wave vector, and the spinor that it carries

_WALL = 4.0  # the steepness of a domain wall, in the cloud's widths
_RING = 12  # waves that stand for all directions in a plane


def dress(state: Iterate, texture: Texture | None = None) -> None:
    """Gives the density of u a texture of spin: by default the likeliest. A scalar gas has none."""
    model, grid = state.energy.model, state.grid
    if model.spin is None:
        return
    if texture is None:
        texture = next(textures(model, grid.axes))[1]
    state.settle()
    shape, values = moments(state), grid.view(state.u)
    centre, width = shape.mean[0], np.sqrt(shape.variance[0]) + 1e-300
    for slab, local in grid.slabs():
        away = np.ix_(*(x - at for x, at in zip(grid.coordinates(slab), centre, strict=True)))
        spinor = texture(away, [x / w for x, w in zip(away, width, strict=True)])
        size = np.sqrt((abs(spinor) ** 2).sum(axis=0) + 1e-3)  # a texture may have nodes
        wave = np.sqrt(density(state, local)) * (spinor / size)
        assign(
            values[(..., *local)],
            wave if state.energy.parts == 2 else wave.real,
            state.energy.parts,
        )


def textures(model: Model, axes: Axes) -> Iterator[tuple[str, Texture]]:
    uniform, at_rest = model.uniform_spin, np.zeros(model.dimension)
    if model.common_spinor is not None:
        yield "one phase", partial(_waves, [(at_rest, model.common_spinor)])
        return
    if uniform.orbit.any():
        for name, waves in _moving(uniform, axes):
            yield name, partial(_waves, waves)
    for name, spinor in uniform.phases.items():
        yield name, partial(_waves, [(at_rest, spinor)])
    if uniform.spin.magnetization is not None and not uniform.is_saturated:
        yield from _domains(uniform, model.dimension)


def _waves(waves: list[Wave], away: Sequence[np.ndarray], _: object) -> np.ndarray:
    def phase(k: np.ndarray) -> np.ndarray:
        return sum((each * x for each, x in zip(k, away, strict=True) if each), 0 * away[0][:1])

    fields = [np.multiply.outer(spinor, np.exp(1j * phase(k))) for k, spinor in waves]
    return sum(fields[1:], fields[0])


def _moving(uniform: UniformSpin, axes: Axes) -> Iterator[tuple[str, list[Wave]]]:
    """Plane waves at the lowest band's minima, and what two or more of them make together."""
    # On a ring only whole numbers of waves fit, and descent cannot change that number.
    quantum = np.array([2 * np.pi / axis.length * (axis.boundary == "periodic") for axis in axes])

    def fitting(k: np.ndarray, nudge: float = 0.0) -> np.ndarray:
        turns = np.round(k / np.where(quantum, quantum, 1) + nudge * np.sign(k))
        return np.where(quantum, turns * quantum, k)

    def wave(k: np.ndarray) -> Wave:
        return k, uniform.band(k)[1]

    seen = set()
    for number, direction in enumerate(uniform.directions):
        minima = uniform.band_minimum(np.array([direction, -direction]))
        for nudge in (0.0, -1.0, 1.0)[: 3 if quantum @ abs(direction) else 1]:
            pair = [fitting(k, nudge) for k in minima]
            for name, ks in (("stripes", pair), ("plane wave", pair[:1]), ("plane wave", pair[1:])):
                label = " and ".join(dict.fromkeys(map(_label, ks)))
                if label not in seen:
                    seen.add(label)
                    yield (
                        f"{name if label.strip('0, ') else 'zero momentum'}, k = {label}",
                        [*map(wave, ks)],
                    )
        if number == 0 and uniform.spin.total > 0.5:
            # Along one axis the coupling is only a twist of the spin, which any phase can follow.
            unit = direction / np.linalg.norm(direction)
            speeds, states = np.linalg.eigh(np.tensordot(unit, uniform.orbit, 1))
            ks = [fitting(-uniform.mass * speed * unit) for speed in speeds]
            for name, spinor in uniform.phases.items():
                if np.count_nonzero(spinor) < len(ks) - 1:
                    yield f"twisted {name}", list(zip(ks, (states * spinor).T, strict=True))
    for a, b in combinations(np.flatnonzero(uniform.wavenumbers), 2):
        plane = np.eye(len(axes))[[a, b]] * uniform.wavenumbers
        for name, count in (("triangular lattice", 3), ("square lattice", 4), ("rings", _RING)):
            angle = 2 * np.pi * np.arange(count) / count
            ks = uniform.band_minimum(np.c_[np.cos(angle), np.sin(angle)] @ plane)
            waves = [wave(fitting(k)) for k in ks]
            # One state, in turn, has the same phase in all waves, and so no node at the centre.
            for full in range(uniform.orbit.shape[1] // 2 + 1 if count == _RING else 1):
                aligned = [(k, s * np.exp(-1j * np.angle(s[full]))) for k, s in waves]
                core = f" about m = {uniform.spin.projections[full]:g}" * (count == _RING)
                yield f"{name} in {AXIS_NAMES[a]}{AXIS_NAMES[b]}{core}", aligned


def _label(k: np.ndarray) -> str:
    return ", ".join(f"{round(each, 3) + 0.0:.3g}" for each in k)


def _domains(uniform: UniformSpin, dimension: int) -> Iterator[tuple[str, Texture]]:
    """Two states side by side, or one within the other, in the shares that the held spin needs."""
    held, m = uniform.spin.magnetization or 0.0, uniform.spin.projections
    for a, b in combinations(range(len(m)), 2):
        if m[b] < held < m[a] and b - a in (1, len(m) - 1):
            share = (held - m[b]) / (m[a] - m[b])
            for axis in (*range(dimension), None):
                shape = "shells" if axis is None else f"layers along {AXIS_NAMES[axis]}"
                for first, second, part in ((a, b, share), (b, a, 1 - share))[: 1 + (axis is None)]:
                    name = f"{shape}, m = {m[first]:g} then {m[second]:g}"
                    yield name, partial(_two_zones, np.eye(len(m))[[first, second]], part, axis)


def _two_zones(
    states: np.ndarray, share: float, axis: int | None, _: object, scaled: Sequence[np.ndarray]
) -> np.ndarray:
    """`rank` is about the share of the atoms that lie before a point."""
    if axis is None:
        rank = 1 - np.exp(-0.7 * sum(x * x for x in scaled) / len(scaled))
    else:
        rank = (1 + np.tanh(0.7 * scaled[axis])) / 2
    angle = np.pi / 4 * (1 + np.tanh(3 * _WALL * (rank - share)))
    return np.multiply.outer(states[0], np.cos(angle)) + np.multiply.outer(states[1], np.sin(angle))
