"""What a minimisation holds fixed: a list of weighted sums of the wave functions' norms."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple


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
