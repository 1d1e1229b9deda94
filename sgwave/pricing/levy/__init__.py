"""Pricers for models with jumps, and for lookbacks."""

from ...contracts import American, Barrier, Bermudan, European, Lookback
from ...models import BlackScholes, levy
from ..request import Pricers
from .single import price_single
from .two_factor import price_two_factor

_ONE_ASSET = [model for model in levy.MODELS.values() if issubclass(model, levy.Levy)]
_CONTRACTS = (European, Barrier, Lookback, American, Bermudan)

PRICERS: Pricers = {
    **{(model, contract): price_single for model in _ONE_ASSET for contract in _CONTRACTS},
    (BlackScholes, Lookback): price_single,
    (levy.BNS, European): price_two_factor,
    (levy.ClaytonLevy, European): price_two_factor,
}
