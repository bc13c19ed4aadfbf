"""Parses a formula into steps for a stack machine. No user text is ever run as Python."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, NoReturn

from parsob.errors import InputError
from parsob.inputs.messages import printable, show, suggestion

MAX_LENGTH = 20_000
MAX_DEPTH = 50

COORDINATES = ("x", "y", "z", "r")
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
# Each function's number of arguments; None is two or more.
FUNCTIONS: dict[str, int | None] = {
    **dict.fromkeys(("abs", "sqrt", "exp", "log", "erf"), 1),
    **dict.fromkeys(("sin", "cos", "tan", "asin", "acos", "atan"), 1),
    **dict.fromkeys(("sinh", "cosh", "tanh", "sech", "asinh", "acosh", "atanh"), 1),
    "atan2": 2,
    "where": 3,
    "min": None,
    "max": None,
}
RESERVED = frozenset((*COORDINATES, "pi", "i", *FUNCTIONS))

_SYNONYMS = {"ln": "log", "π": "pi"} | {
    f"arc{name[1:]}": name for name in ("asin", "acos", "atan", "atan2", "asinh", "acosh", "atanh")
}
_TYPESET = str.maketrans("−–×·", "--**")
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)"
    r"|(?P<name>[^\W\d][^\W²³]*)|(?P<symbol>\*\*|[<>=!]=|\S)"
)


class Step(NamedTuple):
    """Pops its operands and pushes one result."""

    operation: str
    operands: int = 0
    value: complex = 0.0


@dataclass(frozen=True)
class Formula:
    steps: tuple[Step, ...]
    coordinates: frozenset[str]

    def uses(self, name: str) -> bool:
        return any(step.operation == name for step in self.steps)

    def given(self, **values: float) -> Formula:
        """With numbers for the `variables` that it was parsed with."""
        steps = (
            Step("number", 0, values[step.operation]) if step.operation in values else step
            for step in self.steps
        )
        return Formula(tuple(steps), self.coordinates)


def parse(
    key: str,
    text: str,
    constants: Mapping[str, float],
    *,
    allow_complex: bool = False,
    variables: Sequence[str] = (),
) -> Formula:
    """`variables`, such as t or n, yield to constants of the same name."""
    if len(text) > MAX_LENGTH:
        raise InputError(
            f"{key}: the formula is longer than the limit of {MAX_LENGTH:,} characters"
        )
    return _parsed(key, text, tuple(constants.items()), allow_complex, tuple(variables))


@lru_cache(maxsize=64)  # a motion reads its terms again at every step
def _parsed(
    key: str,
    text: str,
    constants: tuple[tuple[str, float], ...],
    allow_complex: bool,
    variables: tuple[str, ...],
) -> Formula:
    return _Parser(key, text, dict(constants), allow_complex, variables).formula()


class _Parser:
    """Recursive descent. Each rule emits its steps and returns whether its value is complex."""

    def __init__(
        self,
        key: str,
        text: str,
        constants: Mapping[str, float],
        allow_complex: bool,
        variables: Sequence[str],
    ) -> None:
        self.variables = variables
        self.key, self.text, self.allow_complex = key, text, allow_complex
        self.constants = {"pi": math.pi, **constants}
        self.tokens = list(_TOKEN.finditer(text.translate(_TYPESET)))
        self.position = 0
        self.depth = 0
        self.steps: list[Step] = []
        self.coordinates: set[str] = set()

    def formula(self) -> Formula:
        self.comparison()
        if self.next:
            self.unexpected("an operator")
        return Formula(tuple(self.steps), frozenset(self.coordinates))

    @property
    def next(self) -> str:
        return self.tokens[self.position][0] if self.position < len(self.tokens) else ""

    @property
    def kind(self) -> str | None:
        return self.tokens[self.position].lastgroup if self.next else None

    def take(self) -> str:
        token = self.next
        self.position += 1
        return token

    def fail(self, problem: str, position: int | None = None) -> NoReturn:
        position = self.position if position is None else position
        start = self.tokens[position].start() if position < len(self.tokens) else len(self.text)
        excerpt = self.text if start < 60 else "..." + self.text[start - 30 :]
        raise InputError(f"{self.key}: {problem}, at character {start + 1} of {show(excerpt)}")

    def unexpected(self, wanted: str) -> NoReturn:
        if not self.next:
            self.fail(f"expected {wanted} but the formula ends")
        hint = ""
        if self.next in ("if", "for", "and", "or", "&", "|", "[", ".", ":", ";", "=", "'", '"'):
            hint = " (a formula is not Python code; choose between values with where(test, a, b))"
        elif self.next[0] in "²³":
            hint = " (write a power as x^2)"
        elif self.next == ",":
            hint = " (write decimals with a point)"
        elif self.kind != "symbol" or self.next == "(":
            hint = " (write a product with *)"
        self.fail(f"expected {wanted} but found {show(self.next)}{hint}")

    def need_real(self, is_complex: bool, what: str, position: int) -> None:
        if is_complex:
            self.fail(f"{what} needs real values, not ones with i", position)

    def comparison(self) -> bool:
        is_complex = self.sum()
        links = 0
        while self.next in COMPARISONS:
            position, operator = self.position, self.take()
            is_complex |= self.sum()
            self.need_real(is_complex, operator, position)
            if self.next in COMPARISONS:  # a < b < c compares b twice
                self.steps += [Step("tuck"), Step(operator, 2), Step("swap")]
            else:
                self.steps.append(Step(operator, 2))
            links += 1
        self.steps += [Step("*", 2)] * (links - 1)
        return is_complex

    def sum(self) -> bool:
        is_complex = self.product()
        while self.next in ("+", "-"):
            operator = self.take()
            is_complex |= self.product()
            self.steps.append(Step(operator, 2))
        return is_complex

    def product(self) -> bool:
        is_complex = self.signed()
        while self.next in ("*", "/"):
            operator = self.take()
            is_complex |= self.signed()
            self.steps.append(Step(operator, 2))
        return is_complex

    def signed(self) -> bool:
        # Every recursion passes through here.
        if self.depth > MAX_DEPTH:
            self.fail(f"the formula is nested more deeply than the limit of {MAX_DEPTH} levels")
        self.depth += 1
        if self.next in ("+", "-"):
            negative = self.take() == "-"
            is_complex = self.signed()
            self.steps += [Step("negative", 1)] * negative
        else:
            is_complex = self.power()
        self.depth -= 1
        return is_complex

    def power(self) -> bool:
        is_radius = self.next == "r"
        is_complex = self.atom()
        if self.next in ("^", "**"):
            self.take()
            if is_radius:  # r^p is (r^2)^(p/2), which spares the square root
                self.steps.pop()
            is_complex |= self.signed()
            if is_radius:
                self.steps += [Step("number", 0, 0.5), Step("*", 2)]
            self.steps.append(Step("^", 2))
        return is_complex

    def atom(self) -> bool:
        if self.kind == "number":
            if not math.isfinite(float(self.next)):
                self.fail(f"the number {printable(self.next)} is too large")
            self.steps.append(Step("number", 0, float(self.take())))
            return False
        if self.kind == "name":
            return self.name()
        if self.next != "(":
            self.unexpected("a number, a name or (")
        self.take()
        is_complex = self.comparison()
        self.close()
        return is_complex

    def close(self) -> None:
        if self.next != ")":
            self.unexpected("an operator or )")
        self.take()

    def name(self) -> bool:
        position, name = self.position, self.take()
        if name not in self.constants:
            name = _SYNONYMS.get(name, name)
        if name in FUNCTIONS:
            return self.call(name, position)
        if name in self.constants:
            self.steps.append(Step("number", 0, self.constants[name]))
        elif name in COORDINATES:
            self.coordinates.add(name)
            self.steps += [Step("r^2"), Step("sqrt", 1)] if name == "r" else [Step(name)]
        elif name in self.variables:
            self.steps.append(Step(name))
        elif name == "i" and self.allow_complex:
            self.steps.append(Step("number", 0, 1j))
        else:
            self.fail(self.unknown(name), position)
        return name == "i"

    def unknown(self, name: str) -> str:
        if name == "i":
            return "a potential is real, so it cannot use i"
        if name in ("np", "numpy", "math") or name.startswith("__"):
            return f"a formula is not Python code: leave out {show(name)} and write, say, exp(x)"
        if self.next == "(":
            hint = suggestion(name, FUNCTIONS)
            return f"unknown function {show(name)}{hint}; expected one of {' '.join(FUNCTIONS)}"
        hint = " (write exp(1))" if name == "e" else ""
        hint = suggestion(name, [*COORDINATES, *self.variables, *self.constants]) or hint
        known = ", ".join([*self.variables, *COORDINATES])
        return f"unknown name {show(name)}{hint}; expected {known}, pi or one of trap.constants"

    def call(self, name: str, position: int) -> bool:
        if self.next != "(":
            self.fail(f"{name} is a function: write {name}(...)", position)
        self.take()
        arguments = [self.comparison()]
        while self.next == ",":
            self.take()
            arguments.append(self.comparison())
        self.close()
        count = FUNCTIONS[name]
        if len(arguments) != count and (count is not None or len(arguments) < 2):
            wanted = "1 argument" if count == 1 else f"{count or '2 or more'} arguments"
            self.fail(f"{name} takes {wanted}, not {len(arguments)}", position)
        if name in ("min", "max", "atan2"):
            self.need_real(any(arguments), name, position)
        if name == "where":
            self.need_real(arguments[0], "the test of where", position)
        self.steps += [Step(name, count)] if count else [Step(name, 2)] * (len(arguments) - 1)
        return any(arguments) and name != "abs"
