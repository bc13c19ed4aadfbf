"""`parsob example [NAME]`."""

from __future__ import annotations

import argparse
import io
import sys

from parsob.case import example_names, example_text
from parsob.cli.streams import emit


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", metavar="NAME", help="without it, list them all")


def run(args: argparse.Namespace) -> int:
    if args.name is not None:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8")  # TOML is UTF-8 in any locale
        emit(example_text(args.name).rstrip())
        return 0
    names = example_names()
    for name in names:
        description = example_text(name).partition("\n")[0].lstrip("# ")
        emit(f"{name:<{max(map(len, names))}}  {description}")
    return 0
