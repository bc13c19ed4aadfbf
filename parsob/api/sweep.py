"""`sweep`: what `parsob sweep` does, from Python."""

from __future__ import annotations

import json
import os
import tempfile
import warnings
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

from parsob.api.arguments import Draft, Overrides, Progress, Source, communicator, log_for
from parsob.api.evolve import given_start, take_given
from parsob.api.start import held_start, take_start
from parsob.case.spelling import canonical_key, plain
from parsob.case.vary import MAX_POINTS, identity, read_vary
from parsob.errors import InputError
from parsob.inputs.messages import expected
from parsob.runtime.collective import guarded, on_root, together
from parsob.runtime.startup import start_petsc
from parsob.runtime.threads import one_thread_meanwhile

if TYPE_CHECKING:
    from mpi4py import MPI


def sweep(
    case: Source,
    vary: str | Mapping[str, Iterable[Any]],
    *,
    comm: MPI.Comm | None = None,
    overrides: Overrides = (),
    output: str | os.PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    results: str | os.PathLike[str] | None = None,
    progress: Progress = False,
) -> list[dict[str, Any]]:
    """Solves a case for each value of one key, and returns the table's rows on all ranks.

    vary: {"gas.g": [0.1, 1, 10]}, or text as for --vary, such as "gas.g=0.1:10:5:log".
    output: the table's .csv file; without it nothing is left on the disk.
    results: a folder for each point's result file.
    The rest are as for `solve`. A point that fails has a row too: check each `status`.
    """
    from parsob.report.sweep_table import typed
    from parsob.sweeps import Sweep, checked_table

    with guarded(communicator(comm)) as work, ExitStack() as stack:
        with together(work):
            if resume and output is None:
                raise InputError("resume: needs `output`, the table to resume from")
            key, values = read_vary(vary) if isinstance(vary, str) else _listed(vary)
            key, draft = canonical_key(key), Draft.of(case, overrides)
            start = take_start(draft, None)
            take_given(draft)
        if output is None:
            # The checkpoints of several ranks need a folder that all nodes see.
            place = os.getcwd() if work.size > 1 else None
            folder = on_root(work, lambda: stack.enter_context(_scratch(place)))
            output = Path(folder, "sweep.csv")

        def case_for(value: str) -> Any:
            return draft.checked(f"{key}={value}")

        with together(work):
            table = checked_table("output", os.fsdecode(output), key, values, case_for)
        start_petsc(comm=work)
        kept = None if results is None else Path(results).expanduser()
        with one_thread_meanwhile():
            run = Sweep(table, case_for, work, log_for(work, progress), None, kept)
            run.own_start = lambda ranks, case: held_start(ranks, case, start)
            run.motion_start = given_start
            status = run.run(values, resume=resume, overwrite=overwrite)
        found = {identity(row[key]): typed(row) for row in work.bcast(table.rows)}
        rows = [found[identity(value)] for value in values if identity(value) in found]
        speaks = work.rank == 0
    if status and speaks:
        good = sum(row["status"] == "converged" for row in rows)
        warnings.warn(f"{good} of {len(values)} points converged", RuntimeWarning, stacklevel=2)
    return rows


def _scratch(place: str | None) -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix=".parsob-sweep-", dir=place)


def _listed(vary: Any) -> tuple[str, list[str]]:
    """The key, and its values as --set would take them."""
    what = 'one key with its values, such as {"gas.g": [0.1, 1, 10]}'
    if not (isinstance(vary, Mapping) and len(vary) == 1):
        raise expected("vary", what, vary)
    ((key, given),) = vary.items()
    if isinstance(given, str):
        return read_vary(f"{key}={given}")
    section, _, name = canonical_key(str(key)).partition(".")
    if not (name and hasattr(given, "__len__") and 1 <= len(given) <= MAX_POINTS):
        raise expected("vary", f"{what}, and at most {MAX_POINTS:,} of them", vary)
    tables = (plain({section: {name: item}})[section] for item in given)
    texts = [_text(key, next(iter(table.values()), None)) for table in tables]
    return key, list({identity(text): text for text in texts}.values())


def _text(key: str, value: Any, *, inner: bool = False) -> str:
    if isinstance(value, list):
        return f"[{', '.join(_text(key, item, inner=True) for item in value)}]"
    if isinstance(value, dict):
        pairs = (f"{json.dumps(k)} = {_text(key, item, inner=True)}" for k, item in value.items())
        return f"{{{', '.join(pairs)}}}"
    if isinstance(value, bool) or (inner and isinstance(value, str)):
        return json.dumps(value, ensure_ascii=False)
    if not isinstance(value, str | int | float):
        raise InputError(
            f"vary: a table holds the values of {key} as text, which a {type(value).__name__} "
            "is not; call `parsob.solve` in a loop, with the last state as `start`"
        )
    return str(value)
