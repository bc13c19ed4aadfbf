"""An expression's values, and bounds on them that hold over whole intervals of its variables."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from parsob.inputs.formula.evaluate import operate
from parsob.inputs.formula.expression import Expr, in_order
from parsob.inputs.formula.parse import COMPARISONS

Interval = tuple[Any, Any]  # low and high, which broadcast; NaN where nothing is known

_RISING = {"sqrt", "exp", "log", "erf", "asin", "atan", "sinh", "tanh", "asinh", "acosh", "atanh"}
_RISING |= {"+", "min", "max"}


def values(root: Expr, at: Mapping[str, Any]) -> np.ndarray:
    return every_value(root, at)[root]


def every_value(root: Expr, at: Mapping[str, Any]) -> dict[Expr, Any]:
    found: dict[Expr, Any] = {}
    with np.errstate(all="ignore"):
        for node in in_order([root]):
            if node.operands:
                found[node] = operate(node.operation, [found[each] for each in node.operands])
            else:
                given = node.value if node.operation == "number" else at[node.value]
                found[node] = np.asarray(given, float)[()]
    return found


def bounds(root: Expr, within: Mapping[str, Interval]) -> Interval:
    """NaN also where the expression may have a step or a kink that matters to its curvature."""
    found: dict[Expr, Interval] = {}
    with np.errstate(all="ignore"):
        for node in in_order([root]):
            if node.operands:
                found[node] = _bounded(node, [found[each] for each in node.operands])
            else:
                ends = (node.value,) * 2 if node.operation == "number" else within[node.value]
                found[node] = (np.asarray(ends[0], float), np.asarray(ends[1], float))
    return found[root]


def _bounded(node: Expr, operands: list[Interval]) -> Interval:
    operation, (low, high), other = node.operation, operands[0], operands[-1]
    if operation in _RISING:
        return operate(operation, [a for a, _ in operands]), operate(
            operation, [b for _, b in operands]
        )
    if operation == "-":
        return low - other[1], high - other[0]
    if operation == "*":
        return _product((low, high), other)
    if operation == "/":
        return _product((low, high), _power(other, -1.0))
    if operation == "^":
        if (exponent := node.operands[1].constant) is not None:
            return _power((low, high), exponent)
        least, most = _product((np.log(low), np.log(high)), other)
        return np.exp(least), np.exp(most)
    if operation in ("abs", "cosh", "sech"):
        return _hull([operate(operation, [end]) for end in _magnitude((low, high))])
    if operation in ("sin", "cos"):
        middle, reach = operate(operation, [(low + high) / 2]), (high - low) / 2
        return np.fmax(middle - reach, -1), np.fmin(middle + reach, 1)
    if operation in COMPARISONS:
        apart, answer = (high < other[0]) | (low > other[1]), operate(operation, [low, other[0]])
        if node.variables <= set("xyzt"):  # a step in space is no step in the density
            return np.where(apart, answer, 0.0), np.where(apart, answer, 1.0)
        return (np.where(apart, answer, np.nan),) * 2
    if operation == "where":
        yes, no, either = (
            (low > 0) | (high < 0),
            (low == 0) & (high == 0),
            _hull([*operands[1], *other]),
        )
        least, most = (
            np.select([yes, no, low <= high], [operands[1][end], other[end], either[end]], np.nan)
            for end in (0, 1)
        )
        return least, most
    return np.nan * low, np.nan * high


def _hull(ends: list[Any]) -> Interval:
    stacked = np.array(np.broadcast_arrays(*ends))
    return stacked.min(axis=0), stacked.max(axis=0)


def _product(one: Interval, other: Interval) -> Interval:
    """An infinite end is never reached, so zero times it is zero."""
    return _hull(
        [np.where((a == 0) & (b == b) | (b == 0) & (a == a), 0, a * b) for a in one for b in other]
    )


def _magnitude(x: Interval) -> Interval:
    return np.maximum(np.maximum(x[0], -x[1]), 0), np.maximum(-x[0], x[1])


def _power(x: Interval, exponent: float) -> Interval:
    if exponent % 2 == 0:
        x = _magnitude(x)
    low, high = _hull([np.power(end, exponent) for end in x])
    pole = (exponent < 0) & (x[0] < 0) & (x[1] >= 0)
    return np.where(pole, np.nan, low), np.where(pole, np.nan, high)
