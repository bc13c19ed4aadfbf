"""The long run's template against stand-ins. scripts/slurm_trial runs all on a real SLURM."""

import os
import subprocess
from pathlib import Path

import pytest

TEMPLATE = Path(__file__).parent.parent / "jobs" / "long_run.sbatch"
# Signals the batch script, as SLURM would, and ends with 75 if USR1 is passed on.
SIGNALLED = "trap 'kill $!; exit 75' USR1; sleep 20 & sleep 0.3; {} kill -USR1 $PPID; wait"


@pytest.mark.parametrize(
    ("launcher", "restarts", "status", "requeued"),
    [
        ("exit 0", 0, 0, False),
        ("exit 3", 0, 3, False),
        ("exit 75", 20, 75, False),
        (SIGNALLED.format(""), 1, 75, True),
        (SIGNALLED.format("kill -TERM $PPID;"), 0, 75, False),
    ],
)
def test_only_a_checkpoint_that_nobody_cancelled_is_requeued(
    tmp_path, launcher, restarts, status, requeued
):
    for name, body in (("srun", launcher), ("scontrol", 'echo "$@"')):
        (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / name).chmod(0o755)
    environment = {
        "PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}",
        "HOME": str(tmp_path),
        "SLURM_JOB_ID": "7",
        "SLURM_RESTART_COUNT": str(restarts),
    }
    run = subprocess.run(
        ["bash", TEMPLATE, "case.toml"], env=environment, capture_output=True, text=True, timeout=30
    )
    assert (run.returncode, run.stdout) == (status, "requeue 7\n" * requeued)
