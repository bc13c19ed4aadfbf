"""Kill real runs at random moments, and check that no kill costs a checkpoint or the answer.

    .venv/bin/python scripts/kill_trial.py [--kills 100] [--seed 0] [--motion]

Each run resumes from what the last one left, on 1, 2 or 3 ranks, and writes a checkpoint at every
step. SIGKILL goes to one rank, or to all of them and their launcher. Linux only.
"""

from __future__ import annotations

import argparse
import json
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

import parsob
from parsob.runtime.launcher import PERMISSIONS, find_mpiexec

CASE = """
grid = { points = [48, 45, 40], half_width = 7.0 }
trap = { frequencies = [1, 1.2, 1.5] }
gas = { particles = 500, g = 1 }
solver = { start = "random", checkpoint_every = 0 }
"""
MOTION = """
grid = { dimension = 2 }
trap = { frequencies = [1, 1.3] }
gas = { particles = 1, g = 100 }
solver = { checkpoint_every = 0 }
evolve = { duration = 3, every = 0.1, frames = 0.25, imprint = "exp(i * x)", gas = { g = 150 } }
"""


def figure(summary: dict[str, Any]) -> float:
    """That on which all runs must agree."""
    moved = summary.get("evolution")
    return moved["rms"][0] if moved else summary["chemical_potential"]


def progress(state: parsob.State) -> int:
    """What no later checkpoint may have less of. It also sees that a motion has each row once."""
    if "evolution" not in state.summary:
        return len(state.history)
    times = state.rows["time"]
    require(np.allclose(times, 0.1 * np.arange(len(times))), f"the rows are at {times}")
    return len(state.history) + len(times)


def start(folder: Path, ranks: int) -> subprocess.Popen[str]:
    """Returns once the solve has begun."""
    launcher = [find_mpiexec() or "mpiexec", "-n", str(ranks)] if ranks > 1 else []
    scratch = str(folder.parent)  # for what a killed Open MPI leaves behind
    process = subprocess.Popen(
        [*launcher, sys.executable, "-m", "parsob", "case.toml", "--resume", "--json"],
        cwd=folder,
        env={
            **PERMISSIONS,
            "OMPI_MCA_odls_base_sigkill_timeout": "0",
            "OMPI_MCA_btl_vader_backing_directory": scratch,
            **os.environ,
            "TMPDIR": scratch,
        },
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )
    said = []
    for line in process.stderr or ():
        said.append(line)
        if any(sign in line for sign in ("E/N", "t = ", "is finished", "the result is in")):
            return process
    sys.exit(f"a run did not start:\n{''.join(said)}")


def descendants(pid: int) -> list[int]:
    """MPICH puts a proxy between its launcher and the ranks."""
    children: list[int] = []
    with suppress(OSError):
        for thread in Path(f"/proc/{pid}/task").iterdir():
            children += map(int, (thread / "children").read_text().split())
    return [each for child in children for each in (*descendants(child), child)]


def kill(process: subprocess.Popen[str], chance: random.Random) -> None:
    job = descendants(process.pid)
    ranks = [pid for pid in job if not descendants(pid)]
    victims = [chance.choice(ranks)] if ranks and chance.random() < 0.5 else [*job, process.pid]
    for pid in victims:
        with suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)


def require(condition: bool, complaint: str) -> None:
    if not condition:
        sys.exit(f"FAILED: {complaint}")


def trial(folder: Path, case: str, kills: int, seed: int) -> dict[str, float]:
    chance, result = random.Random(seed), folder / "case.h5"
    (folder / "case.toml").write_text(case)
    process = start(folder, 2)
    began = time.monotonic()
    expected = figure(json.loads(process.communicate(timeout=300)[0]))
    duration = time.monotonic() - began
    result.unlink()

    counts: Counter[str] = Counter()
    steps, worst = 0, 0.0
    while True:
        process = start(folder, chance.randint(1, 3))
        if counts["kills"] < kills:
            time.sleep(chance.uniform(0, 0.4 * duration))
            kill(process, chance)
        said = process.communicate(timeout=300)[1]
        require(counts["kills"] < kills or process.returncode == 0, f"the last run failed: {said}")
        state = parsob.load(result) if steps or result.exists() else None  # verifies the checksums
        litter = {path.name for path in folder.iterdir()} - {"case.toml", "case.h5"}
        writes = sum(name.endswith(".partial") for name in litter)
        waiting = case == MOTION and "case.h5.frames" in litter  # until the motion ends
        require(writes <= 1 and len(litter) == writes + waiting, f"left {litter}")
        require(not state or progress(state) >= steps, "a checkpoint lost steps")
        if state is None or state.status == "interrupted":
            require(process.returncode in (-9, 137, 9), f"status {process.returncode}: {said}")
            steps = progress(state) if state else 0
            counts.update(kills=1, during_a_write=writes, left_a_checkpoint=bool(state))
            continue
        worst = max(worst, abs(figure(state.summary) / expected - 1))
        require(state.status == "converged" and worst < 1e-7, f"ended on {state!r}")
        counts["finished_solves"] += 1
        if counts["kills"] >= kills:
            require(not litter, f"a finished run left {litter}")
            return {**counts, "largest_relative_change": worst}
        result.unlink()
        steps = 0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--motion", action="store_true", help="of a motion with frames")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name, "run")
        folder.mkdir()
        print(json.dumps(trial(folder, MOTION if args.motion else CASE, args.kills, args.seed)))


if __name__ == "__main__":
    main()
