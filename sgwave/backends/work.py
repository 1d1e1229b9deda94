"""What the kernels of a solve would take on one core, in seconds for each entry of its vectors.

These are orders of magnitude, from the jobs of benchmarks/suites/floor.py. They only choose a back end.
"""

ONE_PASS = 2e-7  # projecting a payoff, and integrating time exactly
ONE_DATE = 1e-6  # the same with a choice, for one date of one solve
ONE_AXIS_OF_A_STEP = 4e-7  # the twenty or so Krylov iterations of an implicit time step
TIME_STEPPING = 10 * ONE_AXIS_OF_A_STEP  # a solve whose steps are not known yet: at least a few, on a few axes

STARTING_A_GPU = 1.0  # seconds: half to import CuPy, and an estimated half for its context and modules
