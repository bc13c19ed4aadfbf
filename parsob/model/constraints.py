"""What a minimisation holds fixed: a list of weighted sums of the wave functions' norms."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

_EMPTY = 1e-10  # the share of the atoms below which states count as empty


class Constraint(NamedTuple):
    """Σ weights[w] ∫|u_w|² = value."""

    weights: tuple[float, ...]
    value: float


def norms(particles: Sequence[float], spin_states: int) -> list[Constraint]:
    """One for each component, which its spin states share. They lead every list."""
    rows = range(len(particles) * spin_states)
    return [
        Constraint(tuple(float(w // spin_states == c) for w in rows), atoms)
        for c, atoms in enumerate(particles)
    ]


def tilt(norms: np.ndarray, weights: np.ndarray, mean: float) -> np.ndarray | None:
    """Factors a exp(b weight) that take these norms to a total of 1, with this mean weight.

    None if those that hold atoms cannot have that mean.
    """
    excess, share = weights - mean, norms / norms.sum()
    if abs(excess @ share) < 1e-15 and weights.min() < mean < weights.max():
        return np.full(len(norms), norms.sum() ** -0.5)
    above, below = (excess > 0) & (share > 0), (excess < 0) & (share > 0)
    if not (above.any() and below.any()):
        kept = norms[excess == 0].sum()
        return (excess == 0) / np.sqrt(kept) if kept > 0 else None
    # The logarithm of the two sides' ratio is nearly linear in b, so Newton's method is quick.
    b = 0.0
    for _ in range(100):
        sides = [abs(excess[s]) * share[s] * np.exp(b * excess[s]) for s in (above, below)]
        up, down = sides[0].sum(), sides[1].sum()
        step = np.log(up / down) / (sides[0] @ excess[above] / up - sides[1] @ excess[below] / down)
        b -= min(max(step, -5.0), 5.0)
        if abs(step) < 1e-14:
            break
    squares = np.exp(b * excess)
    return np.sqrt(squares / (squares @ norms))


class HeldMean:
    """A shared norm, and one further constraint on it: the mean of the weights."""

    def __init__(self, norm: Constraint, further: Constraint) -> None:
        self.weights, self.mean = np.array(further.weights), further.value / norm.value
        # At either end of its range it just empties the other wave functions.
        self.at_end = not self.weights.min() < self.mean < self.weights.max()
        # If one wave function alone can meet it, its normal vanishes as the others empty.
        self._damping = _EMPTY * (self.mean in self.weights)

    def along(self, overlap: np.ndarray, norm: np.ndarray) -> tuple[float, float]:
        """The a and b for which h - (a + b weight) normal is tangent to both constraints.

        For each wave function, `overlap` is <u, h> and `norm` is <u, normal>.
        """
        total = norm.sum()
        centre = self.weights @ norm / total
        spread = (self.weights - centre) ** 2 @ norm + self._damping * total
        b = 0.0 if self.at_end else (self.weights - centre) @ overlap / spread
        return overlap.sum() / total - b * centre, b

    @property
    def allowed(self) -> np.ndarray:
        """1 for each wave function that may hold atoms."""
        return 1.0 * ((self.weights == self.mean) | (not self.at_end))
