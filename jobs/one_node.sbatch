#!/bin/bash
# One solve on one node, under mpiexec.
#
#   sbatch jobs/one_node.sbatch CASE.toml [parsob's options]
#
# ---- Edit for your site ------------------------------------------------------------------------
##SBATCH --account=my-project
##SBATCH --partition=compute
#SBATCH --job-name=parsob
#SBATCH --nodes=1
#SBATCH --ntasks=16
#SBATCH --mem-per-cpu=1G
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@120
# module load openmpi petsc hdf5    # the modules that scripts/setup ran with
python=${PARSOB_PYTHON:-$HOME/parsob/.venv/bin/python}

# ------------------------------------------------------------------------------------------------
set -euo pipefail
PATH=$(dirname "$python"):$PATH    # for the mpiexec of parsob's own MPI

# Two minutes before the limit SLURM sends USR1 to this script (B:). `exec` puts mpiexec in its
# place, which passes the signal on, and parsob writes a checkpoint. Submit again to go on from it.
exec mpiexec -n "$SLURM_NTASKS" "$python" -m parsob --resume "$@"
