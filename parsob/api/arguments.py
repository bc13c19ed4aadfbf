"""The arguments that `solve` and `sweep` share: the ranks, the case and its overrides, progress."""

from __future__ import annotations

import numbers
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from parsob.case import Case, example_names, example_text, from_toml, load_case, read_document
from parsob.case.bundled import DEFAULT_EXAMPLE
from parsob.case.spelling import canonical_key
from parsob.errors import InputError
from parsob.inputs.messages import expected
from parsob.runtime.collective import highest, together
from parsob.runtime.log import Log
from parsob.runtime.startup import start_mpi
from parsob.solution import Step

if TYPE_CHECKING:
    from mpi4py import MPI

Source = str | os.PathLike[str] | Mapping[str, Any] | None
Overrides = Sequence[str] | Mapping[str, Any] | None
Progress = bool | Callable[[Step], object]
_PATHS = ("trap.file", "solver.start", "evolve.start", "evolve.trap.file")
# Tables within a section, whose keys are overridden one by one too.
_TABLES = ("trap.constants", "trap.units", "evolve.trap", "evolve.gas", "evolve.spin")


@dataclass
class Draft:
    """A case that is not yet checked. The caller's own dicts are never changed."""

    document: dict[str, Any]
    name: str = "case"
    folder: Path | None = None
    settings: tuple[str, ...] = ()  # as for --set

    @classmethod
    def of(cls, source: Source, overrides: Overrides) -> Draft:
        if isinstance(source, Mapping):
            draft = cls(dict(source))
        elif source is None or _is_example(source):
            name = str(source or DEFAULT_EXAMPLE)
            draft = cls(from_toml(example_text(name)), name)
        elif isinstance(source, str | os.PathLike):
            draft = cls(read_document(source), Path(source).stem, Path(source).parent)
        else:
            raise InputError(f"a case is a path or a dict, not {type(source).__name__}")
        if isinstance(overrides, Mapping):
            for key, value in _flat(overrides):
                draft.set(key, value)
        elif isinstance(overrides, str):
            draft.settings = (overrides,)
        elif isinstance(overrides, Sequence | Iterator):
            draft.settings = tuple(overrides)
        elif overrides is not None:
            raise expected("overrides", 'a dict such as {"gas.g": 10}', overrides)
        return draft

    def set(self, key: str, value: Any) -> None:
        """None restores the default."""
        key = canonical_key(key)
        *parents, name = key.split(".")
        if not (parents and all(parents) and name):
            raise expected("overrides", "a key SECTION.KEY, such as gas.g", key)
        if parents == ["trap", "constants"] and isinstance(value, numbers.Real):
            self.settings += (f"{key}={float(value)!r}",)  # which notices a misspelt name
            return
        if key in _PATHS and _names_a_file(value):
            value = os.path.abspath(value)  # from the current folder, as with --set
        table = self.document
        for depth, parent in enumerate(parents):
            inner = table.pop(_spelt(table, parents[: depth + 1]), None)
            table[parent] = table = dict(inner) if isinstance(inner, Mapping) else {}
        table.pop(_spelt(table, [*parents, name]), None)
        if value is not None:
            table[name] = value

    def get(self, section: str, name: str) -> Any:
        table = self.document.get(_spelt(self.document, [section]))
        return table.get(_spelt(table, [section, name])) if isinstance(table, Mapping) else None

    def checked(self, *settings: str) -> Case:
        settings = (*self.settings, *settings)
        return load_case(self.document, settings, folder=self.folder, name=self.name)


def _spelt(table: Mapping[str, Any], path: Sequence[str]) -> str:
    """The last name of `path`, in the letter case that `table` has it in."""
    key, stem = ".".join(path), "".join(f"{parent}." for parent in path[:-1])
    return next((name for name in table if canonical_key(f"{stem}{name}") == key), path[-1])


def _is_example(source: object) -> bool:
    return isinstance(source, str) and source in example_names() and not os.path.isfile(source)


def _names_a_file(value: object) -> bool:
    if isinstance(value, str):
        return value not in ("auto", "random") and os.path.isfile(value)
    return isinstance(value, os.PathLike)


def _flat(overrides: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """{"gas": {"g": 1}} is {"gas.g": 1}, and leaves the section's other keys as they are."""
    for name, value in overrides.items():
        key = canonical_key(f"{prefix}{name}")
        if isinstance(value, Mapping) and (key.count(".") == 0 or key in _TABLES):
            yield from _flat(value, f"{key}.")
        else:
            yield key, value


def communicator(comm: Any) -> MPI.Comm:
    world = start_mpi()
    from mpi4py import MPI

    if comm is None:
        return world
    if hasattr(comm, "tompi4py"):  # PETSc's kind
        comm = comm.tompi4py()
    if not isinstance(comm, MPI.Comm) or not comm or comm.Is_inter():
        raise InputError(
            "comm: expected an mpi4py communicator that this rank belongs to, and that is neither "
            "freed nor an intercommunicator"
        )
    return comm


def log_for(comm: MPI.Comm, progress: Progress) -> Log:
    """Collective. Some ranks may listen and others not; what one listener raises, all raise."""

    def listener(step: Step) -> None:
        with together(comm):
            if callable(progress):
                progress(step)

    return Log(
        speaks=comm.rank == 0,
        chatty=bool(progress) and not callable(progress),
        listener=listener if highest(comm, callable(progress)) else None,
    )
