#!/bin/bash
# From the repository's root, after one `./run rbmw --version` on a node with a network:
#   sbatch containers/sweep.sbatch demos/iris_filter.toml
#SBATCH --job-name=rbmw
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=8
#SBATCH --cpus-per-task=4
#SBATCH --mem=0
#SBATCH --time=01:00:00

export OMP_NUM_THREADS=$SLURM_CPUS_PER_TASK OPENBLAS_NUM_THREADS=$SLURM_CPUS_PER_TASK
export MUMPS_OOC_TMPDIR=${TMPDIR:-/tmp} # used only with --out-of-core

# The environment's own mpiexec, which takes the nodes from Slurm.
./run mpiexec -n "$SLURM_NTASKS" rbmw sweep "$@"
