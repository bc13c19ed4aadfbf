"""`parsob show RESULT.h5`."""

from __future__ import annotations

import argparse
from collections.abc import Mapping
from typing import Any

from parsob.cli.streams import emit, emit_json
from parsob.runtime.log import Log


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", metavar="RESULT.h5")
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("--json", action="store_true", help="print the summary as JSON")
    choice.add_argument("--case", action="store_true", help="print the stored case instead")


def run(args: argparse.Namespace) -> int:
    from parsob.case import to_toml
    from parsob.storage.result import open_result

    with open_result(args.result) as result:
        if args.case:
            emit(to_toml(result.document).rstrip())
        else:
            print_summary(result.summary, as_json=args.json)
    return 0


def print_summary(summary: Mapping[str, Any], *, as_json: bool) -> None:
    from parsob.report.table import summary_table

    if as_json:
        emit_json(summary)
    else:
        emit(summary_table(summary))
    log = Log(speaks=True)
    if as_json and summary["status"] != "converged":
        log.say(f"{summary['status']}: {summary.get('reason') or 'a checkpoint'}")
    for warning in summary["warnings"]:
        log.say(f"warning: {warning}")
