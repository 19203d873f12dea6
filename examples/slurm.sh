#!/bin/bash
#SBATCH --job-name=lognmps
#SBATCH --ntasks=64
#SBATCH --time=04:00:00
#SBATCH --signal=TERM@120
#SBATCH --requeue
#SBATCH --open-mode=append
#
# Submit with `sbatch slurm.sh` from the folder of problem.toml. Two minutes before the time limit Slurm
# sends SIGTERM to the ranks, which save and exit. The job then queues again, and the same command resumes.
# doc/batch.md lists the exit statuses.

export OMP_NUM_THREADS=1

# `lognmps estimate problem.toml` says how many ranks pay.
# `srun --mpi=list` names the plug-ins: Open MPI takes pmix, and MPICH and Intel MPI usually pmi2.
srun --mpi=pmix lognmps run problem.toml -o result.h5 --set method=metts
status=$?

# With KillOnBadExit=1, Slurm kills the other ranks when the first has exited, and srun may report 137. So does a
# lack of memory, which a new attempt would not cure: 137 counts only in the last five minutes.
if [ "$status" -eq 137 ] && [[ $(squeue --noheader --job "$SLURM_JOB_ID" --format %L) == [0-4]:?? ]]; then
    status=143
fi
if [ "$status" -eq 143 ] && [ "${SLURM_RESTART_COUNT:-0}" -lt 10 ]; then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
