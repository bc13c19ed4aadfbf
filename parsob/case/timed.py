"""Values that change in time: linear ramps, and formulas and functions of t."""

from __future__ import annotations

import bisect
import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from parsob.errors import InputError
from parsob.inputs import values
from parsob.inputs.formula import sources
from parsob.inputs.formula.expression import Expr, from_formula, in_order, variable
from parsob.inputs.formula.functions import Expression
from parsob.inputs.formula.interval import values as evaluated
from parsob.inputs.formula.parse import COMPARISONS, Formula, parse
from parsob.inputs.messages import expected, printable, show
from parsob.inputs.units.quantity import Kind, parse_quantity
from parsob.inputs.units.scales import Scales, has_unit
from parsob.terms.spin.zeeman import in_gauss

_NAME = re.compile(r"(?<![\w.])[^\W\d]\w*")
_QUANTITY = re.compile(r"\s*([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)\s*(\S.*?)\s*")
_SAMPLES = 4096  # of the duration, between which a formula's kinks are sought


@dataclass(frozen=True)
class Clock:
    """What it takes to read a value of t."""

    scales: Scales
    constants: Mapping[str, float]
    duration: float
    stated_unit: float | None  # of t in formulas, scaled

    def unit(self, key: str) -> float:
        if self.stated_unit is None and self.scales.laboratory:
            raise InputError(
                f"trap.units.time: is missing, so in a case with laboratory units the t in {key} "
                'is ambiguous; add, say, time = "ms" to trap.units'
            )
        return self.stated_unit or 1.0

    def names_time(self, text: Any) -> bool:
        return isinstance(text, str) and "t" in _NAME.findall(text) and "t" not in self.constants

    def expression(self, key: str, text: str) -> Expr:
        names = ["t", *(name for name in _NAME.findall(text) if re.fullmatch(r"n\d*", name))]
        formula = parse(key, text, self.constants, variables=names)
        return from_formula(formula, {name: variable(name) for name in (*"xyz", *names)})

    def kinks(self, key: str, text: str) -> list[float]:
        """The times at which a formula may jump or bend, everywhere at once."""
        unit, found = self.unit(key), np.zeros(0)
        for node in in_order([self.expression(key, text)]):
            if (switch := _switch(node)) is not None and switch.variables == {"t"}:
                times = np.union1d(np.linspace(0, self.duration / unit, _SAMPLES + 1), found)
                found = np.append(found, _zeros(switch, times))
        return (found * unit).tolist()


def _switch(node: Expr) -> Expr | None:
    if node.operation in ("min", "max", *COMPARISONS):
        return node.operands[0] - node.operands[1]
    return node.operands[0] if node.operation == "abs" else None


def _zeros(switch: Expr, times: np.ndarray) -> np.ndarray:
    def sign(t: np.ndarray) -> np.ndarray:
        return np.broadcast_to(evaluated(switch, {"t": t}), t.shape) > 0

    signs = sign(times)
    (at,) = np.nonzero(signs[1:] != signs[:-1])
    low, high = times[at], times[at + 1]
    for _ in range(60):
        middle = (low + high) / 2
        before = sign(middle) == signs[at]
        low, high = np.where(before, middle, low), np.where(before, high, middle)
    touching = evaluated(switch, {"t": times}) == 0
    return np.append(high, times[1:-1][touching[1:-1] & ~touching[:-2] & ~touching[2:]])


class Timed:
    """Gives, at each time, the value that the case would have written for it."""

    kinks: list[float]

    def __call__(self, t: float) -> Any:
        raise NotImplementedError


class Ramp(Timed):
    """Linear between its times, and constant beyond them. A repeated time is a jump."""

    def __init__(self, key: str, table: dict[str, Any], clock: Clock) -> None:
        times, given = table.get("times"), table.get("values")
        lists = isinstance(times, list) and isinstance(given, list)
        if len(table) != 2 or not lists or len(times) != len(given) or len(times) < 2:  # type: ignore[arg-type]
            what = "a ramp { times = [...], values = [...] } with two equal lists of 2 or more"
            raise expected(key, what, table)
        self.kinks = [
            clock.scales.time(f"{key}.times", time, "non-negative") for time in table["times"]
        ]
        if self.kinks != sorted(self.kinks):
            raise expected(f"{key}.times", "times that do not decrease", times)
        self._ends = _aligned(f"{key}.values", table["values"])

    def __call__(self, t: float) -> Any:
        times = self.kinks
        k = min(max(bisect.bisect_right(times, t), 1), len(times) - 1)
        span = times[k] - times[k - 1]
        share = min(max((t - times[k - 1]) / span, 0.0), 1.0) if span else float(t >= times[k])

        def between(ends: Any) -> Any:
            if isinstance(ends, list):
                return [between(each) for each in ends]
            numbers, unit = ends
            return _written(numbers[k - 1] * (1 - share) + numbers[k] * share, unit)

        return between(self._ends)


def _aligned(key: str, given: list[Any]) -> Any:
    """The values' numbers in one unit, and that unit; or a list of such, if they are lists."""
    if any(isinstance(each, list) for each in given):
        if not all(isinstance(each, list) and len(each) == len(given[0]) for each in given):
            raise expected(key, "lists of one length", given)
        return [_aligned(key, list(column)) for column in zip(*given, strict=True)]
    quantities = [each for each in given if has_unit(each)]
    if not quantities:
        return [values.number(key, each) for each in given], ""
    if any(each != 0 and not has_unit(each) for each in given):
        raise expected(key, "a unit on every value that is not 0, or on none", given)
    if all(in_gauss(each) is not None for each in quantities):
        return [in_gauss(each) or 0.0 for each in given], "G"
    parts = [_QUANTITY.fullmatch(each.replace("−", "-")) for each in quantities]
    if not all(parts):
        raise expected(key, "numbers, or strings of a number and its unit", given)
    stated = {each: (float(m[1]), m[2]) for each, m in zip(quantities, parts, strict=True) if m}
    unit = stated[quantities[0]][1]

    def converted(number: float, own: str) -> float:
        if own == unit:
            return number
        sizes = [parse_quantity(key, f"1 {each}", Kind("energy")) for each in (own, unit)]
        if sizes[0][1] != sizes[1][1]:
            raise expected(key, f"units of one kind, such as {printable(unit)} for all", given)
        return number * sizes[0][0] / sizes[1][0]

    return [converted(*stated[each]) if each else 0.0 for each in given], unit


def _written(number: float, unit: str) -> float | str:
    return f"{number!r} {unit}" if unit else number


class OfTime(Timed):
    """A formula or a Python function of t alone. A formula in brackets may end in a unit."""

    def __init__(self, key: str, source: Any, clock: Clock, unit: str = "") -> None:
        self.key, self.unit, self._time_unit = key, unit, clock.unit(key)
        self.as_formula = False  # its key then gives it the units of a formula
        self._function: Callable[[float], Any] = source
        self.kinks = []
        if isinstance(source, str):
            formula = parse(key, source, clock.constants, variables=("t",))
            root = from_formula(formula, {"t": variable("t")})
            self._function = lambda t: evaluated(root, {"t": np.float64(t)})
            self.kinks = clock.kinks(key, source)

    def __call__(self, t: float) -> Any:
        try:
            number = float(self._function(t / self._time_unit))
        except MemoryError:
            raise
        except Exception as error:
            raise InputError(
                f"{self.key}: the function raised {type(error).__name__}: "
                f"{printable(str(error), 300)}; it is called with t, and returns a number"
            ) from error
        if not math.isfinite(number):
            raise InputError(
                f"{self.key}: is {number} at t = {t / self._time_unit:.6g}; expected a number"
            )
        return f"({number!r})" if self.as_formula else _written(number, self.unit)


def with_timed(key: str, value: Any, clock: Clock) -> Any:
    """A copy in which each ramp, and each formula of t alone, is a `Timed`."""
    if isinstance(value, dict) and value.keys() & {"times", "values"}:
        return Ramp(key, value, clock)
    if isinstance(value, dict):
        return {k: with_timed(f"{key}.{printable(k)}", v, clock) for k, v in value.items()}
    if isinstance(value, list):
        return [with_timed(key, each, clock) for each in value]
    if callable(value):
        return OfTime(key, value, clock)
    if isinstance(value, str) and value.startswith(sources.marker()[:-1]):
        raise InputError(
            f"{key}: was a Python function, which a stored case cannot hold; pass it again"
        )
    if not clock.names_time(value):
        return value
    text, unit = value, ""
    match = re.fullmatch(r"(.*[)\d]) +([^\W\d][^()]*)", value.strip(), re.DOTALL)
    if match and not set(_NAME.findall(match[2])) & {"t", "pi", *"xyzr", *clock.constants}:
        text, unit = match.groups()
    names = set(_NAME.findall(text)) - set(clock.constants)
    if any(re.fullmatch(r"[xyzr]|n\d*", name) for name in names):
        if unit:
            raise InputError(f"{key}: {show(value)} varies in space, so trap.units gives its unit")
        return value
    return OfTime(key, text, clock, unit)


def leaves(tree: Any) -> Iterator[Any]:
    if isinstance(tree, dict | list):
        for each in tree.values() if isinstance(tree, dict) else tree:
            yield from leaves(each)
    else:
        yield tree


def at_time(tree: Any, t: float) -> Any:
    if isinstance(tree, dict):
        return {key: at_time(each, t) for key, each in tree.items()}
    if isinstance(tree, list):
        return [at_time(each, t) for each in tree]
    return tree(t) if isinstance(tree, Timed) else tree


class _Smooth(Expression):
    """Its comparisons are of t alone, so no step in space need be sought."""

    may_jump = False


class TimedField:
    """A formula or a Python function of the coordinates, and perhaps of t."""

    def __init__(self, key: str, given: Any, clock: Clock, dimension: int) -> None:
        self.key, self.given = key, given
        self._source = sources.read_source(key, given, clock.constants, variables=("t",))
        sources.check_coordinates(key, self._source, dimension)
        self.varies = clock.names_time(given) or (callable(given) and takes_time(given, dimension))
        self._unit = clock.unit(key) if self.varies else 1.0
        self.kinks = clock.kinks(key, given) if clock.names_time(given) else []
        self._is_smooth = clock.names_time(given) and not any(
            node.operation in (*COMPARISONS, "atan2", "abs") and node.variables & set("xyz")
            for node in in_order([clock.expression(key, given)])
        )

    def function(
        self, t: float, units: tuple[float, float], constants: Mapping[str, float] | None = None
    ) -> Expression:
        """`units` are those of its length and its value."""
        return (_Smooth if self._is_smooth else Expression)(self.key, self.at(t, constants), *units)

    def at(self, t: float, constants: Mapping[str, float] | None = None) -> sources.Source:
        """`constants` replace those that it was read with."""
        source, t = self._source, t / self._unit
        if constants:
            source = sources.read_source(self.key, self.given, constants, variables=("t",))
        if not self.varies or source is None:
            return source
        if isinstance(source, Formula):
            return source.given(t=t)
        return lambda *coordinates: source(*coordinates, t)


def takes_time(function: Callable[..., Any], dimension: int) -> bool:
    """Whether it has a parameter after the coordinates that is required, or is called t."""
    import inspect

    try:
        parameters = list(inspect.signature(function).parameters.values())[dimension:]
    except (TypeError, ValueError):
        return False
    return any(
        each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD)
        and (each.default is each.empty or each.name == "t")
        for each in parameters[:1]
    )
