"""What the kernels of motion.h take."""

from __future__ import annotations

from collections.abc import Sequence
from ctypes import c_double, c_int64, c_void_p

import numpy as np

from parsob.kernels.native import Structure


class Points(Structure):
    _fields_ = [
        *((name, c_int64) for name in ("n", "components")),
        *((name, c_void_p) for name in ("potential", "far_field", "absorber", "pairs", "local")),
        ("local_terms", c_int64),
        *((name, c_double) for name in ("dilution", "duration", "damping")),
        *((name, c_void_p) for name in ("mu", "loss")),
    ]


class Forms(Structure):
    _fields_ = [
        *((name, c_int64) for name in ("n", "states", "forms")),
        *((name, c_void_p) for name in ("form", "entry")),
        *((name, c_double) for name in ("dilution", "duration")),
    ]


def shape3(shape: Sequence[int]) -> np.ndarray:
    """The kernels see three axes, of which the first may have one point."""
    return np.array([*[1] * (3 - len(shape)), *shape], np.int64)


def joined(tables: Sequence[np.ndarray], absent: complex) -> np.ndarray:
    """One table for each axis, end to end."""
    return np.concatenate([[absent] * (3 - len(tables)), *tables])


def split(sums: np.ndarray, shape: Sequence[int]) -> list[np.ndarray]:
    """The sums along each of the grid's own axes, from [..., all three end to end]."""
    ends = np.cumsum([3 - len(shape), *shape]).tolist()
    return [sums[..., low:high] for low, high in zip(ends, ends[1:], strict=False)]
