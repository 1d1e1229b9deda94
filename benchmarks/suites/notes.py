"""Step-down notes against Sobol paths, and a Bermudan on the best of five.

The peer's time is extrapolated, by the square-root law, from 2¹⁹ paths to as many as put three standard errors within
the tolerance. Set SGWAVE_BASELINE to a checkout of release 0.1.0 to time the Bermudan there as well.
"""

import os
import time

import numpy as np

import sgwave as sg

from .. import notes
from ..baseline import in_baseline
from ..timing import Timed, memory_row, peak_memory, race, timed

PATHS, GREEKS = 2**16, ["delta", "gamma"]
EXACT = {3: 0.87560242828, 4: 0.84579234396, 5: 0.80182118921}  # from Fourier-Galerkin solves on two sizes
BEST_OF_FIVE = {
    "model": {
        "type": "black-scholes",
        "spots": [100.0] * 5,
        "vols": 0.2,
        "rate": 0.05,
        "dividends": 0.1,
        "correlation": 0,
    },
    "payoff": {"type": "best-of", "kind": "call", "strike": 100.0},
    "contract": {"type": "bermudan", "dates": (np.arange(1, 10) / 3).tolist()},
    "method": {"rtol": 1e-3},
}


def ours(count, rtol, greeks=()):
    result = sg.price(*notes.step_down(count), rtol=rtol, greeks=greeks)
    assert result.converged
    return result.price


def sobol(count, rtol, greeks):
    """The standard error is pooled over the bumps of one size, which costs the peer nothing and steadies its count."""
    model, note = notes.step_down(count)
    start = time.perf_counter()
    notes.sobol_prices(model, note, PATHS // 4, notes.bumps(count) if greeks else None)
    seconds = 4 * (time.perf_counter() - start)
    prices, errors = notes.sobol_prices(model, note, PATHS, notes.bumps(count)[: 1 + 2 * count])
    factor = 9 * np.mean(errors**2) / (rtol * prices[0]) ** 2
    return Timed(f"{factor * PATHS * notes.SCRAMBLINGS:.1e} Sobol paths, extrapolated", seconds * factor)


def run():
    for count, rtol, greeks, target in (
        (3, 1e-4, (), 30),
        (3, 1e-4, GREEKS, 50),
        (4, 1e-4, (), 2),
        (5, 1e-3, GREEKS, 1),
    ):
        case = f"step-down note on {count} assets at {rtol:.0e}" + (", with delta and gamma" if greeks else "")
        own = timed("sgwave", lambda count=count, rtol=rtol, greeks=greeks: ours(count, rtol, greeks), EXACT[count])
        yield race(case, own, sobol(count, rtol, greeks), target, rtol)
    yield memory_row(case, peak_memory(ours, 5, 1e-3, GREEKS), 4e9)
    sg.run_job(warm_up := BEST_OF_FIVE | {"model": BEST_OF_FIVE["model"] | {"spots": [100.0] * 2}})
    own = timed("ours", lambda: sg.run_job(BEST_OF_FIVE).price)
    if os.environ.get("SGWAVE_BASELINE"):
        yield race("Bermudan call on the best of five at 1e-3", own, in_baseline([BEST_OF_FIVE], [warm_up]), 10)
