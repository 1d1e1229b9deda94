"""A smile under dividends that the spot pays in cash.

Each fall of the spot widens its distribution around the forward. So local volatility from the quotes themselves would
price them too high, and the smile that drives the spot between the ex-dates must be lower by that much.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ...checks import Floats
from ..black import black_deviations, black_vegas
from ..curves import total_rate
from .pricer import pricer

_MOST_ROUNDS = 4  # each cuts the error to about a tenth
_SETTLED = 5e-4  # of a volatility: the change of the last round
_PLACES = 7  # strikes of a maturity that are solved for; what the dividends add is smooth between them
_LEAST_VEGA = 0.01  # below it, a price says too little of its volatility


def _added_vols(smile: Any, market: dict[str, Any], forwards: Floats) -> Floats:
    """At each quote, the implied volatility of the model's price less that of the smile which drives it."""
    added = np.zeros(len(smile.vols))
    cash = market["cash_dividends"]
    first = cash.times[cash.amounts > 0].min(initial=np.inf)
    for time in np.unique(smile.maturities[smile.maturities >= max(first, 1e-100)]).tolist():
        members = smile.maturities == time
        k = np.log(smile.moneyness[members])
        places = np.exp(np.union1d(np.linspace(k.min(), k.max(), _PLACES), 0.0))
        vols = smile.implied_vol(places, time)
        is_telling = (black_vegas(vols * np.sqrt(time), places) > _LEAST_VEGA) | (places == 1)
        places = places[is_telling]
        forward = forwards[members][0]
        puts = pricer().puts(smile, market, forward * places, time) * np.exp(total_rate(market["rate"], time))
        found = (
            black_deviations(puts / forward - np.maximum(places - 1, 0.0), places) / np.sqrt(time) - vols[is_telling]
        )
        added[members] = np.interp(k, np.log(places[np.isfinite(found)]), found[np.isfinite(found)])
    return added


def under_spot_dividends(smile: Any, market: dict[str, Any], forwards: Floats) -> Any:
    """The smile whose local volatility reprices the quotes. `market` has the arguments of its one asset's model."""
    cash = market["cash_dividends"]
    paid = np.concatenate([cash.times, cash.amounts])
    if smile._paid is not None and np.array_equal(smile._paid, paid):
        return smile
    smile = replace(smile, _added=np.zeros(len(smile.vols)), _paid=paid)
    for _ in range(_MOST_ROUNDS):
        added = _added_vols(smile, market, forwards)
        change = np.abs(added - smile._added).max()
        smile = replace(smile, _added=added)
        if change < _SETTLED:
            break
    return smile
