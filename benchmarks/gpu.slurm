#!/usr/bin/env bash
#SBATCH --job-name=sgwave-gpu
#SBATCH --gpus=1
#SBATCH --cpus-per-task=8
#SBATCH --mem=64G
#SBATCH --time=02:00:00
#
# From the top of a clone: sbatch --partition=YOUR_GPU_PARTITION benchmarks/gpu.slurm
# It needs Python 3.11 and g++. If nodes cannot reach a package index, run `make cuda-env CUDA=cuda13` beforehand.
set -euo pipefail
cuda=${CUDA:-cuda13}  # cuda12 if nvidia-smi shows CUDA 12
export SGWAVE_NUM_THREADS=${SLURM_CPUS_PER_TASK:-1} OPENBLAS_NUM_THREADS=1

nvidia-smi
make test-cuda CUDA="$cuda"
.venv/bin/python -m benchmarks.gpu --backends cuda cpu --patience 30 --output "build/gpu-${SLURM_JOB_ID:-local}.json"
