"""Compiles expressions of the densities into the short programs that program.c runs on rows."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from parsob.inputs.formula.expression import Expr, apply, in_order
from parsob.kernels import native

# In the order of program.c.
_NAMES = (
    "+ - * / ^ min max < <= > >= == != atan2 where abs sqrt exp log erf sin cos tan asin acos atan "
    "sinh cosh tanh sech asinh acosh atanh"
)
OPERATIONS = _NAMES.split()
_MOST_MULTIPLIED = 16  # a higher power is left to pow


class Code(NamedTuple):
    """Its rows are the densities, the profiles, the uniform values, and one for each step."""

    profiles: list[Expr]  # the parts that depend on the place, and not on the densities
    uniform: list[Expr]  # and those that depend on neither
    steps: np.ndarray  # [step, (operation, three operands)]
    outputs: np.ndarray


@lru_cache(maxsize=64)
def compiled(outputs: tuple[Expr, ...], densities: tuple[Expr, ...]) -> Code:
    names = {each.value for each in densities}
    lowered: dict[Expr, Expr] = {}
    for node in in_order(outputs):
        lowered[node] = node
        if node.operands and node.variables & names:
            lowered[node] = _cheaper(node.operation, [lowered[each] for each in node.operands])
    roots = [lowered[each] for each in outputs]
    steps = [node for node in in_order(roots) if node.operands and node.variables & names]
    used = dict.fromkeys([*roots, *(each for node in steps for each in node.operands)])
    given = [node for node in used if not node.variables & names]
    profiles = [node for node in given if node.variables & set("xyz")]
    uniform = [node for node in given if node not in profiles]
    row = {node: k for k, node in enumerate([*densities, *profiles, *uniform, *steps])}
    table = [
        [OPERATIONS.index(node.operation), *[row[each] for each in node.operands * 3][:3]]
        for node in steps
    ]
    return Code(
        profiles,
        uniform,
        np.array(table, np.int64).reshape(-1, 4),
        np.array([row[each] for each in roots], np.int64),
    )


def _cheaper(operation: str, operands: list[Expr]) -> Expr:
    """Powers in halves and thirds as products, so that a term and its derivatives share a root."""
    base, exponent = operands[0], operands[-1].constant
    if operation == "^" and exponent is not None and abs(exponent) <= _MOST_MULTIPLIED:
        for parts, root in ((1, base), (2, apply("sqrt", base)), (3, base ** (1 / 3))):
            if abs(exponent * parts - (count := round(exponent * parts))) < 1e-14 and count:
                whole, left = divmod(abs(count), parts)
                factors = [base] * whole + [root] * left
                product = factors[0]
                for factor in factors[1:]:
                    product = product * factor
                return product if count > 0 else 1 / product
    return apply(operation, *operands)


class Program:
    """`described` is what the kernels take."""

    def __init__(self, outputs: Sequence[Expr], densities: Sequence[Expr]) -> None:
        self.code = code = compiled(tuple(outputs), tuple(densities))
        self._first_uniform = len(densities) + len(code.profiles)
        first_step = self._first_uniform + len(code.uniform)
        self._rows = np.zeros((first_step + len(code.steps), native.PIECE))
        self.described = native.Program(
            densities=len(densities),
            profiles=len(code.profiles),
            first_step=first_step,
            steps=len(code.steps),
            step=code.steps,
            output=code.outputs,
            rows=self._rows,
        )

    def bind(self, uniform: Callable[[Expr], float], profile: Callable[[Expr], np.ndarray]) -> None:
        """Gives it the coefficients: numbers, and contiguous arrays in the order of the field."""
        for k, each in enumerate(self.code.uniform):
            self._rows[self._first_uniform + k] = uniform(each)
        self._profiles = [profile(each) for each in self.code.profiles]
        self.described.set(profile=np.array([p.ctypes.data for p in self._profiles], np.uintp))
