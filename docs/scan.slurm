#!/bin/bash
#SBATCH --job-name=dvfe-scan
#SBATCH --array=0-2
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=4
#SBATCH --mem=8G
#SBATCH --time=4:00:00
#SBATCH --signal=TERM@300
#SBATCH --requeue

# Every job of the array runs the same command, and takes the points that no other has locked.
srun --cpus-per-task="$SLURM_CPUS_PER_TASK" bin/scan --flagfile=flags/scan.flags --rs=1.15,1.25,1.35 --temperature=4500,6000,7500
