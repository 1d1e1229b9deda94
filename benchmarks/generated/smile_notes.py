"""Note number n: on the worst of two to four assets under local volatility, with a spot near a level."""

import numpy as np

from .draws import Dice
from .oracle.days import TRADING_DAYS

COUNT = 200


def _model(dice, count, worst):
    """The skews are unequal, and the correlations reach 0.9."""
    loadings = [dice.one_of(0.9487, dice.between(0.4, 0.94)) for _ in range(count)]
    spots = [round(100 * worst * dice.between(1.0, 1.25), 2) for _ in range(count)]
    spots[dice.one_of(*range(count))] = round(100 * worst, 2)
    ranges = {"vol": (0.15, 0.4), "rho": (-0.8, -0.1), "eta": (0.3, 1.1), "gamma": (0.3, 0.5)}
    return {
        "type": "local-volatility",
        "spots": spots,
        "smiles": [{name: dice.between(*limits) for name, limits in ranges.items()} for _ in range(count)],
        "correlation": np.where(np.eye(count), 1.0, np.outer(loadings, loadings)).round(4).tolist(),
        "rate": dice.between(0.0, 0.05),
        "dividends": [dice.between(0.0, 0.04) for _ in range(count)],
    }


def job(number):
    dice = Dice(number, "note under smiles")
    watch = dice.one_of("maturity", "dates", "listed", "daily", "continuous")
    period = 63 if watch == "daily" else dice.one_of(63, 126)
    first = dice.one_of(1, round(np.exp(dice.between(0, np.log(period)))), period)
    days = first + period * np.arange(dice.one_of(2, 3, 4) if watch == "daily" else dice.one_of(2, 3, 4, 6))
    knock_in = dice.between(0.5, 0.7)
    coupon_barrier = dice.between(0.7, 0.9)
    autocall = dice.between(0.9, 1.05)
    near_levels = (
        knock_in * dice.between(1.01, 1.05),
        *np.multiply([coupon_barrier, autocall], dice.between(0.98, 1.02)),
    )
    terms = {
        "type": "autocallable",
        "dates": (days / TRADING_DAYS).tolist(),
        "coupon": dice.between(0.005, 0.04),
        "coupon_barrier": coupon_barrier,
        "memory": dice.chance(0.5),
        "autocall": (autocall - dice.one_of(0.0, 0.025) * np.arange(len(days))).round(3).tolist(),
        "knock_in": knock_in,
        "watch": (np.arange(days[-1], 0, -21)[::-1] / TRADING_DAYS).tolist() if watch == "listed" else watch,
    }
    count = 2 + number % 3
    return {
        "model": _model(dice, count, float(dice.one_of(*near_levels))),
        "payoff": {"type": "worst-of", "kind": "put", "strike": dice.one_of(1.0, 0.8), "initial": [100.0] * count},
        "contract": terms,
    }
