"""From a file or a dict to a checked Case."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from parsob.case import trap
from parsob.case.bundled import DEFAULT_EXAMPLE
from parsob.case.document import read_document, with_overrides
from parsob.case.evolve import read_evolve
from parsob.case.gas import read_gas, read_particles
from parsob.case.grid import read_grid, stated_dimension
from parsob.case.modes import read_modes
from parsob.case.scales import read_scales
from parsob.case.schema import SCHEMA, with_defaults
from parsob.case.solver import read_solver
from parsob.case.spec import Case, Units
from parsob.case.terms import make_model, read_terms
from parsob.errors import InputError
from parsob.inputs.formula import sources
from parsob.inputs.notes import collected_notes


def load_case(
    source: str | os.PathLike[str] | Mapping[str, Any] | None,
    overrides: Sequence[str] = (),
    *,
    folder: Path | None = None,
    name: str | None = None,
) -> Case:
    """Checks a case file, or a dict of the same shape; None is the default case.

    Each override is SECTION.KEY=VALUE. Relative paths start from `folder`: by default the case
    file's, or the current one for a dict. Bad input raises InputError.
    """
    if source is None:
        source, name = read_document(None), name or DEFAULT_EXAMPLE
    elif isinstance(source, str | os.PathLike):
        path = Path(source)
        source, name, folder = read_document(path), name or path.stem, folder or path.parent
    with collected_notes() as notes:
        case = _build(with_defaults(with_overrides(source, overrides)), folder, name or "case")
    return replace(case, notes=tuple(notes))


def _build(document: dict[str, Any], folder: Path | None, name: str) -> Case:
    """The readers of the sections complete the document as they go."""
    table = document["trap"]
    dimension = stated_dimension(document)
    components = len(read_particles(document["gas"]))
    constants = sources.read_constants(table.get("constants", {}))
    formulas = trap.read_sources(table, components, constants)
    scales = read_scales(document)
    file = trap.open_file(table, folder, components)
    dimension = dimension or trap.implied_dimension(table, file, formulas)
    if not dimension:
        raise InputError(
            "grid.dimension: is missing, and neither a list with one value for each axis (such as "
            "grid.points or trap.frequencies) nor the formula settles it; expected 1, 2 or 3"
        )
    if file and file.points and file.dimension == dimension:
        document["grid"].setdefault("points", list(file.points))
    grid = read_grid(document, dimension, scales)
    transverse = trap.read_transverse(table, dimension, scales)
    gas = read_gas(document["gas"], scales)
    terms = read_terms(document, dimension, gas, scales)
    states = next((len(spin.projections) for t in terms if (spin := t.spinor())), 1)
    solver = read_solver(
        document["solver"],
        folder,
        dimension=dimension,
        components=components * states,
        constants=constants,
        length=trap.read_formula_units(table, scales)[0],
    )
    units = Units(scales.metres, scales.joules, scales.kilograms, transverse)
    held = trap.read_trap(table, formulas, file, grid, gas, scales)
    held = replace(held, potentials=held.potentials * states)
    # A spinor is real only where parsob knows its direction beforehand.
    free_spinor = states > 1 and (not solver.own_start or "modes" in document)
    case = Case(
        name=name,
        grid=grid,
        trap=held,
        gas=gas,
        model=make_model(terms, grid, held, gas, complex_start=solver.complex_start or free_spinor),
        solver=solver,
        units=units if scales.laboratory else None,
        document=document,
        self_contained=file is None and not any(f is None or callable(f) for f in formulas),
    )
    if "modes" in document:
        case = replace(case, modes=read_modes(document, case, folder))
    if "evolve" in document:
        case = replace(case, evolve=read_evolve(document, case, folder))
    ordered = {
        section: {key: document[section][key] for key in keys if key in document[section]}
        for section, keys in SCHEMA.items()
        if section in document
    }
    return replace(case, document=ordered)
