"""Starts for a mixture that may separate: its components in layers, shells or sectors."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import islice, permutations

import numpy as np

from parsob.ground.starts.trials import Source
from parsob.mesh import AXIS_NAMES
from parsob.minimise.iterate import Iterate
from parsob.model.model import Model
from parsob.observables.moments import moments

# From the distances to the cloud's centre, in its widths, to the share of the atoms before a point.
Rank = Callable[[Sequence[np.ndarray]], np.ndarray]


class Separations(Source):
    @staticmethod
    def applies(model: Model) -> bool:
        return model.may_separate

    def try_starts(self) -> None:
        trials, model = self.trials, self.run.model
        most = 2 * self.case.solver.search * (model.components - 1)
        fills = {}
        for order in islice(permutations(range(model.components)), most):
            for name, rank in _ranks(model.dimension, model.components):
                zones = partial(separate, rank=rank, order=order)
                label = f"{name}, order {' '.join(str(c + 1) for c in order)}"
                fills[label] = trials.shaped(zones, trials.winding)
        trials.attempt_all(fills)


def _ranks(dimension: int, components: int) -> Iterator[tuple[str, Rank]]:
    for a in range(dimension):
        yield f"layers along {AXIS_NAMES[a]}", partial(_layers, a)
    yield "shells", partial(_shells, range(dimension))
    if dimension > 1:
        for a in range(dimension):
            yield f"sandwich along {AXIS_NAMES[a]}", partial(_shells, [a])
        if components > 2:  # three interfaces may meet, as in no other start
            yield "sectors", _sectors


def _layers(a: int, scaled: Sequence[np.ndarray]) -> np.ndarray:
    return (1 + np.tanh(0.7 * scaled[a])) / 2


def _shells(axes: Sequence[int], scaled: Sequence[np.ndarray]) -> np.ndarray:
    return 1 - np.exp(-0.7 * sum(scaled[a] ** 2 for a in axes) / len(axes))


def _sectors(scaled: Sequence[np.ndarray]) -> np.ndarray:
    return np.arctan2(scaled[1], scaled[0]) / (2 * np.pi) + 0.5


def separate(state: Iterate, rank: Rank, order: tuple[int, ...]) -> None:
    """Gives each component a zone of the cloud, in proportion to its atoms."""
    grid, parts, shape = state.grid, state.energy.parts, moments(state)
    share = state.energy.norm / state.energy.norm.sum()
    centre = share @ shape.mean
    spread = np.sqrt(np.maximum(share @ shape.square - centre**2, 1e-300))
    edges = np.concatenate([[-1], np.cumsum(share[list(order)])[:-1], [2]])
    values = grid.view(state.u)
    for slab, local in grid.slabs():
        places = zip(grid.coordinates(slab), centre, spread, strict=True)
        before = rank(np.ix_(*((x - at) / s for x, at, s in places)))
        for place, c in enumerate(order):
            zone = np.tanh(20 * (before - edges[place])) - np.tanh(20 * (before - edges[place + 1]))
            values[(slice(c * parts, (c + 1) * parts), *local)] *= zone + 0.02
