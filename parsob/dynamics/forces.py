"""The trap and the absorber at a space's points, sampled again only when they have changed."""

from __future__ import annotations

from collections.abc import Sequence
from typing import cast

import numpy as np

from parsob.case.protocol import Instant
from parsob.dynamics.frame import Frame
from parsob.dynamics.space import Space
from parsob.errors import InputError
from parsob.inputs.types import Function, Jumping
from parsob.model.model import Model
from parsob.model.rounding import round_steps
from parsob.model.sampling import CEILING, require_finite, sample
from parsob.runtime.collective import together

_SOFTER = 1.4  # the witness rounds steps by this much more, so that it shows what rounding does
_ABSORBER_BLUR = 0.4  # of that for V: about a cell's mean, since fast waves meet an absorber


class Forces:
    def __init__(self, space: Space, components: int, absorber_varies: bool, strict: bool) -> None:
        """The witness's are not `strict`: its points are none that the user chose."""
        self._softer = 1.0 if strict else _SOFTER
        self.has_jumps = False  # that it has met so far, on any rank
        self._space, self._strict, self._absorber_varies = space, strict, absorber_varies
        self.potential = space.grid.empty(components)
        self.absorber: np.ndarray | None = None
        self._sampled: object = None
        self._stepped = True
        self._slabs = [local for _, local in space.grid.slabs()]

    def look_for_steps(self, model: Model) -> None:
        """The search is dear, so what it finds at one time is taken to hold for some steps."""
        self._stepped = any(each.jumping for each in model.potentials)
        if self._stepped:
            self._stepped = self._sample_fixed(model)

    def update(self, instant: Instant, frame: Frame) -> bool:
        """Whether the potential has changed."""
        if instant.absorbers and (self.absorber is None or self._absorber_varies):
            self._sample_absorber(instant.absorbers)
        model = instant.model
        if frame.is_still and model.potentials is self._sampled:
            return False
        if frame.is_still and self._stepped:
            self._sample_fixed(model)
        else:
            self._sample_plainly(model, frame)
        self._sampled = model.potentials if frame.is_still else None
        return True

    def _sample_fixed(self, model: Model) -> bool:
        """As for a ground state, with its steps rounded. Whether it has any."""
        sampled = sample(
            model.potentials,
            self._space.grid,
            mass=model.mass,
            strict=self._strict,
            softer=self._softer,
        )
        for out, values, low in zip(self.potential, sampled.values, sampled.minimum, strict=True):
            np.add(values, low, out=out)
        self._sampled = None
        self.has_jumps |= sampled.has_steps
        return sampled.has_steps

    def _sample_plainly(self, model: Model, frame: Frame) -> None:
        space = self._space
        positions = space.coordinates if frame.is_still else frame.positions(space.coordinates)
        with together(space.comm):
            for out, v, mass in zip(self.potential, model.potentials, model.mass, strict=True):
                if frame.is_still:
                    out[...] = 0
                else:
                    *across, along = np.ix_(*(mass * x for x in frame.inertia(space.coordinates)))
                    np.add(sum(across), along, out=out)
                for local in self._slabs if getattr(v, "terms", True) else ():
                    axes = [x[part] for x, part in zip(positions, local, strict=True)]
                    if not self._strict:
                        axes = [x.clip(*ends) for x, ends in zip(axes, v.extent, strict=True)]
                    part = out[local]
                    part += v(axes)
                    if not abs(part.sum()) < CEILING:
                        if self._strict:
                            require_finite("trap.potential: V", part, axes)
                        np.copyto(part, CEILING, where=~(abs(part) < CEILING))

    def _sample_absorber(self, absorbers: Sequence[Function]) -> None:
        grid, jumps = self._space.grid, np.zeros(1)
        if self.absorber is None:
            self.absorber = grid.empty(len(absorbers))
        with together(grid.comm):
            for out, absorber in zip(self.absorber, absorbers, strict=True):
                for slab, local in grid.slabs():
                    out[local] = absorber(axes := grid.coordinates(slab))
                    if self._strict:
                        require_finite("evolve.absorber: it", out[local], axes)
                if self._strict and out.min(initial=0) < 0:
                    raise InputError(
                        f"evolve.absorber: it falls to {out.min():.3g}, where it would make "
                        "atoms; expected a rate that is nowhere negative"
                    )
                if getattr(absorber, "may_jump", False):  # or it is misplaced by up to half a cell
                    blur, term = _ABSORBER_BLUR * self._softer, cast(Jumping, absorber)
                    jumps[0] += bool(round_steps(out, term, grid.axes, grid.block, 0.0, blur))
                np.clip(np.nan_to_num(out, copy=False), 0, CEILING, out=out)
        self.has_jumps |= bool(grid.sum(jumps)[0])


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
