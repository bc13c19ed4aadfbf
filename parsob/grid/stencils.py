"""Central differences of any even order, for the kinetic and the rotation term."""

from __future__ import annotations

from functools import cache
from math import factorial

import numpy as np

from parsob.kernels.native import MAX_REACH


@cache
def first_derivative(order: int) -> np.ndarray:
    """c[d] in u' h = sum of c[d] (u[+d] - u[-d])."""
    reach = order // 2
    c = np.zeros(MAX_REACH + 1)
    for d in range(1, reach + 1):
        c[d] = (
            (-1) ** (d + 1)
            * factorial(reach) ** 2
            / (d * factorial(reach - d) * factorial(reach + d))
        )
    return c


@cache
def half_laplacian(order: int) -> np.ndarray:
    """c[d] in -u'' h^2 / 2 = c[0] u + sum of c[d] (u[+d] + u[-d])."""
    c = -first_derivative(order) / np.maximum(np.arange(MAX_REACH + 1), 1)
    c[0] = -2 * c.sum()
    return c
