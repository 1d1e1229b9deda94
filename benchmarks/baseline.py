"""Timing jobs under release 0.1.0, whose checkout SGWAVE_BASELINE names."""

import os
import pickle
import subprocess
import sys

from .timing import Timed

_PROGRAM = """
import pickle, sys, time, sgwave
warm_up, jobs = pickle.load(sys.stdin.buffer)
sgwave.run_book(warm_up)
start = time.perf_counter()
sgwave.run_book(jobs)
print(time.perf_counter() - start)
"""


def in_baseline(jobs, warm_up):
    """The time of `run_book`, after the jobs that load its kernels."""
    folder = os.path.abspath(os.environ["SGWAVE_BASELINE"])
    command, environment = [sys.executable, "-c", _PROGRAM], os.environ | {"PYTHONPATH": folder}
    output = subprocess.check_output(command, input=pickle.dumps((warm_up, jobs)), cwd=folder, env=environment)
    return Timed("release 0.1.0", float(output))
