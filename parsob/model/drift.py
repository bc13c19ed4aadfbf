"""Terms of first order in the momentum, as the real differences that the kernels take."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from parsob.kernels import native
from parsob.terms.term import Drift


def as_real(matrix: np.ndarray, parts: int) -> np.ndarray:
    """A matrix over the wave functions, as one over their real and imaginary parts."""
    if parts == 1:
        return matrix.real
    return np.kron(matrix.real, np.eye(2)) + np.kron(matrix.imag, [[0, -1], [1, 0]])


def drift_table(
    terms: Iterable[list[Drift]], wave_functions: int, parts: int, dimension: int
) -> np.ndarray:
    """The kernels count axes from the end, so that the last is always 2."""
    rows, absent = [], 3 - dimension
    for term, drifts in enumerate(terms):
        for axis, matrix, across in drifts:
            full = matrix * np.eye(wave_functions) if np.ndim(matrix) == 0 else np.array(matrix)
            real = as_real(-1j * full, parts)
            factor = -1 if across is None else across + absent
            rows += [(term, f, g, axis + absent, factor, real[f, g]) for f, g in np.argwhere(real)]
    return np.array(rows, native.DRIFT)
