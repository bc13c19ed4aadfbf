#!/bin/bash
# A solve that outlasts the time limit: it writes a checkpoint in time, and requeues itself.
#
#   sbatch jobs/long_run.sbatch CASE.toml [parsob's options]
#
# ---- Edit for your site ------------------------------------------------------------------------
##SBATCH --account=my-project
##SBATCH --partition=compute
#SBATCH --job-name=parsob
#SBATCH --ntasks=64
#SBATCH --mem-per-cpu=2G
#SBATCH --time=12:00:00
#SBATCH --signal=B:USR1@600
#SBATCH --requeue
#SBATCH --open-mode=append
# module load openmpi petsc hdf5    # the modules that scripts/setup ran with
python=${PARSOB_PYTHON:-$HOME/parsob/.venv/bin/python}
# `srun --mpi=list` shows what srun offers; `mpiexec` works here too.
read -ra launcher <<<"${PARSOB_LAUNCHER:-srun --mpi=pmix --kill-on-bad-exit}"
most_restarts=20
# ------------------------------------------------------------------------------------------------
set -euo pipefail
PATH=$(dirname "$python"):$PATH    # for the mpiexec of parsob's own MPI
export SLURM_KILL_BAD_EXIT=1       # as --kill-on-bad-exit, for an srun that you name yourself

# Ten minutes before the limit SLURM sends USR1 to this script (B:). A shell runs its traps only
# between commands, so the launcher runs in the background. Both srun and mpiexec pass USR1 on.
"${launcher[@]}" "$python" -m parsob --resume "$@" &
job=$!
cancelled=no
trap 'kill -USR1 "$job" || true' USR1
trap 'cancelled=yes' TERM    # scancel, or a preemption, which SLURM itself requeues
while kill -0 "$job" 2>/dev/null; do sleep 0.5 || true; done
status=0
wait "$job" || status=$?

# 75: stopped with a checkpoint. Any other status would only come again.
if [ "$status" = 75 ] && [ "$cancelled" = no ] &&
    [ "${SLURM_RESTART_COUNT:-0}" -lt "$most_restarts" ]; then
    echo "requeueing job $SLURM_JOB_ID" >&2
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
