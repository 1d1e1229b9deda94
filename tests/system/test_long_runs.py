"""A process that prices for long does not grow."""

import gc
import sys

import numpy as np
import psutil
from references.families import MARKETS, job
from references.markets import random_model

import sgwave as sg


def price_another(rng, turn):
    """Mostly baskets. Each market, maturity and strike is new, so that a cache keyed by any of them would fill."""
    if turn % 25:
        model = random_model(rng, int(rng.integers(1, 4)))
        option = sg.European(sg.Basket(model.spots.mean() * rng.uniform(0.9, 1.1), "call"), rng.uniform(0.2, 1.5))
        return sg.price(model, option, rtol=1e-2)
    name, contract = (("heston", "european"), ("merton", "barrier"), ("black-scholes", "bermudan"))[turn // 25 % 3]
    moved = {key: value * rng.uniform(0.95, 1.05) for key, value in MARKETS[name].items() if isinstance(value, float)}
    return sg.run_job(job(MARKETS[name] | moved, contract), rtol=3e-2)


def held():
    gc.collect()
    return np.array([psutil.Process().memory_info().rss, sys.getallocatedblocks()])


def test_memory_stays_flat_over_a_thousand_prices():
    rng, marks = np.random.default_rng(0), []
    for turn in range(1000):
        assert price_another(rng, turn).converged
        if turn in (299, 999):  # the first prices fill the bounded caches
            marks.append(held())
    resident, objects = marks[1] - marks[0]
    assert resident < 15e6 and objects < 5000, (resident, objects)
