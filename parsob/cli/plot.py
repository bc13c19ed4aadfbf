"""`parsob plot RESULT.h5` and `parsob plot TABLE.csv`."""

from __future__ import annotations

import argparse
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from parsob.errors import InputError
from parsob.report.outputs import THROUGH_HELP, output_path, spare
from parsob.report.plot_style import SUFFIXES, save
from parsob.runtime.log import Log

_OUTPUT_HELP = ".png, .pdf or .svg, or .gif for a motion's frames; default: the name with .png"
_ONLY_HELP = "draw only the cuts, images, modes, motion or history; repeatable"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("result", metavar="RESULT.h5", help="a result, or the .csv table of a sweep")
    add("-o", "--output", metavar="FILE", help=_OUTPUT_HELP)
    add("--only", action="append", metavar="KIND", help=_ONLY_HELP)
    add("--through", metavar="X,Y,Z", help=THROUGH_HELP)
    add("--field", action="append", default=[], help="of a table: a column to draw; repeatable")


def run(args: argparse.Namespace) -> int:
    source = Path(args.result)
    is_table = source.suffix.lower() == ".csv"
    if args.output is not None:
        output_path("-o", args.output, SUFFIXES if is_table else (*SUFFIXES, ".gif"))
    path = (_plot_table if is_table else _plot_result)(args, source)
    if args.output is None:
        Log(speaks=True).say(f"the plot is in {path}")
    return 0


def _destination(output: str | None, source: Path, cases: Iterable[Mapping[str, Any]]) -> Path:
    """A picture that gave V is likely to have the name that the plot would get."""
    from parsob.case.stored import trap_files

    inputs = [Path(name) for case in cases for name in trap_files(case)]
    path = Path(f"{source.stem or 'plot'}.png" if output is None else os.path.expanduser(output))
    if output is None and any(path.name.lower() == each.name.lower() for each in inputs):
        path = path.with_suffix(".plot.png")
    spare(path, source, *inputs)
    return path


def _plot_table(args: argparse.Namespace, source: Path) -> Path:
    from parsob.report.plot_sweep import plot_sweep
    from parsob.report.sweep_table import SweepTable, stored_case

    if args.only or args.through:
        raise InputError("--only and --through: go with a result; for a table, use --field")
    table = SweepTable.read(source)
    path = _destination(args.output, source, filter(None, map(stored_case, table.rows)))
    plot_sweep(table, path, args.field)
    return path


def _plot_result(args: argparse.Namespace, source: Path) -> Path:
    from parsob.report.film import write_film
    from parsob.report.plot import result_figure
    from parsob.storage.result import open_result

    if args.field:
        raise InputError("--field: goes with the table of a sweep; for a result, use --only")
    # Images read the whole field anyway; checking it for the others would defeat their slicing.
    whole = not args.only or "images" in map(str.lower, args.only)
    with open_result(source, verify=whole) as result:
        path = _destination(args.output, source, [result.document])
        if path.suffix.lower() != ".gif":
            save(result_figure(result, args.only, args.through), path)
        elif args.only or args.through:
            raise InputError("--only and --through: do not go with a .gif")
        else:
            write_film(result, path)
    return path
