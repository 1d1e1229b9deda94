"""2,000 seeded random baskets of 2 to 30 assets, against the independent references of the tests.

Run it from the checkout. It takes hours; SGWAVE_SWEEP sets a smaller number of markets.
"""

import os
import warnings

import numpy as np

import sgwave as sg
from tests import markets, references

from ..timing import Row

RTOL = 1e-5
MOST_FOR_TENSORS = 8  # assets; above this, a tensor rule has too few nodes on each factor to show its own error


def market(seed):
    """Every other market has at most eight assets, since those have the sharper references."""
    return markets.random_basket(seed, 30 if seed % 2 else MOST_FOR_TENSORS)


def reference(case, power):
    """A price and its uncertainty, from about 2^power points."""
    if len(case[1]) <= MOST_FOR_TENSORS:
        return references.basket(*case, rtol=RTOL / 10, most_points=2**power)
    rules = [references.Basket(*case, lean=lean) for lean in (0.0, 1.0)]
    rule = min(rules, key=lambda rule: np.std([rule.sobol(8, seed) for seed in range(8, 16)]))
    nets = [rule.sobol(power - 3, seed) for seed in range(8)]
    return np.mean(nets), 3 * np.std(nets, ddof=1) / np.sqrt(8)


def check(seed, power=19):
    """Whether the price converged, whether it is off, and whether the reference is less sure than the tolerance."""
    model, weights, strike, kind, maturity = case = market(seed)
    with warnings.catch_warnings(action="ignore", category=sg.AccuracyWarning):
        result = sg.price(model, sg.European(sg.Basket(strike, kind, weights), maturity), rtol=RTOL)
    if not result.converged:
        return False, False, False
    for own in (power, power + 4):  # a reference's own uncertainty is only an estimate, so a miss is checked again
        exact, uncertainty = reference(case, own)
        allowed = max(RTOL * abs(exact), 1e-9 * np.abs(weights) @ model.spots)
        if not (is_off := abs(result.price - exact) > allowed + uncertainty):
            break
    return True, bool(is_off), bool(uncertainty > allowed)


def run():
    count = int(os.environ.get("SGWAVE_SWEEP", "2000"))
    converged, off, unsure = np.sum([check(seed) for seed in range(count)], axis=0).tolist()
    name = f"{count:,} random baskets of 2 to 30 assets at 1e-5"
    yield Row(name, "converged", "", f"{100 * converged / count:.4g}%", "≥ 99%", converged >= 0.99 * count)
    peer = f"quadrature, less sure than the tolerance on {unsure}"
    yield Row(name, "converged but off", peer, str(off), "0", off == 0)
