"""2,000 seeded random baskets of 2 to 30 assets, against independent references.

Run it from the checkout. A market takes about a second on average, most of it in the few hardest solves. SGWAVE_SWEEP
sets a smaller number of markets.
"""

import os
import warnings
from collections import Counter

import numpy as np

import sgwave as sg
from tests.references import markets

from ..basket_reference import estimates
from ..timing import Row

RTOL = 1e-4
USUAL_POWER, LAST_POWER = 17, 23  # the reference has about 2^power points; it goes to the last only after a miss
WORTH_MORE = 4.0  # tolerances: an uncertainty that four times the points may well bring within one


def market(seed):
    """Every other market has at most eight assets, since those have the sharper references."""
    return markets.random_basket(seed, 30 if seed % 2 else 8)


def verdict(case, price):
    """Refine the reference until it confirms the price, uncertainty included, or is unlikely to."""
    model, weights, *_ = case
    for power, (exact, uncertainty) in zip(range(11, LAST_POWER + 1, 2), estimates(case), strict=False):
        allowed, miss = max(RTOL * abs(exact), 1e-9 * np.abs(weights) @ model.spots), abs(price - exact)
        if miss + uncertainty <= allowed:
            return "confirmed"
        is_spent = power > USUAL_POWER or (power == USUAL_POWER and uncertainty > WORTH_MORE * allowed)
        if is_spent and miss <= allowed + uncertainty:
            return "undecided"
    return "off"


def check(seed):
    model, weights, strike, kind, maturity = case = market(seed)
    with warnings.catch_warnings(action="ignore", category=sg.AccuracyWarning):
        result = sg.price(model, sg.European(sg.Basket(strike, kind, weights), maturity), rtol=RTOL)
    return verdict(case, result.price) if result.converged else "not converged"


def run():
    count = int(os.environ.get("SGWAVE_SWEEP", "2000"))
    found = Counter(map(check, range(count)))
    name, converged = f"{count:,} random baskets of 2 to 30 assets at 1e-4", count - found["not converged"]
    yield Row(name, "converged", "", f"{100 * converged / count:.4g}%", "≥ 99%", converged >= 0.99 * count)
    peer = f"quadrature, which confirms {found['confirmed']:,} and is too unsure of {found['undecided']:,}"
    yield Row(name, "converged but off", peer, str(found["off"]), "0", not found["off"])
