#!/bin/bash
# Measures strong and weak scaling on 1, 8, 64, ... ranks, up to the allocation's size.
#
#   sbatch jobs/scaling.sbatch
#
# ---- Edit for your site ------------------------------------------------------------------------
##SBATCH --account=my-project
##SBATCH --partition=compute
#SBATCH --job-name=parsob-scaling
#SBATCH --ntasks=512
#SBATCH --exclusive
#SBATCH --mem=0
#SBATCH --time=00:30:00
# module load openmpi petsc hdf5    # the modules that scripts/setup ran with
python=${PARSOB_PYTHON:-$HOME/parsob/.venv/bin/python}
mpi=${PARSOB_MPI:-pmix}             # `srun --mpi=list` shows the choices
strong=${PARSOB_STRONG:-384}        # points along each axis of the fixed grid
weak=${PARSOB_WEAK:-128}            # and of each rank's share of the growing one

# ------------------------------------------------------------------------------------------------
set -euo pipefail

# One line of scaling-JOB.jsonl a run: its summary, with `ranks`, `points` and `seconds`.
# Beyond 1290 points along each axis, PETSc needs 64-bit indices.
for ((edge = 1; edge ** 3 <= SLURM_NTASKS; edge *= 2)); do
    for points in "$strong" $((weak * edge)); do
        srun --mpi="$mpi" --kill-on-bad-exit --ntasks=$((edge ** 3)) \
            "$python" -m parsob --no-save --json \
            --set "grid.points=[$points, $points, $points]" >>"scaling-$SLURM_JOB_ID.jsonl"
    done
done
