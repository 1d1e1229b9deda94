"""What the right to exercise early adds to the prices of American options."""

import numpy as np

from ...checks import Floats
from ..black import black_deviations, black_values
from ..curves import HIGHEST_RATE, HIGHEST_VOL
from .pricer import Americans, pricer

_RUNG = 1.25  # between the volatilities that are solved for; interpolation then costs about 0.01 points


def exercise_premiums(
    prices: Floats, sides: Floats, strikes: Floats, times: Floats, growth: Floats, discounts: Floats
) -> Floats:
    """Each option's, under Black-Scholes at the volatility that gives its price. The spot is 1.

    One solve gives all strikes of a maturity at one volatility. An option takes the rungs around its own, and its
    premium's share of the price is interpolated between them.
    """
    intrinsic = np.maximum(sides * (growth - strikes), 0.0)
    deviations = black_deviations((prices / discounts - intrinsic) / growth, strikes / growth)
    vols = np.clip(np.nan_to_num(deviations / np.sqrt(times)), 0.01, HIGHEST_VOL / _RUNG)  # too high, by the premium
    rates = np.clip(-np.log(discounts) / times, -HIGHEST_RATE, HIGHEST_RATE)
    yields = np.clip(rates - np.log(growth) / times, -HIGHEST_RATE, HIGHEST_RATE)
    gains = np.where(sides > 0, yields, rates)  # what early exercise earns, and what it forgoes
    losses = np.where(sides > 0, rates, yields)
    may_exercise = (gains > 1e-6) | (losses < gains - 1e-6)
    rungs = np.ceil(np.log(vols) / np.log(_RUNG))[:, None] - np.arange(2, -1, -1)

    places: dict[tuple[float, float, float], list[tuple[int, int]]] = {}
    for option in np.flatnonzero(may_exercise).tolist():
        for column, rung in enumerate(rungs[option].tolist()):
            places.setdefault((times[option], sides[option], rung), []).append((option, column))
    batch = []
    for (time, side, rung), members in places.items():
        options = [option for option, _ in members]
        batch.append(Americans(side, strikes[options], time, _RUNG**rung, rates[options[0]], yields[options[0]]))

    values = black_values(_RUNG**rungs * np.sqrt(times)[:, None], (strikes / growth)[:, None])
    europeans = discounts[:, None] * (growth[:, None] * values + intrinsic[:, None])
    americans = europeans.copy()
    for members, found in zip(places.values(), pricer().americans(batch), strict=True):
        americans[tuple(np.transpose(members))] = found
    americans = np.maximum(americans, europeans) + 1e-300
    shares = 1 - (europeans + 1e-300) / americans
    return prices * np.array([np.interp(*option) for option in zip(prices, americans, shares, strict=True)])
