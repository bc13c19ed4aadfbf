"""PETSc objects are destroyed in one order on all ranks, which a garbage collector cannot do."""

from __future__ import annotations

from typing import Any, TypeVar

Kept = TypeVar("Kept")
Self = TypeVar("Self", bound="Owner")


class Owner:
    """Destroys what it has kept, last first, on `destroy` or at the end of a `with` block."""

    def keep(self, thing: Kept) -> Kept:
        self.__dict__.setdefault("_kept", []).append(thing)
        return thing

    def destroy(self) -> None:
        kept: list[Any] = self.__dict__.pop("_kept", [])
        while kept:
            kept.pop().destroy()

    def __enter__(self: Self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.destroy()
