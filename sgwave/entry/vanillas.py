"""The solves that market data needs for its quotes, handed down to it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..checks import Floats
from ..contracts import American, European, Vanilla
from ..marketdata.smiles.pricer import Americans, hand_in
from ..models import BlackScholes
from ..models.local_volatility import LocalVolatility
from .batches import price_together
from .price import price

_RTOL = 1e-4
_ATOL = 2e-6  # of the spot: a hundredth of a point of volatility, for an option that has a month and 10 delta


class VanillaPricer:
    """See `marketdata.smiles.pricer.Pricer`."""

    def americans(self, batch: Sequence[Americans]) -> list[Floats]:
        calls: dict[int, dict[str, Any]] = {}
        for key, options in enumerate(batch):
            payoff = Vanilla(options.strikes, "call" if options.side > 0 else "put")
            calls[key] = {
                "model": BlackScholes(1.0, options.vol, rate=options.rate, dividends=options.dividend),
                "contract": American(payoff, options.maturity),
                "rtol": _RTOL,
                "atol": _ATOL,
            }
        results = price_together(calls)
        return [np.asarray((results.get(key) or price(**call)).price) for key, call in calls.items()]

    def puts(self, smile: Any, market: dict[str, Any], strikes: Floats, maturity: float) -> Floats:
        cash = market["cash_dividends"]
        model = LocalVolatility(smiles=smile, dividend_model="spot", **market | {"cash_dividends": [cash]})
        contract = European(Vanilla(strikes, "put"), maturity)
        return np.asarray(price(model, contract, rtol=_RTOL, atol=10 * _ATOL * market["spots"]).price)


hand_in(VanillaPricer())
