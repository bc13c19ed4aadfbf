"""Warnings about how a case was read, from readers that do not know the case."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_NOTES: ContextVar[list[str] | None] = ContextVar("notes", default=None)


@contextmanager
def collected_notes() -> Iterator[list[str]]:
    notes: list[str] = []
    token = _NOTES.set(notes)
    try:
        yield notes
    finally:
        _NOTES.reset(token)


def note(text: str) -> None:
    """Each is kept once. A case that is read again, outside `collected_notes`, adds none."""
    notes = _NOTES.get()
    if notes is not None and text not in notes:
        notes.append(text)
