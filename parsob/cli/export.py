"""`parsob export RESULT.h5 -o FILE`."""

from __future__ import annotations

import argparse

from parsob.errors import InputError
from parsob.report.outputs import THROUGH_HELP, output_path, spare
from parsob.runtime.log import Log


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("result", metavar="RESULT.h5")
    formats = ".vti for ParaView, .npy, .mat, or .csv of the cuts along the axes"
    add("-o", "--output", metavar="FILE", required=True, help=formats)
    add("--through", metavar="X,Y,Z", help=f"for .csv: {THROUGH_HELP}")


def run(args: argparse.Namespace) -> int:
    path = output_path("-o", args.output, (".vti", ".npy", ".mat", ".csv"))
    suffix = path.suffix.lower()
    if args.through is not None and suffix != ".csv":
        raise InputError(f"--through: goes with .csv; a {suffix} file holds the whole field")

    from parsob.report import export
    from parsob.report.view import View
    from parsob.storage.atomic import atomic_write
    from parsob.storage.result import open_result

    with open_result(args.result) as result:
        spare(path, args.result, result.document["trap"].get("file"))
        view = View(result)
        with atomic_write(path) as draft:
            if suffix == ".csv":
                export.write_csv(view, view.cuts(args.through), draft)
            else:
                writers = {".vti": export.write_vti, ".npy": export.write_npy}
                writers.get(suffix, export.write_mat)(view, draft)
        if (status := result.summary["status"]) != "converged":
            Log(speaks=True).say(f"warning: {args.result} is {status}, so it is no ground state")
    return 0
