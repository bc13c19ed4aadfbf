"""The arguments of every command that solves a case."""

from __future__ import annotations

import argparse


def add_case_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("case", nargs="?", metavar="CASE.toml", help="default: the 3D Mexican hat")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="SECTION.KEY=VALUE",
        help="override a key of the case; repeatable",
    )
    parser.add_argument("-q", "--quiet", action="store_true", help="report no progress")
