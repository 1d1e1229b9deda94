"""Compute kernels: each Numba module that a back end calls has its CUDA twin beside it, under the same name.

The Numba kernels are serial, release the GIL and take a range of work, so the CPU back end can share them among its
own threads. Numba's threading layers are avoided: they are not safe under both `fork` and concurrent callers.
Numba's disk cache misses edits to helpers in other files, so a kernel calls only functions of its own module. The
exceptions are the intrinsics of `dyadic` and `jit`: after editing those, delete `__pycache__`.
"""
