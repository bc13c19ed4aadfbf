"""`parsob plot RESULT.h5` and `parsob plot TABLE.csv`."""

from __future__ import annotations

import argparse
from pathlib import Path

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
    name = f"{source.stem or 'plot'}.png" if args.output is None else args.output
    is_table = source.suffix.lower() == ".csv"
    path = output_path("-o", name, SUFFIXES if is_table else (*SUFFIXES, ".gif"))
    spare(path, source)
    if is_table:
        _plot_table(args, source, path)
    elif path.suffix.lower() == ".gif":
        _film(args, source, path)
    else:
        _plot_result(args, source, path)
    if args.output is None:
        Log(speaks=True).say(f"the plot is in {path}")
    return 0


def _plot_table(args: argparse.Namespace, source: Path, path: Path) -> None:
    from parsob.report.plot_sweep import plot_sweep
    from parsob.report.sweep_table import SweepTable

    if args.only or args.through:
        raise InputError("--only and --through: go with a result; for a table, use --field")
    plot_sweep(SweepTable.read(source), path, args.field)


def _film(args: argparse.Namespace, source: Path, path: Path) -> None:
    from parsob.report.film import write_film
    from parsob.storage.result import open_result

    if args.only or args.through or args.field:
        raise InputError("--only, --through and --field: do not go with a .gif")
    with open_result(source) as result:
        write_film(result, path)


def _plot_result(args: argparse.Namespace, source: Path, path: Path) -> None:
    from parsob.report.plot import result_figure
    from parsob.storage.result import open_result

    if args.field:
        raise InputError("--field: goes with the table of a sweep; for a result, use --only")
    # Images read the whole field anyway; checking it for the others would defeat their slicing.
    whole = not args.only or "images" in map(str.lower, args.only)
    with open_result(source, verify=whole) as result:
        save(result_figure(result, args.only, args.through), path)
