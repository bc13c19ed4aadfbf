"""Runs each solver in a fresh process, as a user would, so that no run warms another."""

from __future__ import annotations

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import tomli_w

from benchmarks.problems import Case

HERE = Path(__file__).resolve().parent
CORES = 2
_MPI = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}


class Bench:
    def __init__(self, repeats: int) -> None:
        self.repeats = repeats
        self.folder = Path(tempfile.mkdtemp(prefix="parsob-benchmark-"))
        self.times: dict[str, tuple[float, float]] = {}  # parsob's and the baseline's, to draw
        self.triad = cache(lambda ranks: self.worker("triad", ranks=ranks)["bytes_per_second"])

    def __enter__(self) -> Bench:
        return self

    def __exit__(self, *exception: object) -> None:
        shutil.rmtree(self.folder)

    def python(
        self, *args: object, ranks: int = 0, check: bool = True, checkout: Path | None = None
    ) -> tuple[str, float]:
        """Its output and its wall time. No ranks means no mpiexec."""
        search = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        launcher = [shutil.which("mpiexec", path=search) or "mpiexec", "-n", str(ranks)]
        paths = [checkout, HERE.parent, os.environ.get("PYTHONPATH")]
        env = {
            **os.environ,
            **_MPI,
            "PYTHONPATH": os.pathsep.join(str(path) for path in paths if path),
        }
        command = [*launcher * bool(ranks), sys.executable, *map(str, args)]
        began = time.perf_counter()
        done = subprocess.run(command, cwd=self.folder, env=env, capture_output=True, text=True)
        if check and done.returncode:
            sys.exit(f"{' '.join(command)} failed:\n{done.stderr}")
        return done.stdout, time.perf_counter() - began

    def parsob(
        self,
        case: Case,
        ranks: int = CORES,
        repeats: int = 0,
        save: bool = False,
        checkout: Path | None = None,
    ) -> dict[str, Any]:
        """The summary of the fastest run, with its wall time added."""
        (self.folder / "case.toml").write_text(tomli_w.dumps(case))
        flags = ["--json", "--overwrite" if save else "--no-save"]
        runs = [
            self.python("-m", "parsob", "case.toml", *flags, ranks=ranks, checkout=checkout)
            for _ in range(repeats or self.repeats)
        ]
        summaries = [{**json.loads(text), "wall": wall} for text, wall in runs]
        best = min(summaries, key=lambda summary: summary["seconds"]["solve"])
        return {**best, "wall": min(wall for _, wall in runs)}

    def peer(self, name: str, *cases: Case, repeats: int = 0) -> dict[str, Any]:
        runs = [
            self.python("-m", "benchmarks.peers", name, json.dumps(cases))
            for _ in range(repeats or self.repeats)
        ]
        return min((json.loads(text) for text, _ in runs), key=lambda result: result["seconds"])

    def worker(self, name: str, *cases: Case, ranks: int = CORES) -> dict[str, Any]:
        text, _ = self.python(
            "-m", "mpi4py", "-m", "benchmarks.worker", name, json.dumps(cases), ranks=ranks
        )
        return json.loads(text)


def table(heads: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print("| " + " | ".join(heads) + " |\n" + "|---" * len(heads) + "|")
    for row in rows:
        cells = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row)
        print("| " + " | ".join(cells) + " |", flush=True)
    print()
