"""One implicit time step of the largest case of Hilber et al. 2010: eight assets, level 11."""

import numpy as np

import sgwave as sg
from sgwave.backends import HOST

from ..timing import Row, apart, memory_row

MOST, ALLOWED = 20e9, 17e9  # the rest is for the index tables and the interpreter
CASE = "d = 8, level 11, one implicit Euler step of 0.01 years"


def one_step():
    model = sg.BlackScholes(np.ones(8), vols=0.3, correlation=0.0, rate=0.05)
    option = sg.European(sg.Geometric(strike=1.0, kind="call"), maturity=0.01)
    grid = sg.Grid(level=11, classic=True, domain=2.0, scheme="theta", theta=1.0, steps=1, max_memory=ALLOWED)
    result = sg.price(model, option, grid, backend="cpu")
    return result.dofs, result.seconds, sum(result.details["iterations"])


def run():
    if HOST.free_memory() < MOST:
        yield Row(CASE, "not run", "", f"needs {MOST / 1e9:g} GB of free memory")
        return
    (dofs, seconds, iterations), peak = apart(one_step)
    ours = f"{dofs:,} unknowns, {iterations} GMRES iterations"
    yield Row(CASE, ours, "", f"{seconds:.0f} s with the projection of the payoff")
    yield memory_row(CASE, peak, MOST)
