"""Standard output, which may be a closed pipe, a full disk, or unable to show μ."""

from __future__ import annotations

import codecs
import io
import json
import os
import stat
import sys
import unicodedata
from typing import Any, TextIO

from parsob.errors import MachineError

_SPELLINGS = {"μ": "mu", "µ": "u", "±": "+/-", "×": "x", "≈": "~", "⁻": "^-", "−": "-"}
_SPELLINGS |= {"ħ": "hbar ", "ω": "omega", "Ω": "Omega", "≤": "<=", "≥": ">="}
_reserved: TextIO | None = None


def prepare() -> None:
    # A closed standard descriptor would be given to the next file opened, and text written to it.
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        pass
    os.close(descriptor)
    codecs.register_error("parsob-spell", _spell)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="parsob-spell")


def reserve_stdout() -> None:
    """From now on only `emit` reaches standard output; PETSc's printing goes to standard error."""
    global _reserved
    if _reserved is None:
        _reserved = os.fdopen(os.dup(1), "w", encoding="utf-8")
        os.dup2(2, 1)


def outlast_reader() -> None:
    """Keeps standard output open after a reader like `head` has left: PETSc would fail the solve.

    The relay is a process, since PETSc prints while no Python thread can run.
    """
    if stat.S_ISFIFO(os.fstat(1).st_mode):
        import subprocess

        reading, writing = os.pipe()
        command = "exec 3<&0 2>/dev/null; { cat; cat >/dev/null; } <&3 &"
        subprocess.run(["sh", "-c", command], stdin=reading, start_new_session=True)
        os.dup2(writing, 1)
        os.close(reading)
        os.close(writing)


def emit(text: str) -> None:
    """Prints a line. A reader that has seen enough, like `head`, is no error."""
    stream = _reserved or sys.stdout
    try:
        print(text, file=stream, flush=True)
    except OSError as error:
        _abandon(stream)
        if not isinstance(error, BrokenPipeError):
            raise MachineError(f"Cannot write to standard output: {error.strerror}.") from error


def emit_json(value: Any) -> None:
    emit(json.dumps(value, allow_nan=False))


def finish() -> None:
    """Python's own last flush would complain of a closed pipe, and change the exit status."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            _abandon(stream)


def _abandon(stream: TextIO) -> None:
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _spell(error: Any) -> tuple[str, int]:
    text = "".join(_SPELLINGS.get(c, c) for c in error.object[error.start : error.end])
    return unicodedata.normalize("NFKD", text).encode("ascii", "replace").decode(), error.end
