"""The command line. Each command is a module with `add_arguments(parser)` and `run(args)`.

Only the chosen command's module is loaded, and none loads NumPy or MPI before it needs them.
"""

from __future__ import annotations

import argparse
import gc
import sys
import time
from collections.abc import Sequence
from importlib import import_module
from typing import NamedTuple, NoReturn

from parsob import __version__
from parsob.cli import streams
from parsob.errors import InputError
from parsob.runtime.failures import describe, exit_status, translate
from parsob.runtime.launcher import launch, repeats_rank_zero
from parsob.runtime.log import Log
from parsob.runtime.startup import keep_mpi_off, running_world
from parsob.runtime.threads import one_thread_from_the_start


class Command(NamedTuple):
    purpose: str
    parallel: bool = False  # if not, each task that is given it does it alone, without MPI


COMMANDS = {
    "example": Command("list the bundled cases, or print one"),
    "show": Command("print a result's summary"),
    "plot": Command("draw a result"),
    "export": Command("convert a result for ParaView, NumPy, MATLAB or a spreadsheet"),
    "sweep": Command("solve a case for each value of a key", parallel=True),
    "doctor": Command("check MPI, PETSc and HDF5, and say how to mend them", parallel=True),
}
_SOLVE = Command("Find the ground state of a Bose-Einstein condensate.", parallel=True)
_EXIT_STATUSES = """exit status:
  0 converged; 1 the machine failed; 2 bad input; 3 not converged, collapsed or unbound;
  75 stopped by a signal or the time limit, with a checkpoint for --resume"""


def main(argv: Sequence[str] | None = None) -> int:
    streams.prepare()
    one_thread_from_the_start()
    gc.set_threshold(50_000)  # imports make many objects and no garbage
    try:
        return _dispatch(list(sys.argv[1:] if argv is None else argv))
    except (Exception, KeyboardInterrupt) as caught:
        error = translate(caught)
        _report(error)
        return exit_status(error)
    finally:
        streams.finish()
        gc.freeze()  # spares the exit a last sweep over all of them


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see `{self.prog} --help`")


def make_parser(name: str | None) -> argparse.ArgumentParser:
    """The parser of a command, or with None that of a solve."""
    if name:
        parser = _Parser(f"parsob {name}", description=COMMANDS[name].purpose, allow_abbrev=False)
    else:
        commands = "\n".join(f"  {name:<9}{command.purpose}" for name, command in COMMANDS.items())
        parser = _Parser(
            "parsob",
            usage="[mpiexec -n N] parsob [CASE.toml] [options] [-- PETSc's options]\n"
            "       parsob COMMAND [--help]",
            description=_SOLVE.purpose,
            epilog=f"commands:\n{commands}\n\n{_EXIT_STATUSES}",
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        parser.add_argument("--version", action="version", version=f"parsob {__version__}")
    import_module(f"parsob.cli.{name or 'solve'}").add_arguments(parser)
    return parser


def _dispatch(words: list[str]) -> int:
    repeated = repeats_rank_zero(words)
    name = words.pop(0) if words and words[0] in COMMANDS else None
    command = COMMANDS[name] if name else _SOLVE
    petsc: list[str] = []
    if command.parallel and "--" in words:
        words, petsc = words[: words.index("--")], words[words.index("--") + 1 :]
    alone = not command.parallel or "--dry-run" in words
    if alone and repeated:
        return 0
    # The ranks of a solve have the same words. The others leave a mistake in them to rank 0, and
    # end with status 0, since a launcher kills a job at its first failure, perhaps before rank 0
    # speaks.
    speaks = alone or launch().rank == 0
    if not speaks and {"-h", "--help", "--version"} & set(words):
        return 0
    try:
        args = make_parser(name).parse_args(words, argparse.Namespace(petsc=petsc))
    except InputError:
        if speaks:
            raise
        return 0
    if alone:
        keep_mpi_off()
    return import_module(f"parsob.cli.{name or 'solve'}").run(args)


def _report(error: BaseException) -> None:
    """Once MPI runs, all ranks have the same error, and none ends before the others."""
    world, launched = running_world(), launch()
    if world is not None and world.size > 1:
        speaks = world.rank == 0
    elif launched.rank == 0:
        speaks = True
    else:
        time.sleep(2)  # for rank 0 to speak first, upon which most launchers end the job
        speaks = world is None or (launched.variable, launched.rank) == ("PMIX_RANK", 1)
    Log(speaks=speaks).say(describe(error))
