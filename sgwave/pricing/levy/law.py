"""The law of an asset's highest or lowest price."""

from typing import Any

import numpy as np

from ... import checks
from ...checks import Floats
from ...contracts import Lookback, Vanilla
from ...contracts.payoffs import MOST_STRIKES
from ...models import BlackScholes
from ...models.levy import Levy
from ..entry import price


def extremum_law(
    model: Levy | BlackScholes, maturity: float, levels: Any, *, kind: str = "max", atol: float = 1e-6
) -> Any:
    """The risk-neutral probability that the "max" or "min" of the spot up to `maturity` is at most each level.

    One solve serves all levels. If the error may exceed `atol`, an `AccuracyWarning` says so.
    """
    on_maximum = checks.choice("kind", kind, ("max", "min")) == "max"
    if not isinstance(model, Levy | BlackScholes) or len(model.spots) > 1:
        checks.refuse("model", model, "a Lévy or Black-Scholes model of one asset")
    heights: Floats = checks.array("levels", levels, 0.0, above=True)
    if heights.size > MOST_STRIKES:
        checks.refuse("levels", levels, f"at most {MOST_STRIKES} numbers")
    touch = Lookback(Vanilla(heights, "digital-call" if on_maximum else "digital-put"), maturity)
    discount = np.exp(-model.rate * touch.maturity)
    worth = price(model, touch, rtol=1e-12, atol=checks.number("atol", atol, 1e-12, 0.5) * discount).price
    chance = np.clip(worth / discount, 0.0, 1.0)
    return (1.0 - chance if on_maximum else np.where(heights >= model.spots[0], 1.0, chance))[()]
