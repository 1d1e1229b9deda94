"""200 seeded random baskets against the independent references of the tests. Run it from the checkout."""

import warnings

import numpy as np

import sgwave as sg
from tests import markets, references

from ..timing import Row

RTOL = 1e-5


def run():
    converged = missed = unsure = 0
    for seed in range(200):
        model, weights, strike, kind, maturity = case = markets.random_basket(seed)
        with warnings.catch_warnings(action="ignore", category=sg.AccuracyWarning):
            result = sg.price(model, sg.European(sg.Basket(strike, kind, weights), maturity), rtol=RTOL)
        exact, uncertainty = references.basket(*case, rtol=RTOL / 10, most_points=2**19)
        allowed = max(RTOL * abs(exact), 1e-9 * np.abs(weights) @ model.spots)
        converged += result.converged
        missed += result.converged and abs(result.price - exact) > allowed + uncertainty
        unsure += uncertainty > allowed
    name, peer = "200 random baskets at 1e-5", f"quadrature, itself less sure than the tolerance on {unsure}"
    yield Row(name, "converged", "", f"{converged / 2:g}%", "≥ 98%", converged >= 196)
    yield Row(name, "converged but off", peer, str(missed), "0", missed == 0)
