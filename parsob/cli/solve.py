"""`parsob [CASE.toml]`."""

from __future__ import annotations

import argparse
import os
from typing import TYPE_CHECKING, Any

from parsob.cli.case_arguments import add_case_arguments
from parsob.cli.parallel import read_input, solving
from parsob.cli.show import print_summary
from parsob.cli.streams import reserve_stdout
from parsob.errors import InputError
from parsob.runtime.log import Log
from parsob.runtime.signals import StopSignals

if TYPE_CHECKING:
    from parsob.case import Case


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case_arguments(parser)
    add = parser.add_argument
    add("-o", "--output", metavar="FILE", help="the result; default: the case's name with .h5")
    add("--no-save", action="store_true", help="write no file")
    add("--json", action="store_true", help="print the summary as JSON, and nothing else")
    add("--resume", action="store_true", help="go on from the result file, if there is one")
    add("--overwrite", action="store_true", help="do not keep an earlier result as NAME.1.h5")
    add("--dry-run", action="store_true", help="check the case, predict its memory, and stop")
    add("--ranks", type=int, metavar="N", help="the number of ranks that --dry-run plans for")


def run(args: argparse.Namespace) -> int:
    if args.dry_run:
        from parsob.cli.dry_run import dry_run

        return dry_run(_read_case(args), args.ranks, as_json=args.json)
    signals = StopSignals()  # first, so that a signal during start-up is not fatal
    if args.json:
        reserve_stdout()
    case = read_input(lambda: _read_case(args))
    with solving(args.petsc) as comm:
        from parsob.job import Job
        from parsob.report.summary import exit_status

        def report(summary: dict[str, Any]) -> None:
            if comm.rank == 0:
                print_summary(summary, as_json=args.json)

        log = Log(speaks=comm.rank == 0, chatty=not args.quiet)
        for note in case.notes:  # now, since a misread value can make the solve very long
            log.note(f"warning: {note}")
        job = Job(case, comm, log, signals, save=not args.no_save, resume=args.resume)
        job.unsaved = report
        if job.save or job.resume:
            from parsob.storage.destination import Destination

            job.destination = Destination(_output(args, case), comm, log, overwrite=args.overwrite)
        summary = job.solve()[0].summary
        report(summary)
        interrupted = summary["status"] == "interrupted"
        if job.save and interrupted:
            log.say(f"the checkpoint is in {_output(args, case)}; go on with --resume")
        elif job.save:
            log.note(f"the result is in {_output(args, case)}")
        elif interrupted:
            log.say("no checkpoint was written, because of --no-save")
        return exit_status(summary)


def _output(args: argparse.Namespace, case: Case) -> str:
    return f"{case.name}.h5" if args.output is None else args.output


def _read_case(args: argparse.Namespace) -> Case:
    from parsob.case import load_case
    from parsob.cli import COMMANDS
    from parsob.inputs.messages import nearest

    if args.ranks is not None and not args.dry_run:
        raise InputError("--ranks: goes with --dry-run; to run on N ranks, use mpiexec -n N")
    if args.case is not None and not os.path.lexists(args.case):
        meant = None if "." in args.case else nearest(args.case, COMMANDS)
        if meant:
            raise InputError(f"{args.case}: no such file (did you mean `parsob {meant}`?)")
    elif args.case is not None and args.case.lower().endswith((".h5", ".hdf5")):
        raise InputError(
            f"{args.case}: expected a case file in TOML. To read a result, use `parsob show`; "
            "to go on with it, give its case and --resume"
        )
    case = load_case(args.case, args.set)
    output = _output(args, case)
    if args.case and os.path.exists(output) and os.path.samefile(args.case, output):
        raise InputError(f"The result {output} would replace the case file. Name another with -o.")
    return case
