"""Compute kernels: each Numba module that a back end calls has its CUDA twin beside it, under the same name.

The Numba kernels are serial, release the GIL and take a range of work, so the CPU back end can share them among its
own threads. Numba's threading layers are avoided: they are not safe under both `fork` and concurrent callers.
The disk cache sees edits to any module of this folder and to no other, so a kernel uses no other code of the library.
"""
