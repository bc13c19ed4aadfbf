"""From a case to its ground state. `forecast` needs no MPI or PETSc: the rest loads on demand."""

from __future__ import annotations

from typing import Any


def __getattr__(name: str) -> Any:
    if name != "find_ground_state":
        raise AttributeError(name)
    from parsob.ground.find import find_ground_state

    return find_ground_state
