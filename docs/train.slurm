#!/bin/bash
#SBATCH --job-name=dvfe
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=1
#SBATCH --gpus-per-node=8
#SBATCH --cpus-per-task=32
#SBATCH --mem=128G
#SBATCH --time=24:00:00
#SBATCH --signal=TERM@300
#SBATCH --requeue

# One task on each node takes all of that node's GPUs. SIGTERM comes five minutes before the time
# limit, and the run saves. Submitting this script again resumes it.
srun --cpus-per-task="$SLURM_CPUS_PER_TASK" --kill-on-bad-exit=1 \
    bin/train --flagfile=flags/paper/n54.flags
