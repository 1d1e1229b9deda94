"""Pricers for models with jumps, and for lookbacks."""

from ...contracts import Barrier, European, Lookback
from ...models import BlackScholes, levy
from ..request import Pricers
from .single import price_single
from .two_factor import price_two_factor

_ONE_ASSET = [model for model in levy.MODELS.values() if issubclass(model, levy.Levy)]

PRICERS: Pricers = {
    **{(model, contract): price_single for model in _ONE_ASSET for contract in (European, Barrier, Lookback)},
    (BlackScholes, Lookback): price_single,
    (levy.BNS, European): price_two_factor,
    (levy.ClaytonLevy, European): price_two_factor,
}
