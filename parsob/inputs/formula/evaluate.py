"""Runs a parsed formula on arrays."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from parsob.inputs.formula.parse import Formula

_LARGEST_MULTIPLIED_POWER = 64


def evaluate(formula: Formula, coordinates: Sequence[np.ndarray]) -> np.ndarray:
    """The formula's values, only as broad as the broadcastable coordinates that it uses."""
    # Each entry is a value, and whether it is a temporary that may be overwritten.
    stack: list[tuple[Any, bool]] = []
    with np.errstate(all="ignore"):
        for operation, count, value in formula.steps:
            if count:
                operands = stack[-count:]
                stack[-count:] = [(_apply(operation, operands), True)]
            elif operation == "number":
                stack.append((np.asarray(value)[()], False))
            elif operation == "r^2":
                stack.append((sum(c * c for c in coordinates), True))
            elif operation == "tuck":
                shared = (stack[-1][0], False)
                stack[-2:] = [shared, stack[-2], shared]
            elif operation == "swap":
                stack[-2:] = stack[-1], stack[-2]
            else:
                stack.append((coordinates["xyz".index(operation)], False))
    return np.asarray(stack[0][0])


def operate(operation: str, values: Sequence[Any]) -> Any:
    """One operation, on NumPy's arrays or scalars."""
    return _apply(operation, [(value, False) for value in values])


def _apply(operation: str, operands: list[tuple[Any, bool]]) -> Any:
    values = [value for value, _ in operands]
    if operation in _COMPARISONS:
        return _COMPARISONS[operation](*values).astype(float)
    if operation in _OTHERS:
        return _OTHERS[operation](*values)
    spare = _spare(operands)
    if operation == "^":
        return _power(values[0], values[1], spare)
    return _UFUNCS[operation](*values, out=spare)


def _spare(operands: list[tuple[Any, bool]]) -> np.ndarray | None:
    """An operand that can hold the result: a fresh array costs more than the arithmetic."""
    values = [value for value, _ in operands]
    for value, temporary in operands:
        if (
            temporary
            and value.size > 1024
            and value.shape == np.broadcast(*values).shape
            and value.dtype == np.result_type(*values)
        ):
            return value
    return None


def _power(base: Any, exponent: Any, out: np.ndarray | None) -> Any:
    if exponent.ndim or exponent.imag or not 1 <= abs(exponent) <= _LARGEST_MULTIPLIED_POWER:
        return np.power(base, exponent, out=out)
    if exponent.real % 1 or np.iscomplexobj(exponent):
        return np.power(base, exponent, out=out)
    if exponent == 1:
        return base if out is base else base.copy()
    if exponent == 2:
        return np.multiply(base, base, out=out)
    result = base.copy()
    for bit in bin(abs(int(exponent)))[3:]:
        result *= result
        if bit == "1":
            result *= base
    return result if exponent > 0 else 1 / result


def _where(test: Any, a: Any, b: Any) -> np.ndarray:
    chosen = np.where(test != 0, a, b)
    undefined = np.isnan(test)
    return np.where(undefined, np.nan, chosen) if undefined.any() else chosen


def _erf(value: Any) -> Any:
    from scipy.special import erf

    return erf(value)


_COMPARISONS: dict[str, np.ufunc] = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}
_OTHERS: dict[str, Callable[..., Any]] = {
    "abs": np.abs,
    "where": _where,
    "erf": _erf,
    "sech": lambda value: 1 / np.cosh(value),
}
_UFUNCS: dict[str, np.ufunc] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "min": np.minimum,
    "max": np.maximum,
    **{name: getattr(np, name) for name in ("negative", "sqrt", "exp", "log")},
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{
        name: getattr(np, f"arc{name[1:]}")
        for name in ("asin", "acos", "atan", "atan2", "asinh", "acosh", "atanh")
    },
}
