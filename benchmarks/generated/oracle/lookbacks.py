"""Lookbacks on one asset, as integrals over the levels that the price may touch.

Prices scale, so one solve for one level gives the worth of a touch at every distance.
"""

import json
from functools import lru_cache

import numpy as np
from scipy.interpolate import CubicSpline

from .bumps import bumped, defined
from .contracts import Barrier
from .figures import extrapolated
from .induction import Grid, Induction
from .market import read_market
from .payoffs import Payoff


def _side(payoff):
    """1 where the maximum counts, and -1 for the minimum."""
    return 1 if payoff["kind"].endswith("call") != (payoff["type"] == "floating") else -1


def _one_touch(job, level):
    wall = {"upper" if _side(job["payoff"]) > 0 else "lower": level}
    return Barrier({"maturity": job["contract"]["maturity"], "knock": "in", **wall}, Payoff({"type": "cash"}, 1))


def _pricer(job, fineness):
    """A function that prices this job and its shifted ones, on one grid."""
    market = read_market(job)
    [level] = market.spots
    side = _side(job["payoff"])
    extremum = job["contract"].get("extremum", level)
    todays_spot = {key: value for key, value in job["model"].items() if key in ("spot", "spots")}
    grid = Grid(market, _one_touch(job, level), fineness)
    nodes = grid.axes[0].nodes
    is_untouched = side * (level - nodes) >= 0
    distances = (side * np.log(level / nodes[is_untouched]))[::-side]

    @lru_cache
    def touches(text):
        """By distance in the log-price, the worth of 1 at maturity after a touch."""
        job = json.loads(text)
        contract = _one_touch(job, level)
        return Induction(read_market(job), contract, grid).values()[contract.start][is_untouched][::-side]

    def price(job):
        market = read_market(job)
        [asset] = market.assets
        payoff, maturity = job["payoff"], job["contract"]["maturity"]
        worths = touches(json.dumps(job | {"model": job["model"] | todays_spot}))
        discount = np.exp(-market.rate.total(maturity))
        strike = payoff.get("strike", extremum)
        gain = max(side * (extremum - strike), 0.0)
        nearest = min(side * np.log((strike + side * gain) / asset.spot), distances[-1])
        if payoff["kind"].startswith("digital"):
            return discount if gain > 0 else CubicSpline(distances, worths)(nearest)
        beyond = CubicSpline(distances, worths * np.exp(side * distances)).integrate(nearest, distances[-1])
        if payoff["type"] == "floating":
            gain = side * (extremum - asset.risky_mean(maturity))
        return discount * gain + asset.spot * beyond

    return price


def figures(job, fineness):
    pricers = [_pricer(job, fineness * factor) for factor in (1, 2, 4)]
    found = {}
    for name in defined(job):
        used = pricers if name in ("price", "delta", "gamma") else pricers[:2]
        found[name] = extrapolated([bumped(name, price, job) for price in used])
    return found
