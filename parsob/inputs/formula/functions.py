"""Potentials and starts as the solver calls them: on one array of coordinates per axis."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from parsob.errors import InputError
from parsob.inputs.formula.evaluate import evaluate
from parsob.inputs.formula.parse import Formula
from parsob.inputs.messages import printable
from parsob.inputs.types import Function


def _spread(axes: Sequence[np.ndarray], unit: float = 1.0) -> tuple[np.ndarray, ...]:
    """Broadcastable copies of the axes, which a user's function is free to change."""
    return np.ix_(*(np.asarray(axis, dtype=float) / unit for axis in axes))


def _shape(axes: Sequence[np.ndarray]) -> tuple[int, ...]:
    return tuple(len(axis) for axis in axes)


def _full(values: np.ndarray, axes: Sequence[np.ndarray]) -> np.ndarray:
    shape = _shape(axes)
    return values if values.shape == shape else np.broadcast_to(values, shape)


@dataclass(frozen=True)
class Expression:
    """A formula or a Python function. None stands for a function that a stored case has lost."""

    key: str
    source: Formula | Callable[..., Any] | None
    length: float = 1.0  # the units of its coordinates and of its values, scaled
    energy: float = 1.0
    allow_complex: bool = False

    def __call__(self, axes: Sequence[np.ndarray]) -> np.ndarray:
        return _full(self._values(_spread(axes, self.length), _shape(axes)), axes)

    def at(self, points: np.ndarray) -> np.ndarray:
        shape = (points.shape[1],) + (1,) * (len(points) - 1)
        values = self._values([x.reshape(shape) / self.length for x in points], shape)
        return np.broadcast_to(values, shape).ravel()

    @property
    def may_be_smooth(self) -> bool:
        """No comparison shows that a step is meant."""
        steps = self.source.steps if isinstance(self.source, Formula) else ()
        return not {step.operation for step in steps} & {"<", "<=", ">", ">=", "where"}

    @property
    def may_jump(self) -> bool:
        if not isinstance(self.source, Formula):
            return True
        used = {step.operation for step in self.source.steps}
        return not self.may_be_smooth or "atan2" in used or {"abs", "/"} <= used

    def _values(self, coordinates: Sequence[np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
        with np.errstate(all="ignore"):
            if isinstance(self.source, Formula):
                values = evaluate(self.source, coordinates)
            elif self.source is not None:
                values = self._checked(self.source, coordinates, shape)
            else:
                raise InputError(
                    f"{self.key}: was a Python function or an array, which a stored case cannot "
                    "hold; pass it again, or give a formula"
                )
            return values if self.energy == 1 else values * self.energy

    def _checked(
        self,
        function: Callable[..., Any],
        coordinates: Sequence[np.ndarray],
        shape: tuple[int, ...],
    ) -> np.ndarray:
        try:
            result = function(*coordinates)
            bare = getattr(result, "magnitude", result)
            values = np.asarray(bare.filled(np.nan) if hasattr(bare, "filled") else bare)
        except MemoryError:
            raise
        except Exception as error:
            raise InputError(
                f"{self.key}: the function raised {type(error).__name__}: "
                f"{printable(str(error), 300)}; it is called with one broadcastable array for "
                f"each of {', '.join('xyz'[: len(shape)])}"
            ) from error
        if bare is not result:
            raise InputError(
                f"{self.key}: the function returned a quantity with a unit; expected bare numbers, "
                "in the units of trap.units"
            )
        if values.dtype.kind not in ("biufc" if self.allow_complex else "biuf"):
            got = "complex values" if values.dtype.kind == "c" else type(result).__name__
            wanted = "numbers" if self.allow_complex else "real numbers"
            raise InputError(f"{self.key}: the function returned {got}; expected {wanted}")
        # An array with fewer axes would be spread along the last ones, whichever were meant.
        if values.ndim not in (0, len(shape)) or any(
            n not in (1, full) for n, full in zip(values.shape, shape, strict=False)
        ):
            raise InputError(
                f"{self.key}: the function returned an array of shape {values.shape}; "
                f"expected {shape}, the shape to which its arguments broadcast"
            )
        return values.astype(complex if values.dtype.kind == "c" else float)


@dataclass(frozen=True)
class Harmonic:
    stiffness: tuple[float, ...]  # m ω² along each axis

    def __call__(self, axes: Sequence[np.ndarray]) -> np.ndarray:
        with np.errstate(all="ignore"):
            terms = (0.5 * k * x * x for k, x in zip(self.stiffness, _spread(axes), strict=True))
            return np.asarray(sum(terms))


@dataclass(frozen=True)
class TotalPotential:
    terms: tuple[Function, ...]
    extent: tuple[tuple[float, float], ...]
    on_grid: bool

    @property
    def noise(self) -> Any:
        return next(filter(None, (getattr(term, "noise", None) for term in self.terms)), None)

    @property
    def jumping(self) -> tuple[Any, ...]:
        return tuple(term for term in self.terms if getattr(term, "may_jump", False))

    def __call__(self, axes: Sequence[np.ndarray]) -> np.ndarray:
        if not self.terms or 0 in _shape(axes):
            return _full(np.zeros(()), axes)
        with np.errstate(all="ignore"):
            return sum((term(axes) for term in self.terms[1:]), self.terms[0](axes))


def fingerprint(function: Function, box: Sequence[tuple[float, float]]) -> str:
    """A digest of a function's values at some 4000 uneven points, to tell it from another."""
    count = round(4096 ** (1 / len(box)))
    fractions = (np.arange(count) + np.arange(1, count + 1) * math.sqrt(2) % 1) / count
    try:
        values = function([low + (high - low) * fractions for low, high in box])
    except InputError:
        return "unsampled"  # the solver reports it, if it fails at points that matter
    # Rounding hides the last bits, in which machines differ.
    with np.errstate(all="ignore"):
        mantissa, exponent = np.frexp(np.nan_to_num(values.real + values.imag))
        rounded = np.ldexp(np.round(mantissa * 2**30), exponent - 30) + 0.0
    return hashlib.sha256(rounded.astype("<f8").tobytes()).hexdigest()[:16]
