"""Reads [evolve]."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from parsob.errors import InputError
from parsob.inputs import files, values
from parsob.inputs.formula import sources
from parsob.inputs.messages import expected, show
from parsob.inputs.types import Function

if TYPE_CHECKING:
    from parsob.case.protocol import Protocol
    from parsob.case.spec import Case
    from parsob.inputs.units.scales import Scales

KEYS: dict[str, Any] = {  # with their defaults
    "duration": None,
    "accuracy": 1e-5,
    "step": None,
    "every": None,
    "frames": None,
    "start": None,
    "imprint": None,
    "mode": None,
    "mode_amplitude": None,
    "damping": 0.0,
    "loss": 0.0,
    "absorber": None,
    "trap": None,
    "gas": None,
    "spin": None,
}
DEFAULT_ROWS = 200
_MOST_ROWS, _MOST_FRAMES, _MOST_STEPS = 10**6, 10**4, 10**10
_BEST_ACCURACY = 1e-11  # rounding alone leaves about a tenth of this
_FILES = (".h5", ".hdf5", ".npy")


@dataclass(frozen=True, eq=False)
class GivenField:
    """A start that Python hands over whole: an array on the case's grid, or an earlier state."""

    source: Any

    def __call__(self) -> None:
        """A case lets only functions pass as they are."""


@dataclass(frozen=True)
class EvolveSpec:
    duration: float
    accuracy: float
    step: float | None  # None: parsob chooses
    every: float
    frames: float | None
    start: tuple[Function, ...] | Path | GivenField | None  # None: the state that was solved for
    imprint: tuple[Function, ...]  # one for each wave function, or none
    mode: int | None
    mode_amplitude: float
    protocol: Protocol  # the model, the damping and the losses at each time

    @property
    def rows(self) -> int:
        return _count(self.duration, self.every) + 1

    @property
    def frame_count(self) -> int:
        """Without the last field, which is stored anyway."""
        return _count(self.duration, self.frames) if self.frames else 0


def _count(duration: float, interval: float) -> int:
    """Of the multiples of `interval`, 0 included, that come before the end."""
    return max(math.ceil(duration / interval - 1e-9), 1)


def read_evolve(document: dict[str, Any], case: Case, folder: Path | None) -> EvolveSpec:
    """`case` has all the earlier sections. This one is completed in `document`."""
    from parsob.case.protocol import Protocol
    from parsob.case.scales import read_scales

    table, scales = document["evolve"], read_scales(document)
    if case.grid.scheme == "paper":
        raise InputError('grid.scheme: "paper" does not work with [evolve]; leave it out')
    if "duration" not in table:
        raise InputError('evolve.duration: is missing; expected a time, such as 10 or "20 ms"')
    duration = scales.time("evolve.duration", table["duration"], "positive")

    def interval(name: str, most: int) -> float | None:
        if name not in table:
            return None
        time = scales.time(f"evolve.{name}", table[name], "positive")
        if duration / time > most:
            raise expected(f"evolve.{name}", f"at least evolve.duration / {most:,}", table[name])
        return min(time, duration)

    step, every = interval("step", _MOST_STEPS), duration / DEFAULT_ROWS
    if step:  # or the rows would cut the steps short
        every = step * max(1, round(every / step))
    accuracy = values.fraction("evolve.accuracy", table["accuracy"])
    if accuracy < _BEST_ACCURACY:
        what = f"at least {_BEST_ACCURACY:g}, which is what rounding allows"
        raise expected("evolve.accuracy", what, table["accuracy"])
    mode, amplitude = _read_mode(document)
    return EvolveSpec(
        duration=duration,
        accuracy=accuracy,
        step=step,
        every=interval("every", _MOST_ROWS) or every,
        frames=interval("frames", _MOST_FRAMES),
        start=_read_start(document, case, scales, folder),
        imprint=_functions(document, "imprint", case, scales) if "imprint" in table else (),
        mode=mode,
        mode_amplitude=amplitude,
        protocol=Protocol(document, case, scales, duration, folder),
    )


def motion_difference(stored: Mapping[str, Any], new: Mapping[str, Any]) -> str | None:
    """Names the first key of [evolve] in which two documents differ, with both of its values."""

    def compare(key: str, old: Any, now: Any) -> str | None:
        if isinstance(old or {}, dict) and isinstance(now or {}, dict) and (old or now):
            old, now = old or {}, now or {}
            names = [name for name in old | now if name != "file"]  # its digest stands for it
            found = (compare(f"{key}.{name}", old.get(name), now.get(name)) for name in names)
            return next(filter(None, found), None)
        if old == now or (old in (None, {}) and now in (None, {})):
            return None
        before, after = ("not set" if each is None else show(each) for each in (old, now))
        return f"{key} is {before} in the stored case and {after} in this one"

    return compare("evolve", stored.get("evolve"), new.get("evolve"))


def _read_mode(document: dict[str, Any]) -> tuple[int | None, float]:
    table = document["evolve"]
    if "mode" not in table:
        if "mode_amplitude" in table:
            raise InputError("evolve.mode_amplitude: needs evolve.mode, the mode to excite")
        return None, 0.0
    mode = values.integer("evolve.mode", table["mode"], 1)
    if "start" in table:
        raise InputError("evolve.mode: excites the solved state, but evolve.start replaces that")
    count = document.get("modes", {}).get("count", 0)
    if not isinstance(count, int) or count < mode:
        raise InputError(f"evolve.mode: needs a section [modes] with a count of at least {mode}")
    return mode, values.fraction("evolve.mode_amplitude", table.setdefault("mode_amplitude", 0.01))


def _read_start(
    document: dict[str, Any], case: Case, scales: Scales, folder: Path | None
) -> tuple[Function, ...] | Path | GivenField | None:
    table = document["evolve"]
    start = table.get("start")
    if start is None:
        return None
    if isinstance(start, GivenField):
        table["start"] = sources.marker("array")
        return start
    if isinstance(start, str) and (
        start.lower().endswith(_FILES) or os.path.isfile(os.path.join(folder or "", start))
    ):
        path = files.absolute(start, folder)
        table["start"] = str(path)
        return path
    return _functions(document, "start", case, scales)


def _functions(
    document: dict[str, Any], name: str, case: Case, scales: Scales
) -> tuple[Function, ...]:
    """One for each wave function. Python functions become markers, so the case can be stored."""
    from parsob.case.trap import read_formula_units
    from parsob.inputs.formula.functions import Expression

    key, table, trap = f"evolve.{name}", document["evolve"], document["trap"]
    of = "spin state" if case.model.spin else "entry of gas.particles"
    given = values.each(key, table[name], case.model.wave_functions, of)
    constants = sources.read_constants(trap.get("constants", {}))
    parsed = [sources.read_source(key, item, constants, allow_complex=True) for item in given]
    for source in parsed:
        sources.check_coordinates(key, source, case.grid.dimension)
    if any(callable(source) or getattr(source, "coordinates", None) for source in parsed):
        require_length_unit(key, trap, scales)
    stored = [sources.marker() if callable(item) else item for item in given]
    table[name] = stored if isinstance(table[name], list) else stored[0]
    length = read_formula_units(trap, scales)[0]
    return tuple(Expression(key, source, length, allow_complex=True) for source in parsed)


def require_length_unit(key: str, trap: dict[str, Any], scales: Scales) -> None:
    if scales.laboratory and "length" not in trap.get("units", {}):
        raise InputError(
            f"trap.units: is missing, so in a case with laboratory units the formula {key} is "
            'ambiguous; add, say, units = { length = "um", energy = "nK" }'
        )
