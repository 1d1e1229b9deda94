"""Pricers in a fixed frame: stochastic volatility, barriers and compound options.

The `pricer` states a `problem`, whose `plans` add up `legs`. A leg is one equation (`frame`) on its meshes (`domain`)
from one payoff (`claims`, `loads`). `readings` turns the solutions into prices and Greeks.
"""

from ...contracts import American, Barrier, Bermudan, Compound, European
from ...models import BlackScholes
from ...models.volatility import MODELS, MultiVolatility
from ..request import Pricers
from .pricer import price_in_fixed_frame

_ONE_ASSET = [model for model in MODELS.values() if model is not MultiVolatility]

PRICERS: Pricers = dict.fromkeys(
    [
        *((model, contract) for model in _ONE_ASSET for contract in (European, Barrier, Compound, Bermudan, American)),
        (MultiVolatility, European),
        (MultiVolatility, Barrier),
        (BlackScholes, Barrier),
        (BlackScholes, Compound),
    ],
    price_in_fixed_frame,
)
