"""200 seeded random baskets against the independent references of the tests. Run it from the checkout."""

import warnings

import numpy as np

import sgwave as sg
from tests import markets, references

from ..timing import Row

RTOL = 1e-5


def run():
    converged = missed = unsure = rechecked = 0
    for seed in range(200):
        model, weights, strike, kind, maturity = case = markets.random_basket(seed)
        with warnings.catch_warnings(action="ignore", category=sg.AccuracyWarning):
            result = sg.price(model, sg.European(sg.Basket(strike, kind, weights), maturity), rtol=RTOL)
        exact, uncertainty = references.basket(*case, rtol=RTOL / 10, most_points=2**19)
        allowed = max(RTOL * abs(exact), 1e-9 * np.abs(weights) @ model.spots)
        if abs(result.price - exact) > allowed + uncertainty:  # a reference's own uncertainty is only an estimate
            exact, uncertainty = references.basket(*case, rtol=RTOL / 10, most_points=2**23)
            rechecked += 1
        converged += result.converged
        missed += result.converged and abs(result.price - exact) > allowed + uncertainty
        unsure += uncertainty > allowed
    name = "200 random baskets at 1e-5"
    peer = f"quadrature: less sure than the tolerance on {unsure}, and redone with 16 times the points on {rechecked}"
    yield Row(name, "converged", "", f"{converged / 2:g}%", "≥ 98%", converged >= 196)
    yield Row(name, "converged but off", peer, str(missed), "0", missed == 0)
