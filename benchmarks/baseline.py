"""Timing jobs here and under release 0.2.0, whose checkout SGWAVE_BASELINE names."""

import os
import pickle
import subprocess
import sys
from pathlib import Path

from .timing import Row, Timed, race

BASELINE = "release 0.2.0"

_PROGRAM = """
import pickle, sys, time, sgwave
warm_up, jobs, rounds = pickle.load(sys.stdin.buffer)
sgwave.run_book(warm_up)
times = []
for _ in range(rounds):
    start = time.process_time()
    results = sgwave.run_book(jobs)
    times.append(time.process_time() - start)
assert all(result.converged for result in results)
print(min(times), sum(result.price for result in results))
"""


def _in_checkout(label, folder, arguments):
    """The best processor time of `run_book` in a process of its own, and the sum of the prices."""
    command = [sys.executable, "-c", _PROGRAM]
    environment = os.environ | {"PYTHONPATH": str(folder)}
    output = subprocess.check_output(command, input=pickle.dumps(arguments), cwd=folder, env=environment)
    return Timed(label, *map(float, output.split()))


def against_baseline(case, jobs, rounds, target, warm_up=None):
    """Both sides first run the jobs, or the quicker ones of `warm_up`, which load the kernels."""
    arguments = (warm_up or jobs, jobs, rounds)
    ours = _in_checkout("sgwave", Path(__file__).parents[1], arguments)
    if not os.environ.get("SGWAVE_BASELINE"):
        return Row(case, ours, "", "needs SGWAVE_BASELINE")
    before = _in_checkout(BASELINE, Path(os.environ["SGWAVE_BASELINE"]).resolve(), arguments)
    assert abs(ours.value / before.value - 1) <= 2 * jobs[0].get("method", {}).get("rtol", 1e-4)
    return race(case, ours, before, target)
