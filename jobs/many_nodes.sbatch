#!/bin/bash
# One solve on 64 ranks over four nodes, under srun. Submit it from a folder that all nodes share.
#
#   sbatch jobs/many_nodes.sbatch CASE.toml [parsob's options]
#
# `parsob CASE.toml --dry-run --ranks 64` tells how much memory to ask for.
#
# ---- Edit for your site ------------------------------------------------------------------------
##SBATCH --account=my-project
##SBATCH --partition=compute
#SBATCH --job-name=parsob
#SBATCH --nodes=4
#SBATCH --ntasks=64
#SBATCH --mem-per-cpu=2G
#SBATCH --time=02:00:00
#SBATCH --signal=USR1@300
# module load openmpi petsc hdf5    # the modules that scripts/setup ran with
python=${PARSOB_PYTHON:-$HOME/parsob/.venv/bin/python}
mpi=pmix    # `srun --mpi=list` shows the choices; MPICH and Intel MPI usually want pmi2
# ------------------------------------------------------------------------------------------------
set -euo pipefail

# Five minutes before the limit SLURM sends USR1 straight to the ranks (no B:), and parsob writes
# a checkpoint. Submit again, with any number of ranks, to go on from it.
srun --mpi="$mpi" --kill-on-bad-exit "$python" -m parsob --resume "$@"
