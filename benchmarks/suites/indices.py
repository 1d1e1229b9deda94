"""Index options on 30 to 500 assets."""

from itertools import combinations

import numpy as np

import sgwave as sg

from .. import markets, peers
from ..timing import Row, memory_row, peak_memory, race, timed
from .baskets import conditional_sobol, ours, quantlib


def term_by_term(model, option, rtol):
    """The expansion of rank 1 and order 2, with one solve for each term."""
    variances, directions = np.linalg.eigh(model.covariance)
    components = (directions * np.sqrt(variances))[:, ::-1]

    def term(*dropped):
        root = components[:, [0, *dropped]]
        return sg.price(
            sg.BlackScholes(model.spots, rate=model.rate, covariance=root @ root.T), option, rtol=rtol
        ).price

    base, dropped = term(), range(1, len(variances))
    singles = {j: term(j) - base for j in dropped}
    pairs = sum(term(i, j) - singles[i] - singles[j] - base for i, j in combinations(dropped, 2))
    return base + sum(singles.values()) + pairs


def price_index(count):
    sg.price(*markets.index(count), rtol=1e-3)


def run():
    name, model, option = markets.dow30()
    method = sg.Aggregation(rank=1, order=2)
    loop = timed("436 solves", lambda: term_by_term(model, option, 1e-6))
    batched = timed("sgwave, batched", lambda: sg.price(model, option, method, rtol=1e-6).price, loop.value)
    yield race(f"{name}, rank 1, order 2", batched, loop, 5, 1e-5)
    for count in (50, 500):
        model, option = markets.index(count)
        exact = conditional_sobol(model, option, 14)
        mine = ours(model, option, exact, 1e-3)
        within = 0
        for power in range(8, 17):  # one lucky count of paths is no accuracy, so the next must be as good
            found = quantlib(f"MCLDEuropeanBasketEngine, 2^{power} paths", model, option, peers.sobol(2**power), exact)
            within = within + 1 if found.error <= 1e-3 else 0
            if within == 2:
                break
            peer = found
        yield race(f"index{count}", mine, peer, 1 if count == 500 else None, 1e-3)
        peak = peak_memory(price_index, count)
        yield (
            memory_row(f"index{count}", peak, 2e9)
            if count == 500
            else Row(f"index{count}", "peak memory of the process", "", f"{peak / 1e9:.2f} GB")
        )
