#!/bin/bash
# One job for each value of a key. Each writes NAME-VALUE.h5, and its summary to NAME-VALUE.json.
#
#   sbatch jobs/array.sbatch CASE.toml [parsob's options]
#
# Submitted again, the finished values are only reported, and the others go on.
#
# ---- Edit for your site ------------------------------------------------------------------------
##SBATCH --account=my-project
##SBATCH --partition=compute
#SBATCH --job-name=parsob
#SBATCH --nodes=1
#SBATCH --ntasks=8
#SBATCH --mem-per-cpu=1G
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --array=0-2
# module load openmpi petsc hdf5    # the modules that scripts/setup ran with
python=${PARSOB_PYTHON:-$HOME/parsob/.venv/bin/python}
key=gas.g
values=(0.1 1 10)    # --array above counts these from 0
# `srun --mpi=list` shows what srun offers; `mpiexec` works here too.
read -ra launcher <<<"${PARSOB_LAUNCHER:-srun --mpi=pmix --kill-on-bad-exit}"
# ------------------------------------------------------------------------------------------------
set -euo pipefail
PATH=$(dirname "$python"):$PATH    # for the mpiexec of parsob's own MPI
export SLURM_KILL_BAD_EXIT=1       # as --kill-on-bad-exit, for an srun that you name yourself

case_file=${1:?give a case file}
value=${values[SLURM_ARRAY_TASK_ID]:?--array counts more values than there are}
name=$(basename "$case_file" .toml)-$value

# `exec` puts the launcher where SLURM's USR1 arrives, two minutes before the limit.
exec "${launcher[@]}" "$python" -m parsob "$@" \
    --set "$key=$value" -o "$name.h5" --resume --json >"$name.json"
