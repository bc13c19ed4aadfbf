"""`parsob export RESULT.h5 -o FILE`."""

from __future__ import annotations

import argparse

from parsob.report.outputs import THROUGH_HELP
from parsob.runtime.log import Log


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("result", metavar="RESULT.h5")
    formats = ".vti for ParaView, .npy, .mat, .csv of the cuts, or .pvd of a motion's frames"
    add("-o", "--output", metavar="FILE", required=True, help=formats)
    add("--through", metavar="X,Y,Z", help=f"for .csv: {THROUGH_HELP}")


def run(args: argparse.Namespace) -> int:
    from parsob.report.export import caveat, export, export_path
    from parsob.storage.result import open_result

    path = export_path("-o", args.output, args.through)
    with open_result(args.result) as result:
        export(result, path, args.through)
        if text := caveat(result.summary, path):
            Log(speaks=True).say(f"warning: {args.result} {text}")
    return 0
