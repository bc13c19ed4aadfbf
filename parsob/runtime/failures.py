"""Turning whatever was raised into one message and an exit status."""

from __future__ import annotations

import re
import traceback

from parsob.errors import MachineError, ParsobError

DOCTOR = "`parsob doctor` says how to mend it."
_PETSC_OUT_OF_MEMORY = 55
_MORE_MEMORY = "Use more nodes, or fewer grid.points."


def translate(error: BaseException) -> BaseException:
    """The machine's failures become MachineError; all else stays what it is."""
    if isinstance(error, ParsobError):
        return error
    if isinstance(error, MemoryError):
        detail = f" ({error})" if str(error) else ""
        result = MachineError(f"Out of memory{detail}. {_MORE_MEMORY}")
    elif is_petsc_error(error) and _is_out_of_memory(error):
        result = MachineError(f"Out of memory in PETSc. {_MORE_MEMORY}")
    elif isinstance(error, ImportError):
        result = MachineError(f"A library does not import: {error}. {DOCTOR}")
    elif isinstance(error, OSError):
        result = MachineError(str(error))
    else:
        return error
    result.__cause__ = error
    return result


def is_petsc_error(error: BaseException) -> bool:
    return type(error).__module__ == "petsc4py.PETSc"


def _is_out_of_memory(error: BaseException) -> bool:
    """PETSc 3.18's allocator gives its caller's line number in place of the error's code."""
    code = getattr(error, "ierr", None)
    return code == _PETSC_OUT_OF_MEMORY or bool(re.search(r"Petsc(M|Re)allocAlign", str(error)))


def petsc_reason(error: BaseException) -> str:
    """PETSc's explanation without its stack of C functions."""
    lines = [re.sub(r"^\[\s*\d+\] ?", "", line) for line in str(error).splitlines()]
    words = [line for line in lines[1:] if line and not re.match(r"\S+\(\) (at|line) ", line)]
    return ": ".join(word.rstrip(".") for word in words) or str(error)


def describe(error: BaseException) -> str:
    """One message. Only a fault in parsob itself comes with a traceback."""
    if isinstance(error, ParsobError):
        return f"error: {error}"
    if isinstance(error, KeyboardInterrupt):
        return "interrupted"
    trace = "".join(traceback.format_exception(error)).rstrip()
    return f"internal error; please report it with the output of `parsob doctor`.\n{trace}"


def exit_status(error: BaseException) -> int:
    if isinstance(error, KeyboardInterrupt):
        return 130
    return error.exit_status if isinstance(error, ParsobError) else 1
