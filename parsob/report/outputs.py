"""What is checked before a plot, an export or a table is written."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path

from parsob.errors import InputError


def output_path(option: str, name: str, suffixes: Sequence[str]) -> Path:
    path = Path(os.path.expanduser(name))
    if path.suffix.lower() not in suffixes:
        raise InputError(
            f"{option}: expected a name that ends in {', '.join(suffixes)}, got {name!r}"
        )
    return path


def spare(output: Path, *inputs: str | Path | None) -> None:
    for path in filter(None, inputs):
        if os.path.exists(path) and os.path.exists(output) and os.path.samefile(path, output):
            raise InputError(f"Writing {output} would replace the input {path}. Name another file.")


THROUGH_HELP = "the point that the cuts pass through (in µm with laboratory units), or peak"
