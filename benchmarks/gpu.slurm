#!/usr/bin/env bash
#SBATCH --job-name=sgwave-gpu
#SBATCH --gpus=1
#SBATCH --cpus-per-task=8
#SBATCH --mem=64G
#SBATCH --time=02:00:00
#
# From the top of a clone: sbatch --partition=YOUR_GPU_PARTITION benchmarks/gpu.slurm
# It needs Python 3.11. If nodes cannot reach a package index, run `make cuda-env CUDA=cuda13` beforehand, or
# cuda12 as docs/gpu.md says. CUDA in the environment overrides the choice below.
set -euo pipefail
export SGWAVE_NUM_THREADS=${SLURM_CPUS_PER_TASK:-1} OPENBLAS_NUM_THREADS=1

nvidia-smi
driver=$(nvidia-smi | sed -n 's/.*CUDA Version: *\([0-9]*\).*/\1/p')
capability=$(nvidia-smi --query-gpu=compute_cap --format=csv,noheader | tr -d . | sort -n | sed -n 1p)
# CUDA 13 builds nothing below sm_75, though the driver of such a GPU may show it.
if ((driver >= 13 && capability >= 75)); then fitting=cuda13; else fitting=cuda12; fi

make test-gpu CUDA="${CUDA:-$fitting}"
.venv/bin/python -m benchmarks.gpu --backends cuda cpu --patience 30 --output "build/gpu-${SLURM_JOB_ID:-local}.json"
