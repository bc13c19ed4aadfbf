"""PETSc objects are destroyed in one order on all ranks, which a garbage collector cannot do."""

from __future__ import annotations

from typing import Any, TypeVar

Kept = TypeVar("Kept")
Self = TypeVar("Self", bound="Owner")


class _UndoesFailure(type):
    """A Python-type PETSc object that outlives the interpreter crashes it on the way out."""

    def __call__(cls, *args: Any, **options: Any) -> Any:
        owner: Any = object.__new__(cls)  # type: ignore[arg-type]
        try:
            owner.__init__(*args, **options)
        except BaseException:
            owner.destroy()
            raise
        return owner


class Owner(metaclass=_UndoesFailure):
    """Destroys what it has kept, last first, on `destroy` or at the end of a `with` block."""

    def keep(self, thing: Kept) -> Kept:
        self.__dict__.setdefault("_kept", []).append(thing)
        return thing

    def destroy(self) -> None:
        kept: list[Any] = self.__dict__.pop("_kept", [])
        while kept:
            kept.pop().destroy()
        self.__dict__.clear()  # frees its arrays now, and breaks cycles through callbacks

    def __enter__(self: Self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.destroy()
