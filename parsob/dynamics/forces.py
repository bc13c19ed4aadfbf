"""The trap and the absorber at a space's points, sampled again only when they have changed."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from parsob.case.protocol import Instant
from parsob.dynamics.frame import Frame
from parsob.dynamics.space import Space
from parsob.errors import InputError
from parsob.inputs.types import Function
from parsob.model.model import Model
from parsob.model.sampling import CEILING, require_finite, sample
from parsob.runtime.collective import together


class Forces:
    def __init__(self, space: Space, components: int, absorber_varies: bool, strict: bool) -> None:
        """Unless `strict`, V may be taken from nearby where it is not finite."""
        self._space, self._strict, self._absorber_varies = space, strict, absorber_varies
        self.potential = space.grid.empty(components)
        self.absorber: np.ndarray | None = None
        self._sampled: object = None

    def update(self, instant: Instant, frame: Frame) -> bool:
        """Whether the potential has changed."""
        if instant.absorbers and (self.absorber is None or self._absorber_varies):
            self._sample_absorber(instant.absorbers)
        model = instant.model
        if not frame.is_still:
            self._sample_moving(model, frame)
            self._sampled = None
        elif model.potentials is self._sampled:
            return False
        else:
            sampled = sample(
                model.potentials, self._space.grid, mass=model.mass, strict=self._strict
            )
            for out, values, low in zip(
                self.potential, sampled.values, sampled.minimum, strict=True
            ):
                np.add(values, low, out=out)
            self._sampled = model.potentials
        return True

    def _sample_moving(self, model: Model, frame: Frame) -> None:
        space = self._space
        positions, inertia = frame.positions(space.coordinates), frame.inertia(space.coordinates)
        with together(space.comm):
            for _, local in space.grid.slabs():
                axes = [x[part] for x, part in zip(positions, local, strict=True)]
                *across, along = np.ix_(*(x[part] for x, part in zip(inertia, local, strict=True)))
                for out, v, mass in zip(self.potential, model.potentials, model.mass, strict=True):
                    part = out[local]
                    np.add(mass * sum(across), mass * along, out=part)
                    part += v(axes)
                    if self._strict:
                        require_finite("trap.potential: V", part, axes)

    def _sample_absorber(self, absorbers: Sequence[Function]) -> None:
        grid = self._space.grid
        if self.absorber is None:
            self.absorber = grid.empty(len(absorbers))
        with together(grid.comm):
            for slab, local in grid.slabs():
                axes = grid.coordinates(slab)
                for out, absorber in zip(self.absorber, absorbers, strict=True):
                    values = absorber(axes)
                    if self._strict:
                        require_finite("evolve.absorber: it", values, axes)
                        if values.min() < 0:
                            raise InputError(
                                f"evolve.absorber: it falls to {values.min():.3g}, where it would "
                                "make atoms; expected a rate that is nowhere negative"
                            )
                    out[local] = np.clip(np.nan_to_num(values), 0, CEILING)


def stiffness(model: Model, peak: float) -> float:
    """About the largest n dW/dn, for a mean field W, where the total density is at most `peak`."""
    couplings = abs(model.pair_coupling)
    for term in model.terms:
        couplings = couplings + 2 * abs(np.array(term.least_coupling() or 0.0))
    found = float(couplings.max()) * peak
    if model.energy_densities and peak > 0:
        n = np.full((model.components, 2), peak / model.components) * [1.0, 1.01]
        with np.errstate(all="ignore"):
            change = 100 * abs(np.diff(model.local.mean_field(n))).max()
        found = max(found, float(np.nan_to_num(change, posinf=0)))
    return found
