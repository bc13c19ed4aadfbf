"""Proofs by interval arithmetic that an energy density is convex. Failing one, the answer is no."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from parsob.inputs.formula.expression import Expr, derivative, in_order, replaced, total, variable
from parsob.inputs.formula.interval import Interval, bounds

VACUUM = 1e-100  # added to every density, so that n log n and its derivatives are numbers at n = 0
DENSEST = 1e40  # no grid holds more: N is at most 1e30
_MOST_INTERVALS = 2**16
_SPLITS = 14
Region = Sequence[tuple[float, float]]


def is_semidefinite(matrix: np.ndarray) -> bool:
    return bool(np.linalg.eigvalsh(matrix)[0] >= -1e-14 * abs(matrix).max())


def is_convex(coupling: np.ndarray, rest: Expr, names: Sequence[str], region: Region) -> bool:
    """Of ½ n·coupling·n + rest, in the densities `names`, at every place in the region.

    A mixture's is taken apart into a quadratic form, and functions of one density or of one sum.
    """
    n, single = [variable(name) for name in names], variable("n")
    if len(n) == 1:
        whole = replaced(coupling[0, 0] / 2 * n[0] ** 2 + rest, {n[0]: single})
        return _curves_up(whole, region)
    quadratic, groups = [], defaultdict(list)
    for part in _addends(rest):
        if not any(each.variables & set(names) for row in _hessian(part, names) for each in row):
            quadratic.append(part)
        elif (argument := _only_argument(part, names)) is not None:
            groups[argument].append(replaced(part, {argument: single}))
        else:
            return False
    ends = np.array(
        [
            [bounds(each, _space(region)) for each in row]
            for row in _hessian(total(quadratic), names)
        ]
    )
    low, high = coupling + ends[..., 0], coupling + ends[..., 1]
    if not np.array_equal(low, high):  # then the worst case of each entry must do
        low = np.where(np.eye(len(n), dtype=bool), low, -np.maximum(abs(low), abs(high)))
    if not (np.isfinite(low).all() and is_semidefinite(low)):
        return False
    return all(_curves_up(total(parts), region) for parts in groups.values())


def never_falls(fields: Sequence[Expr], names: Sequence[str], region: Region) -> bool:
    within = _space(region) | dict.fromkeys(names, (VACUUM, DENSEST))
    return all(bounds(field, within)[0] >= 0 for field in fields)


def _space(region: Region) -> dict[str, Interval]:
    return dict(zip("xyz", region, strict=False))


def _hessian(formula: Expr, names: Sequence[str]) -> list[list[Expr]]:
    return [[derivative(derivative(formula, a), b) for b in names] for a in names]


def _addends(formula: Expr) -> Iterator[Expr]:
    waiting = [(1.0, formula)]
    while waiting:
        factor, part = waiting.pop()
        if part.operation in ("+", "-"):
            sign = 1 if part.operation == "+" else -1
            waiting += [(factor, part.operands[0]), (sign * factor, part.operands[1])]
        elif part.operation == "*" and (scale := part.operands[0].constant) is not None:
            waiting.append((factor * scale, part.operands[1]))
        else:
            yield factor * part


def _only_argument(formula: Expr, names: Sequence[str]) -> Expr | None:
    """A sum of densities with positive weights, through which alone the formula depends on them."""
    for part in in_order([formula]):
        if part.variables and part.variables <= set(names):
            weights = [derivative(part, name).constant for name in names]
            linear = all(w is not None and w >= 0 for w in weights)
            empty = replaced(part, dict.fromkeys(map(variable, names), 0.0))
            others = replaced(formula, {part: variable("n")}).variables & set(names)
            if linear and empty.constant == 0 and not others:
                return part
    return None


def _curves_up(formula: Expr, region: Region) -> bool:
    """Of the one variable n. Intervals on which the bounds are too loose are halved."""
    slope = derivative(formula, "n")
    curvature = derivative(slope, "n")
    edges = np.geomspace(VACUUM, DENSEST, 1401)
    low, high = edges[:-1], edges[1:]
    for _ in range(_SPLITS):
        within = _space(region) | {"n": (low, high)}
        least, most = (end + 0 * low for end in bounds(curvature, within))
        # A step or a kink has no curvature to either side, but leaves these unknown.
        smooth = ~np.isnan(bounds(formula, within)[0]) & ~np.isnan(bounds(slope, within)[0])
        open_ = ~((least >= 0) & smooth)
        if not open_.any():
            return True
        if np.any(most < 0) or open_.sum() > _MOST_INTERVALS:
            break
        middle = np.sqrt(low[open_] * high[open_])
        low, high = np.append(low[open_], middle), np.append(middle, high[open_])
    return False
