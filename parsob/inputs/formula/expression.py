"""Formulas as graphs, which can be differentiated. Equal parts are one object."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any
from weakref import WeakValueDictionary

from parsob.inputs.formula.parse import COMPARISONS, Formula

_KNOWN: WeakValueDictionary[tuple, Expr] = WeakValueDictionary()


class Expr:
    """An operation of parse.py on other expressions, or a "number" or a "variable"."""

    __slots__ = ("operation", "operands", "value", "variables", "__weakref__")
    operation: str
    operands: tuple[Expr, ...]
    value: Any  # a number's value, or a variable's name
    variables: frozenset[str]

    def __new__(cls, operation: str, operands: tuple[Expr, ...] = (), value: Any = None) -> Expr:
        key = (operation, value, *map(id, operands))
        if (known := _KNOWN.get(key)) is None:
            _KNOWN[key] = known = super().__new__(cls)
            known.operation, known.operands, known.value = operation, operands, value
            own = [value] * (operation == "variable")
            known.variables = frozenset(own).union(*(each.variables for each in operands))
        return known

    @property
    def constant(self) -> float | None:
        return self.value if self.operation == "number" else None

    def __add__(self, other: Expr | float) -> Expr:
        return apply("+", self, other)

    def __sub__(self, other: Expr | float) -> Expr:
        return apply("-", self, other)

    def __mul__(self, other: Expr | float) -> Expr:
        return apply("*", self, other)

    def __truediv__(self, other: Expr | float) -> Expr:
        return apply("/", self, other)

    def __pow__(self, other: Expr | float) -> Expr:
        return apply("^", self, other)

    def __neg__(self) -> Expr:
        return apply("*", -1.0, self)

    def __rsub__(self, other: float) -> Expr:
        return apply("-", other, self)

    def __rtruediv__(self, other: float) -> Expr:
        return apply("/", other, self)

    __radd__, __rmul__ = __add__, __mul__


def number(value: Expr | float) -> Expr:
    return value if isinstance(value, Expr) else Expr("number", (), float(value))


def variable(name: str) -> Expr:
    return Expr("variable", (), name)


def total(terms: Iterable[Expr]) -> Expr:
    return sum(terms, number(0))


_ARITHMETIC: dict[str, Callable[..., float]] = {
    "+": float.__add__,
    "-": float.__sub__,
    "*": float.__mul__,
    "/": float.__truediv__,
    "^": math.pow,
}


def apply(operation: str, *given: Expr | float) -> Expr:
    """With the simplifications that keep derivatives short."""
    operands = tuple(map(number, given))
    if operation == "negative":
        return -operands[0]
    if operation in _ARITHMETIC:
        (a, b), (x, y) = operands, (each.constant for each in operands)
        if x is not None and y is not None:
            try:
                return number(_ARITHMETIC[operation](x, y))
            except (ArithmeticError, ValueError):  # left for the check of finite values to name
                return Expr(operation, operands)
        if y == (0 if operation in "+-" else 1):
            return a
        if (operation, x) in (("+", 0), ("*", 1)):
            return b
        if operation == "*" and 0 in (x, y) or (operation, x) == ("/", 0):
            return number(0)
        if (operation, y) == ("^", 0):
            return number(1)
        if operation == "*" and y is not None:
            return b * a
        if operation == b.operation == "*" and x is not None and not b.operands[0].variables:
            return Expr("*", (a * b.operands[0], b.operands[1]))
    return Expr(operation, operands)


def in_order(roots: Iterable[Expr]) -> list[Expr]:
    """Every part once, after its operands. A long sum is too deep for recursion."""
    done: dict[Expr, None] = {}
    stack = list(roots)[::-1]
    while stack:
        waiting = [each for each in stack[-1].operands if each not in done]
        if waiting:
            stack += waiting[::-1]
        else:
            done[stack.pop()] = None
    return list(done)


def from_formula(formula: Formula, meanings: Mapping[str, Expr]) -> Expr:
    """`meanings` has the case's coordinates, and the formula's other variables."""
    stack: list[Expr] = []
    for operation, count, value in formula.steps:
        if count:
            stack[-count:] = [apply(operation, *stack[-count:])]
        elif operation == "number":
            stack.append(number(value.real))
        elif operation == "r^2":
            stack.append(total(meanings[name] ** 2 for name in "xyz" if name in meanings))
        elif operation == "tuck":
            stack[-2:] = stack[-1], stack[-2], stack[-1]
        elif operation == "swap":
            stack[-2:] = stack[-1], stack[-2]
        else:
            stack.append(meanings[operation])
    return stack[0]


def replaced(root: Expr, parts: Mapping[Expr, Expr | float]) -> Expr:
    new = {old: number(part) for old, part in parts.items()}
    for node in in_order([root]):
        if node not in new:
            operands = (new[each] for each in node.operands)
            new[node] = apply(node.operation, *operands) if node.operands else node
    return new[root]


# The derivative of f(a), from a and f.
_SLOPES: dict[str, Callable[[Expr, Expr], Expr]] = {
    "abs": lambda a, f: apply(">", a, 0) - apply("<", a, 0),
    "sqrt": lambda a, f: 0.5 * a**-0.5,
    "exp": lambda a, f: f,
    "log": lambda a, f: a**-1,
    "erf": lambda a, f: 2 / math.sqrt(math.pi) * apply("exp", -(a**2)),
    "sin": lambda a, f: apply("cos", a),
    "cos": lambda a, f: -apply("sin", a),
    "tan": lambda a, f: 1 + f**2,
    "asin": lambda a, f: (1 - a**2) ** -0.5,
    "acos": lambda a, f: -((1 - a**2) ** -0.5),
    "atan": lambda a, f: (1 + a**2) ** -1,
    "sinh": lambda a, f: apply("cosh", a),
    "cosh": lambda a, f: apply("sinh", a),
    "tanh": lambda a, f: apply("sech", a) ** 2,
    "sech": lambda a, f: -f * apply("tanh", a),
    "asinh": lambda a, f: (1 + a**2) ** -0.5,
    "acosh": lambda a, f: (a**2 - 1) ** -0.5,
    "atanh": lambda a, f: (1 - a**2) ** -1,
}


def derivative(root: Expr, name: str) -> Expr:
    slopes: dict[Expr, Expr] = {}
    for node in in_order([root]):
        if name not in node.variables or node.operation in COMPARISONS:
            slopes[node] = number(0)
        elif node.operation == "variable":
            slopes[node] = number(1)
        else:
            slopes[node] = _chain(node, [slopes[each] for each in node.operands])
    return slopes[root]


def _chain(f: Expr, slopes: list[Expr]) -> Expr:
    operation, a, b, da, db = f.operation, f.operands[0], f.operands[-1], slopes[0], slopes[-1]
    if operation in "+-":
        return apply(operation, da, db)
    if operation == "*":
        return da * b + a * db
    if operation == "/":
        return da / b - a * db * b**-2
    if operation == "^":
        return b * a ** (b - 1) * da + f * apply("log", a) * db
    if operation == "atan2":
        return (b * da - a * db) / (a**2 + b**2)
    if operation == "where":
        return apply("where", a, *slopes[1:])
    if operation in ("min", "max"):
        return apply("where", apply("<" if operation == "min" else ">", a, b), da, db)
    return _SLOPES[operation](a, f) * da
