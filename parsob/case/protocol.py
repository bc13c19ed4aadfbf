"""What is done to the gas for t > 0: the model, the damping and the losses at each time.

Values that change are put into a copy of the case's tables, which the usual readers then read.
So any key of any term can depend on t, without the term knowing of it.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from parsob.case import trap, trap_file
from parsob.case.evolve import require_length_unit
from parsob.case.spec import Case
from parsob.case.terms import read_terms
from parsob.case.timed import Clock, OfTime, Timed, TimedField, at_time, leaves, with_timed
from parsob.errors import InputError
from parsob.inputs import values
from parsob.inputs.beams import GaussianBeam, Weight
from parsob.inputs.formula import sources
from parsob.inputs.formula.functions import Expression, Harmonic, TotalPotential, fingerprint
from parsob.inputs.messages import expected, printable, suggestion
from parsob.inputs.types import Function
from parsob.inputs.units.scales import Scales, has_unit
from parsob.model.model import Model
from parsob.terms import TERMS
from parsob.terms.term import Term

_SECTIONS = ("trap", "gas", "spin")
_FIXED = ("gas.particles", "gas.species", "gas.mass", "spin.total", "spin.magnetization")
# Ways to say one thing: a key for t > 0 replaces the others of its kind.
_ALTERNATIVES = (("g", "scattering_length"), ("dipolar", "dipolar_length", "magnetic_moment"))
_TERM_KEYS = {key for term in TERMS for key in term.keys} | {"trap.transverse", "trap.constants"}
_PLAIN_KEYS = ("frequencies", "beams", "gravity")  # the parts of V that are made of numbers
_TRIAL_TIMES = 16  # at which everything is read beforehand, so that bad input shows at once


@dataclass(frozen=True)
class Instant:
    model: Model
    damping: float
    loss: tuple[float, ...]  # for each component
    absorbers: tuple[Function, ...]  # for each component, or none


class Protocol:
    def __init__(
        self,
        document: dict[str, Any],
        case: Case,
        scales: Scales,
        duration: float,
        folder: Path | None,
    ) -> None:
        """Also makes document["evolve"] fit to be stored."""
        self._case, self._scales, table = case, scales, document["evolve"]
        self._own = {name: _own_table(document, name) for name in _SECTIONS if name in document}
        if "spin" in table and "spin" not in document:
            raise InputError("evolve.spin: needs a section [spin], with the atoms' total spin")
        self._tables = {name: _merged(document, name, own) for name, own in self._own.items()}
        merged, own = self._tables["trap"], self._own["trap"]
        self._clock = clock = _clock(merged, scales, duration)
        for name, keys in self._own.items():
            for key in keys.keys() - {"potential", "file", "units"}:
                key_name = f"evolve.{name}.{key}"
                self._tables[name][key] = with_timed(key_name, self._tables[name][key], clock)
        self._rates = {k: with_timed(f"evolve.{k}", table[k], clock) for k in ("damping", "loss")}
        with self._named():
            self._read_potential(own, folder)
        self._read_absorbers(table)
        timed = [each for each in leaves([self._tables, self._rates]) if isinstance(each, Timed)]
        kinks = [t for each in timed for t in each.kinks]
        kinks += [t for each in self._formulas + self._absorbers for t in each.kinks]
        in_terms = [
            (f"{name}.{key}", each)
            for name, keys in self._tables.items()
            for key, value in keys.items()
            for each in leaves(value)
            if f"{name}.{key}" in _TERM_KEYS
        ]
        texts = [(key, each) for key, each in in_terms if clock.names_time(each)]
        kinks += [t for key, text in texts for t in clock.kinks(f"evolve.{key}", text)]
        self.kinks = sorted({t for t in kinks if 0 < t < duration})
        self._constants_vary = _varies(merged.get("constants"))
        self._rereads_terms = any(isinstance(each, Timed) for _, each in in_terms)
        self.terms_vary = self._rereads_terms or bool(texts)
        self.trap_varies = (
            self._constants_vary
            or any(each.varies for each in self._formulas)
            or _varies([merged.get(key) for key in _PLAIN_KEYS])
        )
        self.absorber_varies = any(each.varies for each in self._absorbers)
        self.varies = bool(timed) or self.terms_vary or self.trap_varies or self.absorber_varies
        self._last: tuple[float, Instant] | None = None
        self._choose_forms([each for _, each in in_terms if isinstance(each, OfTime)])
        times = [duration * k / _TRIAL_TIMES for k in range(_TRIAL_TIMES + 1)] + self.kinks[:64]
        self.samples = [self.at(t) for t in (sorted(times) if self.varies else [0.0])]
        for each in self.samples:
            with self._named():
                each.model.local.check({term.name: term.key() for term in each.model.terms})
        document["evolve"] = self._stored(table)

    @property
    def is_damped(self) -> bool:
        return _varies(self._rates["damping"]) or bool(self.samples[0].damping)

    @property
    def is_lossy(self) -> bool:
        """The number of atoms can change."""
        loses = _varies(self._rates["loss"]) or any(self.samples[0].loss)
        return self.is_damped or loses or bool(self._absorbers)

    def at(self, t: float) -> Instant:
        if self._last and (self._last[0] == t or not self.varies):
            return self._last[1]
        model, first = (self._last[1].model, False) if self._last else (self._case.model, True)
        changes: dict[str, Any] = {}
        with self._named():
            if first:
                changes.update(complex_start=True, box_is_trap=self._tables["trap"].get("box"))
            if first or self._rereads_terms:
                changes.update(terms=self._terms(t))
            if first or self.trap_varies:
                changes.update(potentials=self._potentials(t))
        if self.terms_vary:
            changes.update(time=t / (self._clock.stated_unit or 1.0))
        absorbers = tuple(each.function(t, self._absorber_units) for each in self._absorbers)
        rates = at_time(self._rates, t)
        damping = values.number("evolve.damping", rates["damping"], "non-negative")
        changed = replace(model, **changes) if changes else model
        same = self._last and not _varies(self._rates["loss"])
        loss = self._last[1].loss if self._last and same else self._loss(rates["loss"])
        self._last = t, Instant(changed, damping, loss, absorbers)
        return self._last[1]

    def _terms(self, t: float) -> tuple[Term, ...]:
        case = self._case
        tables = {**case.document, **at_time(self._tables, t)}
        return read_terms(tables, case.grid.dimension, case.gas, self._scales, timed=True)

    def _choose_forms(self, formulas: list[OfTime]) -> None:
        """A formula without a unit has those of trap.units, where its key takes formulas."""
        if not (self._scales.laboratory or "transverse" in self._tables["trap"]):
            return
        for each in (each for each in formulas if not each.unit):
            each.as_formula = True
            try:
                self._terms(self._clock.duration / math.e)
            except InputError as error:
                each.as_formula = "trap.units" in str(error)

    def _read_potential(self, own: dict[str, Any], folder: Path | None) -> None:
        """Sorts V into formulas, which may change, and parts that are taken over as they are."""
        case, table = self._case, self._tables["trap"]
        count, dimension = case.model.components, case.grid.dimension
        originals = [getattr(each, "terms", (each,)) for each in case.model.potentials]
        made = (Expression, Harmonic, GaussianBeam, Weight)
        tabled = [[part for part in parts if not isinstance(part, made)] for parts in originals]
        source = case.model.potentials[0]
        stray = [key for key in trap.FILE_KEYS if key in own and "file" not in own]
        if stray and not trap_file.given_arrays(own):
            raise InputError(f"evolve.trap.{stray[0]}: goes with evolve.trap.file")
        if "file" in own or ("potential" in own and "file" not in table):
            kept = {k: v for k, v in table.items() if k not in _PLAIN_KEYS}
            if not trap_file.given_arrays(own):
                kept.pop("potential", None)
            if not own.get("file", "potential" in kept):
                kept = {k: v for k, v in kept.items() if k not in ("file", *trap.FILE_KEYS)}
            file = trap.open_file(kept, folder, count)
            held = trap.read_trap(kept, [], file, case.grid, case.gas, self._scales).potentials
            own.update({k: kept[k] for k in ("file", "file_digest", "potential") if k in kept})
            if "potential" in kept:
                del table["potential"]
            tabled, source = [list(getattr(each, "terms", ())) for each in held], held[0]
        self._extent, self._on_grid, self._kept = source.extent, source.on_grid, tabled
        self._formulas: list[TimedField] = []
        given = values.each("trap.potential", table.get("potential"), count, "component")
        lost = any(str(each).startswith(sources.marker()[:-1]) for each in given)
        if lost and "potential" not in own:
            for kept_parts, parts in zip(tabled, originals, strict=True):
                kept_parts += [part for part in parts if isinstance(part, Expression)]
        elif "potential" in table and any(each != 0 for each in given):
            key = "evolve." * ("potential" in own) + "trap.potential"
            self._formulas = [TimedField(key, each, self._clock, dimension) for each in given]
            require_length_unit(key, table, self._scales)
            self._units = trap.read_formula_units(table, self._scales)

    def _potentials(self, t: float) -> tuple[TotalPotential, ...]:
        case, table = self._case, self._tables["trap"]
        numbers = at_time({k: table[k] for k in (*_PLAIN_KEYS, "box") if k in table}, t)
        plain = trap.read_trap(numbers, [], None, case.grid, case.gas, self._scales).potentials
        constants = None
        if self._constants_vary:
            constants = sources.read_constants(at_time(table["constants"], t))
        formulas = [each.function(t, self._units, constants) for each in self._formulas]
        return tuple(
            TotalPotential(
                (*formulas[j : j + 1], *self._kept[j], *getattr(each, "terms", (each,))),
                self._extent,
                self._on_grid,
            )
            for j, each in enumerate(plain)
        )

    def _read_absorbers(self, table: dict[str, Any]) -> None:
        key, case = "evolve.absorber", self._case
        given = values.each(key, table.get("absorber", 0), case.model.components, "component")
        self._absorbers: list[TimedField] = []
        if any(each != 0 for each in given):
            require_length_unit(key, self._tables["trap"], self._scales)
            self._absorber_units = trap.read_formula_units(self._tables["trap"], self._scales)
            self._absorbers = [TimedField(key, g, self._clock, case.grid.dimension) for g in given]

    def _loss(self, given: Any) -> tuple[float, ...]:
        key, case, scales = "evolve.loss", self._case, self._scales
        dimension, rates = case.grid.dimension, []
        listed = values.each(key, given, case.model.components, "entry of gas.particles")
        for value, mass in zip(listed, case.gas.mass, strict=True):
            if not has_unit(value):
                rates.append(values.number(key, value, "non-negative"))
                continue
            tight = trap.read_transverse(case.document["trap"], dimension, scales)
            # A rate counts e-folds, as an angular frequency counts radians.
            text = re.sub(r"^(\s*\S+)\s", r"\1 rad ", str(value))
            volume = 2 * (dimension + len(tight))
            try:
                rate = scales.energy(key, text, "non-negative", volume=volume)
            except InputError:
                rate = -1.0
            if rate < 0 or not scales.laboratory:
                unit = f' or a rate such as "1e-29 cm^{volume}/s"' * scales.laboratory
                raise expected(key, f"a non-negative number{unit}", value) from None
            rates.append(rate * math.prod(mass * w / (math.pi * math.sqrt(3)) for w in tight))
        return tuple(rates)

    @contextmanager
    def _named(self) -> Iterator[None]:
        """The readers name keys of [trap] and [gas], which the user may have given in [evolve]."""
        try:
            yield
        except InputError as error:
            match = re.match(r"(\w+)\.(\w+)", str(error))
            if match and match[2] in self._own.get(match[1], ()):
                raise InputError(f"evolve.{error}") from None
            raise

    def _stored(self, value: Any) -> Any:
        """With a marker for each Python function, by which a resumed run can tell another."""
        if isinstance(value, dict):
            return {key: self._stored(each) for key, each in value.items()}
        if isinstance(value, list):
            return [self._stored(each) for each in value]
        if not callable(value):
            return value
        box = [(-10.0, 10.0)] * self._case.grid.dimension
        for each in (*self._formulas, *self._absorbers):
            if each.given is value:
                sample = Expression(each.key, each.at(self._clock.duration / math.e))
                return sources.marker(fingerprint(sample, box))
        return sources.marker()


def _varies(tree: Any) -> bool:
    return any(isinstance(each, Timed) for each in leaves(tree))


def _own_table(document: dict[str, Any], name: str) -> dict[str, Any]:
    from parsob.case.schema import SCHEMA

    table = document["evolve"].get(name, {})
    if not isinstance(table, dict):
        raise expected(f"evolve.{name}", f"a section [evolve.{name}] of keys", table)
    for key in table:
        if f"{name}.{key}" in _FIXED:
            raise InputError(f"evolve.{name}.{key}: cannot change in time; give it in [{name}]")
        if key not in SCHEMA[name]:
            known = [each for each in SCHEMA[name] if f"{name}.{each}" not in _FIXED]
            raise InputError(
                f"evolve.{name}.{printable(key)}: unknown key{suggestion(key, known)}; "
                f"expected one of {', '.join(known)}"
            )
    return table


def _merged(document: dict[str, Any], name: str, own: dict[str, Any]) -> dict[str, Any]:
    replaced = {"magnetization"}  # which constrains the start alone
    for keys in _ALTERNATIVES:
        # A spinor's scattering lengths give more than g, so dropping them would change more.
        if own.keys() & set(keys) and not ("spin" in document and "g" in own):
            replaced |= set(keys)
    if "file" in own:
        replaced |= set(trap.FILE_KEYS)
    table = {key: value for key, value in document[name].items() if key not in replaced} | own
    for key in own.keys() & {"constants", "units"}:
        if not isinstance(own[key], dict):
            raise expected(f"evolve.{name}.{key}", "a table in { }", own[key])
        table[key] = document[name].get(key, {}) | own[key]
    return table


def _clock(table: dict[str, Any], scales: Scales, duration: float) -> Clock:
    """Of a constant that changes, a formula needs only to know the name."""
    given = table.get("constants", {})
    numbers = {k: 1.0 if isinstance(v, str | dict) or callable(v) else v for k, v in given.items()}
    unit = table.get("units", {}).get("time")
    if unit is not None:
        if not isinstance(unit, str) or (unit != "scaled" and not scales.laboratory):
            what = 'a unit such as "ms" in a case with laboratory units, or "scaled"'
            raise expected("trap.units.time", what, unit)
        text = f"1 {unit}" if unit.strip()[:1].isalpha() else unit
        unit = 1.0 if unit == "scaled" else scales.time("trap.units.time", text, "positive")
    return Clock(scales, sources.read_constants(numbers), duration, unit)
