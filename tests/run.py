"""pytest as scripts/test runs it: a skipped test fails, a hung one is ended, and one rank speaks.

python tests/run.py [pytest's arguments]
mpiexec -n 2 python tests/run.py --ranks 2 tests/mpi
"""

import argparse
import contextlib
import faulthandler
import os
import sys

import pytest

DEADLINE = 240  # seconds for one test


class Strict:
    def __init__(self, world=None):
        self.world = world
        self.stderr = os.dup(2)  # the real one, from before pytest captures it

    @pytest.hookimpl(hookwrapper=True)
    def pytest_runtest_protocol(self):
        faulthandler.dump_traceback_later(DEADLINE, exit=True, file=self.stderr)
        yield
        faulthandler.cancel_dump_traceback_later()

    @pytest.hookimpl(hookwrapper=True)
    def pytest_make_collect_report(self):
        self.judge((yield).get_result())

    @pytest.hookimpl(hookwrapper=True)
    def pytest_runtest_makereport(self):
        self.judge((yield).get_result())

    def judge(self, report):
        if report.skipped:
            report.outcome = "failed"
            report.longrepr = f"A skipped test is a failure: {report.longrepr}"
        if report.failed and self.world is not None and self.world.size > 1:
            # The other ranks may be waiting in a collective call that this one will never make.
            text = f"\nFAILED on rank {self.world.rank}: {report.nodeid}\n{report.longreprtext}\n"
            os.write(self.stderr, text.encode())
            self.world.Abort(1)


def main():
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    parser.add_argument("--ranks", type=int)
    own, arguments = parser.parse_known_args()
    arguments = ["-q", "--tb=short", *arguments]
    if own.ranks is None:
        return pytest.main(arguments, plugins=[Strict()])

    from parsob.runtime.startup import start_mpi

    world = start_mpi()
    if world.size != own.ranks:
        return f"expected {own.ranks} ranks, got {world.size}"
    if world.size > 1:
        arguments = ["-m", "not one_rank", *arguments]
    with contextlib.redirect_stdout(open(os.devnull, "w") if world.rank else sys.stdout):
        arguments += ["--with-mpi", "-p", "no:cacheprovider"]
        return pytest.main(arguments, plugins=[Strict(world)])


if __name__ == "__main__":
    sys.exit(main())
