"""One BLAS thread a rank, unless the user has chosen otherwise: the ranks fill the cores."""

from __future__ import annotations

import os
from contextlib import AbstractContextManager, nullcontext
from typing import Any

_LIBRARIES = ("OPENBLAS", "GOTO", "MKL", "BLIS", "OMP")
_VARIABLES = (*(f"{name}_NUM_THREADS" for name in _LIBRARIES), "VECLIB_MAXIMUM_THREADS")


def _chosen() -> bool:
    return any(os.environ.get(name) for name in _VARIABLES)


def one_thread_from_the_start() -> None:
    """For a process of parsob's own, before it loads NumPy."""
    if not _chosen():
        os.environ.update(dict.fromkeys(_VARIABLES, "1"))


def one_thread_meanwhile() -> AbstractContextManager[Any]:
    """For a host program, which gets its own setting back."""
    if _chosen():
        return nullcontext()
    from threadpoolctl import threadpool_limits

    return threadpool_limits(limits=1, user_api="blas")
