import os

# The tests run in several processes, and BLAS threads that wait for work would slow the others.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
