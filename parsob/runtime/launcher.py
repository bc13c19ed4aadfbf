"""What the launcher says of this process, known before MPI starts."""

from __future__ import annotations

import os
import shutil
import sys
from typing import NamedTuple

# For small trials: Open MPI refuses root, and more ranks than cores.
PERMISSIONS = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}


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


def find_mpiexec() -> str | None:
    """The one beside this interpreter, where pip and conda put theirs, or else that on PATH."""
    search = os.pathsep.join([os.path.dirname(sys.executable), os.environ.get("PATH", "")])
    return shutil.which("mpiexec", path=search)
