"""What the launcher says of this process, known before MPI starts."""

from __future__ import annotations

import os
import shutil
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

# For small trials: Open MPI refuses root, and more ranks than cores.
PERMISSIONS = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}
_LAUNCHERS = ("mpiexec", "mpirun", "orterun", "prterun")
_GENERATIONS = 4  # up to the launcher: past its proxy, and a wrapper or two


class Launch(NamedTuple):
    rank: int
    size: int
    variable: str | None  # the one that announced the size; None without a launcher


# SLURM_NTASKS is not among them: a batch script has it too, where one process is right.
_VARIABLES = (
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("PMI_RANK", "PMI_SIZE"),
    ("MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE"),
    ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
)


def launch() -> Launch:
    for rank_name, size_name in _VARIABLES:
        rank, size = os.environ.get(rank_name, "0"), os.environ.get(size_name, "")
        if rank.isdigit() and size.isdigit():
            return Launch(int(rank), int(size), size_name)
    rank = os.environ.get("PMIX_RANK", "")
    if rank.isdigit():
        return Launch(int(rank), int(rank) + 1, "PMIX_RANK")
    return Launch(0, 1, None)


def repeats_rank_zero(words: Sequence[str]) -> bool:
    """Whether rank 0 is known to have these same arguments, in the same folder.

    MPI cannot be asked: the other tasks may run anything, or nothing. But an mpiexec among this
    process's ancestors shows what it gave to all. Under srun each task may have its own.
    """
    if launch().rank == 0:
        return False
    if os.environ.get("PARSOB_SAME_ARGUMENTS"):  # scripts/run vouches for it
        return True
    process = Path("/proc/self")
    with suppress(OSError):
        for _ in range(_GENERATIONS):
            parent = int((process / "stat").read_bytes().rpartition(b")")[2].split()[1])
            process = Path(f"/proc/{parent}")
            name, *given = os.fsdecode((process / "cmdline").read_bytes()).split("\0")[:-1] or [""]
            if os.path.basename(name).startswith(_LAUNCHERS):
                same = ":" not in given and given[len(given) - len(words) :] == list(words)
                return same and os.path.samefile(process / "cwd", ".")
    return False


def find_mpiexec() -> str | None:
    """The one beside this interpreter, where pip and conda put theirs, or else that on PATH."""
    search = os.pathsep.join([os.path.dirname(sys.executable), os.environ.get("PATH", "")])
    return shutil.which("mpiexec", path=search)
