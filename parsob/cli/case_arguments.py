"""The arguments of every command that solves a case."""

from __future__ import annotations

import argparse
import os
from typing import Any


class _SetsVariable(argparse.Action):
    """Every writer looks at the variable, which serves Python programs too."""

    def __call__(self, parser: Any, namespace: Any, value: Any, option: Any = None) -> None:
        os.environ["PARSOB_IO"] = value


def add_case_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("case", nargs="?", metavar="CASE.toml", help="default: the 3D Mexican hat")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="SECTION.KEY=VALUE",
        help="override a key of the case; repeatable",
    )
    parser.add_argument(
        "--io",
        choices=("auto", "serial"),
        action=_SetsVariable,
        help="serial: rank 0 writes for all, without MPI-IO; default: PARSOB_IO, or auto",
    )
    parser.add_argument("-q", "--quiet", action="store_true", help="report no progress")
