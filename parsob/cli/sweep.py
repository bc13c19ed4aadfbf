"""`parsob sweep CASE.toml --vary KEY=VALUES`."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from pathlib import Path

from parsob.case import Case, load_case, read_document
from parsob.case.bundled import DEFAULT_EXAMPLE
from parsob.case.spelling import canonical_key
from parsob.case.vary import read_vary
from parsob.cli.case_arguments import add_case_arguments
from parsob.cli.parallel import read_input, solving
from parsob.errors import InputError
from parsob.report.outputs import output_path, spare
from parsob.report.plot_style import SUFFIXES
from parsob.report.sweep_table import SweepTable
from parsob.runtime.collective import on_root
from parsob.runtime.log import Log
from parsob.runtime.signals import StopSignals
from parsob.storage.atomic import explained, staged

CaseFor = Callable[[str], Case]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case_arguments(parser)
    add = parser.add_argument
    add(
        "--vary",
        action="append",
        required=True,
        metavar="SECTION.KEY=VALUES",
        help="a list A,B,C or a range START:STOP:COUNT, which :log spaces by equal factors",
    )
    add("-o", "--output", metavar="TABLE.csv", help="default: the case's name with .csv")
    add("--resume", action="store_true", help="keep the table's rows, and solve the other values")
    add("--overwrite", action="store_true", help="do not keep an earlier table as NAME.1.csv")
    add("--results", type=Path, metavar="FOLDER", help="keep each point's result file there")
    add("--plot", metavar="FILE", help="draw the table at the end, as .png, .pdf or .svg")


def run(args: argparse.Namespace) -> int:
    signals = StopSignals()
    table, values, case_for, plot = read_input(lambda: _read(args))
    with solving(args.petsc) as comm:
        from parsob.sweeps import Sweep

        log = Log(speaks=comm.rank == 0, chatty=not args.quiet)
        if plot:
            on_root(comm, _try_writing, plot)
        sweep = Sweep(table, case_for, comm, log, signals, args.results)
        status = sweep.run(values, resume=args.resume, overwrite=args.overwrite)
        log.note(f"the table is in {table.path}")
        if plot and status != 75:
            on_root(comm, _plot, table, plot, log)
        return status


def _read(args: argparse.Namespace) -> tuple[SweepTable, list[str], CaseFor, Path | None]:
    if len(args.vary) > 1:
        raise InputError("--vary: a sweep varies one key; fix the others with --set")
    key, values = read_vary(args.vary[0])
    key = canonical_key(key)
    # Read once, so that an edit of the file during the sweep changes none of its points.
    document = read_document(args.case)
    folder = Path(args.case).parent if args.case else None

    def case_for(value: str) -> Case:
        return load_case(document, [*args.set, f"{key}={value}"], folder=folder)

    from parsob.sweeps import checked_table

    name = f"{Path(args.case or DEFAULT_EXAMPLE).stem}.csv" if args.output is None else args.output
    table = checked_table("-o", name, key, values, case_for)
    spare(table.path, args.case)
    plot = None if args.plot is None else output_path("--plot", args.plot, SUFFIXES)
    return table, values, case_for, plot


def _try_writing(path: Path) -> None:
    with explained(path), staged(path):
        pass


def _plot(table: SweepTable, path: Path, log: Log) -> None:
    from parsob.report.plot_sweep import plot_sweep

    if any(row["status"] == "converged" for row in table.rows):
        plot_sweep(table, path)
    else:
        log.say(f"no point converged, so {path} was not drawn")
