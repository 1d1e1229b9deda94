"""Worst-of notes under smiles, a daily watch and monthly dates, against DAL, and a Bermudan on the best of five.

DAL gives the price alone, and ours comes with delta and gamma. Under smiles it takes 200 steps a year and 2¹⁵ paths,
the least that gives 1e-3 on three assets. Under flat volatilities it steps from date to date, and takes the fewest
paths from which on it stays within the tolerance.
"""

from dataclasses import replace
from functools import cache

import numpy as np

import sgwave as sg

from .. import dal_paths, notes
from ..baseline import against_baseline
from ..timing import Row, memory_row, peak_memory, race, timed

GREEKS = ["delta", "gamma"]
SMILE_PATHS = 2**15
SMILES = [
    sg.SSVI(0.195, -0.53, 0.79, 0.45),
    sg.SSVI(0.22, -0.67, 0.66, 0.45),
    sg.SSVI(0.316, -0.57, 0.89, 0.45),
    sg.SSVI(0.26, -0.45, 0.95, 0.45),
    sg.SSVI(0.35, -0.35, 0.8, 0.45),
]
PUT = sg.WorstOf(1.0, "put", initial=100.0)
STEP_DOWN = sg.Autocallable(
    PUT,
    np.arange(1, 7) / 2,
    autocall=[0.95, 0.95, 0.9, 0.9, 0.85, 0.8],
    redemption=1 + 0.04 * np.arange(1, 7),
    knock_in=0.6,
)
UNDER_SMILES = {3: 0.884731, 4: 0.848757, 5: 0.79667}  # from tighter solves
FLAT = {3: 0.87560242828, 4: 0.84579234396, 5: 0.80182118921}  # from Fourier-Galerkin solves on two sizes
MONTHLY = 0.8697  # from compiled Sobol paths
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


def with_smiles(count):
    return sg.LocalVolatility([100.0] * count, SMILES[:count], 0.55, 0.03, 0.01)


def flat(vols, spots=100.0):
    return sg.BlackScholes(np.broadcast_to(spots, len(vols)), vols, 0.55, 0.03, 0.01)


def price(model, note, rtol, greeks=()):
    result = sg.price(model, note, rtol=rtol, greeks=greeks)
    assert result.converged
    return result.price


def ours(model, note, rtol, greeks=(), exact=None, label="sgwave"):
    return timed(label, lambda: price(model, note, rtol, greeks), exact)


def flat_peer(model, note, rtol, exact):
    """With the fewest paths that are within the tolerance, and still are when they are doubled twice, or else 2²²."""
    peer = dal_paths.pricer(model, note)
    is_within = cache(lambda power: abs(peer(2**power) / exact - 1) <= rtol)
    power = next((first for first in range(10, 21) if all(map(is_within, range(first, first + 3)))), 22)
    return timed(f"DAL, 2^{power} paths", lambda: peer(2**power), exact)


def at_most(case, own, other, most):
    ratio = own.seconds / other.seconds
    return Row(case, own, other, f"{ratio:.3g}× its time", f"≤ {most}×", ratio <= most)


def _smiles():
    for count, target in ((3, 30), (4, 10), (5, 2)):
        model = with_smiles(count)
        exact = UNDER_SMILES[count]
        peer = dal_paths.pricer(model, STEP_DOWN)
        paths = timed("DAL, 2^15 paths", lambda peer=peer: peer(SMILE_PATHS), exact)
        case = f"step-down note under smiles on {count} assets at 1e-3"
        yield race(case, ours(model, STEP_DOWN, 1e-3, GREEKS, exact), paths, target, 1e-3)
    yield memory_row(case, peak_memory(price, model, STEP_DOWN, 1e-3, GREEKS), 4e9)
    own = ours(with_smiles(4), STEP_DOWN, 1e-4, exact=UNDER_SMILES[4])
    without = ours(flat([smile.vol for smile in SMILES[:4]]), STEP_DOWN, 1e-4, label="sgwave, flat volatilities")
    yield at_most("step-down note under smiles on 4 assets at 1e-4, price alone", own, without, 6)


def _many_dates():
    model = flat([0.3, 0.24, 0.35], [100.0, 95.0, 105.0])
    daily = sg.Autocallable(PUT, np.arange(1, 5) / 4, coupon=0.025, knock_in=0.65, watch="daily")
    fortnightly = ours(model, replace(daily, watch=np.arange(1, 25) / 24), 1e-4, label="sgwave, twice a month")
    yield at_most("knock-in watched daily on 3 assets at 1e-4", ours(model, daily, 1e-4), fortnightly, 3)

    def accrual(count):
        coupons = sg.Coupons(np.arange(1, count + 1) / count, 0.1 / count, barrier=0.8)
        calls = sg.Calls([0.25, 0.5, 0.75], level=1.0)
        return sg.Note("worst-of", 100.0, 1.0, coupons=coupons, calls=calls, knock_in=sg.KnockIn(0.65))

    monthly = ours(model, accrual(12), 1e-4, label="sgwave, monthly coupons")
    yield at_most("a year of daily coupons on 3 assets at 1e-4", ours(model, accrual(252), 1e-4), monthly, 5)
    model = flat([0.3, 0.24, 0.35, 0.27])
    note = sg.Autocallable(PUT, np.arange(1, 61) / 12, coupon=0.008, coupon_barrier=0.7, autocall=1.0, knock_in=0.6)
    own = ours(model, note, 1e-3, exact=MONTHLY, label="ours")
    yield race("five years of monthly dates on 4 assets at 1e-3", own, flat_peer(model, note, 1e-3, MONTHLY), 1, 1e-3)


def run():
    yield from _smiles()
    yield from _many_dates()
    for count, rtol, target in ((3, 1e-4, None), (5, 1e-3, 3)):
        model, note = notes.step_down(count)
        own = ours(model, note, rtol, GREEKS, FLAT[count])
        case = f"step-down note with flat volatilities on {count} assets at {rtol:.0e}"
        yield race(case, own, flat_peer(model, note, rtol, FLAT[count]), target, rtol)
    warm_up = [BEST_OF_FIVE | {"model": BEST_OF_FIVE["model"] | {"spots": [100.0] * 2}}]
    yield against_baseline("Bermudan call on the best of five at 1e-3", [BEST_OF_FIVE], 1, 3, warm_up)
