"""`parsob export RESULT.h5 -o FILE`."""

from __future__ import annotations

import argparse

from parsob.report.outputs import THROUGH_HELP
from parsob.runtime.log import Log


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("result", metavar="RESULT.h5")
    formats = ".vti for ParaView, .npy, .mat, or .csv of the cuts along the axes"
    add("-o", "--output", metavar="FILE", required=True, help=formats)
    add("--through", metavar="X,Y,Z", help=f"for .csv: {THROUGH_HELP}")


def run(args: argparse.Namespace) -> int:
    from parsob.report.export import export, export_path
    from parsob.storage.result import open_result

    path = export_path("-o", args.output, args.through)
    with open_result(args.result) as result:
        export(result, path, args.through)
        if (status := result.summary["status"]) != "converged":
            Log(speaks=True).say(f"warning: {args.result} is {status}, so it is no ground state")
    return 0
