"""Solves a case for each value of one key, each point starting from the last."""

from __future__ import annotations

import hashlib
import math
import os
import re
import shutil
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from parsob.case import Case, problem_difference, to_toml
from parsob.case.evolve import motion_difference
from parsob.case.modes import modes_suffice
from parsob.case.vary import identity
from parsob.errors import InputError, MachineError, ParsobError
from parsob.inputs.messages import printable
from parsob.job import Job
from parsob.report.outputs import output_path, spare
from parsob.report.sweep_table import Row, SweepTable, stored_case
from parsob.runtime.collective import guarded, highest, on_root, together
from parsob.runtime.log import Log
from parsob.runtime.signals import StopSignals
from parsob.solution import StoredField
from parsob.storage.atomic import atomic_write, explained, try_lock
from parsob.storage.destination import Destination, keep_earlier

if TYPE_CHECKING:
    from mpi4py import MPI

Summary = dict[str, Any]
Start = Callable[["MPI.Comm", Case], StoredField | None]
_OWN_FILE = re.compile(r"(last|(continued|fresh)-[0-9a-f]{16})\.h5")


def checked_table(
    option: str, name: str, key: str, values: Sequence[str], case_for: Callable[[str], Case]
) -> SweepTable:
    """One bad value is a failed point, but a case that no value mends is bad input."""
    errors = []
    for value in values:
        try:
            first = case_for(value)
            break
        except InputError as error:
            errors.append(error)
    else:
        raise errors[0]
    path = output_path(option, name, (".csv",))
    spare(path, first.document["trap"].get("file"), *list(values) * (key == "trap.file"))
    return SweepTable(path, key)


@dataclass
class Sweep:
    """Make and use it on all ranks. Rank 0 alone holds the table's rows."""

    table: SweepTable
    case_for: Callable[[str], Case]
    comm: MPI.Comm
    log: Log
    signals: StopSignals | None
    results: Path | None = None  # a folder for each point's result file
    # Starts that a Python program holds in memory, in place of solver.start and evolve.start.
    own_start: Start | None = None
    motion_start: Start | None = None
    began: float = field(default_factory=time.monotonic)
    machine_failed: bool = False

    def run(self, values: Sequence[str], *, resume: bool, overwrite: bool) -> int:
        """The exit status. The folder of checkpoints stays only if there is more to do."""
        with ExitStack() as stack:
            on_root(self.comm, lambda: stack.enter_context(self._claimed()))
            done = on_root(self.comm, self._resume if resume else lambda: self._start(overwrite))
            for number, value in enumerate(values, 1):
                if identity(value) in done:
                    continue
                name = f"{self.table.key} = {printable(value)} ({number} of {len(values)})"
                summary = self._point(value)
                if summary["status"] == "interrupted":
                    self.log.say(f"stopped at {name}: {summary['reason']}; go on with --resume")
                    return 75
                self._report(name, summary)
                done[identity(value)] = summary["status"]
            on_root(self.comm, self._clear)
        if self.machine_failed:
            return MachineError.exit_status
        return 0 if all(done[identity(value)] == "converged" for value in values) else 3

    @property
    def _folder(self) -> Path:
        return self.table.path.with_name(f"{self.table.path.name}.checkpoints")

    @contextmanager
    def _claimed(self) -> Iterator[None]:
        claim = self._folder / "lock"
        with ExitStack() as stack:
            with explained(self.table.path):
                self._folder.mkdir(exist_ok=True)
                file = stack.enter_context(claim.open("a"))
            if try_lock(file.fileno()) is False:
                raise InputError(f"Another sweep is writing {self.table.path}. Name another table.")
            try:
                if self.results:
                    with explained(self.results):
                        self.results.mkdir(exist_ok=True)
                yield None
            finally:
                with suppress(OSError):
                    claim.unlink()
                    stack.close()  # NFS keeps an open file, and so its folder
                    self._folder.rmdir()

    def _clear(self) -> None:
        for path in self._folder.iterdir():
            if _OWN_FILE.fullmatch(path.name):
                path.unlink()
            elif path.match(".parsob-*.partial") or path.match("*.h5.frames"):  # of a killed run
                shutil.rmtree(path, ignore_errors=True)

    def _start(self, overwrite: bool) -> dict[object, str]:
        path = self.table.path
        if path.is_file() and not overwrite:
            with explained(path):
                kept = keep_earlier(Path(os.path.realpath(path)))
            self.log.say(f"the earlier {path} is kept as {kept.name}")
        self.table.write()
        self._clear()
        return {}

    def _resume(self) -> dict[object, str]:
        """The status of each value that needs no more work."""
        path, key = self.table.path, self.table.key
        if not path.exists():
            self.log.note(f"there is no {path} to resume from, so the sweep starts afresh")
            return self._start(overwrite=False)
        earlier = SweepTable.read(path)
        if earlier.key != key or (earlier.rows and "case" not in earlier.rows[0]):
            raise InputError(
                f"Cannot resume from {path}, which is not a whole table of a sweep over {key}: its "
                f"first column is {printable(earlier.key)}. Name another table."
            )
        done = {identity(row[key]): row["status"] for row in earlier.rows if self._stands(row)}
        self.table.rows = earlier.rows
        self.log.note(f"resuming {path}, with {len(done)} of its rows finished")
        return done

    def _stands(self, row: Row) -> bool:
        """A failed point is tried again, and so is one that new settings may take further."""
        stored, value = stored_case(row), row[self.table.key]
        if stored is None or row["status"] == "failed":
            return False
        case = self.case_for(value)
        difference = problem_difference(stored, case)
        if "evolve" in stored:
            difference = difference or motion_difference(stored, case.document)
        if difference:
            raise InputError(
                f"Cannot resume from {self.table.path}, whose row for {printable(value)} holds "
                f"another problem: {difference}. Name another table."
            )
        if _goal(stored) != _goal(case.document) or not modes_suffice(stored, case):
            return False
        if case.evolve and "evolve" not in stored:
            return False
        old, new = stored["solver"], case.document["solver"]
        changed = {name for name in new if old.get(name) != new[name]}
        if row["status"] == "converged":
            return not any(
                name in changed and sign * new[name] > sign * old[name]
                for name, sign in (("tolerance", -1), ("search", 1))
            )
        return changed <= {"time_limit", "checkpoint_every"}

    def _point(self, value: str) -> Summary:
        """Solves it and writes its row, unless it is interrupted."""
        document: Any = {}
        tried: dict[Path, Summary] = {}
        best = None
        try:
            with together(self.comm):
                case = self.case_for(value)
            document = case.document
            best = self._solve(case, tried)
            summary = {**tried[best], "started": best.name.partition("-")[0]}
        except ParsobError as error:
            self.machine_failed |= isinstance(error, MachineError)
            summary = {"status": "failed", "reason": str(error)}
        if summary["status"] != "interrupted":
            on_root(self.comm, self._finish, value, summary, document, best, list(tried))
        return summary

    def _solve(self, case: Case, tried: dict[Path, Summary]) -> Path:
        """The file of the better solve. One from the last point may follow a metastable branch,
        so unless its state is verified, the case is also solved from its own start.
        """
        problem = {**case.document, "solver": case.document["solver"] if self._of_solver else {}}
        tag = hashlib.sha256(to_toml(problem).encode()).hexdigest()[:16]
        continued, fresh = (self._folder / f"{way}-{tag}.h5" for way in ("continued", "fresh"))
        last = self._folder / "last.h5"
        on_a_branch = case.solver.stationary  # which is to be followed, lowest or not
        unsolved = case.evolve and case.evolve.start
        if not (self._of_solver or unsolved) and on_root(self.comm, last.exists):
            with suppress(InputError):  # such as a last state with other components
                tried[continued] = first = self._run(case, last, continued)
                if first["status"] == "interrupted" or (
                    first["status"] == "converged"
                    and (on_a_branch or first["ground_state"] == "verified")
                ):
                    return continued
        tried[fresh] = self._run(case, case.solver.start, fresh)
        return continued if continued in tried and _beats(tried[continued], tried[fresh]) else fresh

    @property
    def _of_solver(self) -> bool:
        """Settings of the solver are compared from the same start."""
        return self.table.key.startswith("solver.")

    def _run(self, case: Case, start: Any, path: Path) -> Summary:
        limit = case.solver.time_limit
        if limit is not None:  # it bounds the whole sweep, as a job's limit does
            limit = max(limit - (time.monotonic() - self.began), 0.0)
        solver = replace(case.solver, start=start, time_limit=limit)
        if highest(self.comm, self.signals.received if self.signals else 0):
            return {"status": "interrupted", "reason": "the run received a signal"}
        with guarded(self.comm) as comm:
            job = Job(replace(case, solver=solver), comm, self.log, self.signals)
            job.destination = Destination(path, comm, self.log, overwrite=True)
            job.resume = on_root(comm, path.exists)
            job.given = self.motion_start(comm, case) if self.motion_start else None
            own = self.own_start if start is case.solver.start else None
            return job.solve(own(comm, case) if own else None)[0].summary

    def _finish(
        self, value: str, summary: Summary, document: Any, best: Path | None, tried: list[Path]
    ) -> None:
        if best and self.results:
            path = self.results / _file_name(self.table.key, value)
            with atomic_write(path) as draft:
                shutil.copyfile(best, draft)
                if path.exists():
                    self.log.say(f"the earlier {path} is kept as {keep_earlier(path).name}")
            summary = {**summary, "result": str(path)}
        self.table.record(value, summary, document)
        if best and summary["status"] == "converged":
            best.replace(self._folder / "last.h5")
        for path in tried:
            path.unlink(missing_ok=True)

    def _report(self, name: str, summary: Summary) -> None:
        if summary["status"] == "converged":
            self.log.note(f"{name}: converged")
        else:
            self.log.say(f"{name}: {summary['status']}: {summary.get('reason')}")
        for warning in summary.get("warnings") or []:
            self.log.say(f"{name}: warning: {warning}")


def _goal(document: Mapping[str, Any]) -> str:
    return document["solver"].get("goal", "ground")


def _beats(continued: Summary, fresh: Summary) -> bool:
    if continued["status"] != "converged" or fresh["status"] == "interrupted":
        return False
    if fresh["status"] in ("collapsed", "unbound"):
        return True  # a metastable state, which only a close start finds
    ours, theirs = continued["energy_per_particle"], fresh["energy_per_particle"]
    theirs = math.inf if theirs is None else theirs
    rounding = 1e-9 * continued["scale"]
    # An unfinished solve that is already lower shows that the converged state is not the lowest.
    return bool(ours < theirs + (-rounding if fresh["status"] == "converged" else rounding))


def _file_name(key: str, value: str) -> str:
    name = f"{key}={value}".replace(" ", "_")
    plain = re.sub(r"[^\w.=+-]+", "_", name, flags=re.ASCII)[:80]
    if plain != name:
        plain += "-" + hashlib.sha256(os.fsencode(name)).hexdigest()[:8]
    return f"{plain}.h5"
