"""The smile that local volatility implies once its spot has moved."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from ..checks import Floats
from ..contracts import European, Vanilla
from ..engines.splines import SplineEngine
from ..errors import InputError
from ..marketdata.black import black_deviations
from ..marketdata.curves import total_variance
from ..marketdata.smiles import SSVI
from ..marketdata.smiles.shifted import ShiftedSmile
from ..marketdata.smiles.slices import Slice
from ..methods import Adaptive
from ..models import LocalVolatility
from ..models.smiles import AnySmile
from ..pricing.options import Options
from ..pricing.plan import plan, solve
from ..pricing.request import Request
from .market import Market

_RTOL = 1e-6  # of the three prices, which gamma differences twice


@lru_cache(maxsize=256)
def _implied_slice(smile: ShiftedSmile, maturity: float, spot: float) -> Slice:
    """Through the puts at the money and a deviation to each side. In forward terms, carry changes none of them."""
    places = np.sqrt(total_variance(smile.vol, maturity)) * np.array([-1.0, 0.0, 1.0])
    strikes = np.exp(places)
    contract = European(Vanilla(spot * strikes, "put"), maturity)
    engines = [SplineEngine()]  # waves converge slowly in their steps from a spot off the smile's centre
    found = solve(*plan(Request(LocalVolatility(spot, smile), contract, Options(Adaptive()), engines, _RTOL)))
    if found.warning:
        raise InputError(f"the smile at the shifted spot is not resolved. {found.warning}")
    puts = found.figures["price"][:, 0]
    return _through(places, black_deviations(puts / spot - np.maximum(strikes - 1, 0.0), strikes) ** 2)


def _through(places: Floats, variances: Floats) -> Slice:
    """A slice has 4 w (w − θ) = 4 w k χ + k² (ψ² − χ²), which is linear in χ and in the last factor."""
    level = variances[1]
    k, w = places[::2], variances[::2]
    skew, bend = np.linalg.solve(np.column_stack([4 * w * k, k**2]), 4 * w * (w - level))
    return Slice(level, skew, np.sqrt(skew**2 + max(bend, 0.0)))


def has_moved_off(smile: AnySmile) -> bool:
    """Whether its spot has moved while its local volatility stayed."""
    return isinstance(smile, ShiftedSmile) and smile.spot_change != 0


def smile_at(market: Market, asset: int, maturity: float) -> AnySmile:
    """One that has the asset's implied volatilities at a maturity, also where its local volatility has stayed."""
    smile: AnySmile = market.smiles[asset]
    if not isinstance(smile, ShiftedSmile) or not smile.spot_change:
        return smile
    if not maturity:
        return replace(smile, spot_change=0.0)
    spot = float(market.spots[asset])
    if market.dividend_model == "escrowed" and market.cash_dividends is not None:
        cash = market.cash_dividends[asset]
        spot -= float(cash.amounts[cash.times <= maturity].sum())
    shape = _implied_slice(smile, maturity, spot)
    if not np.isfinite(shape).all():
        raise InputError(f"smiles[{market.names[asset]}] implies no volatility at the shifted spot")
    level, skew, wings = map(float, shape[:3])
    rho = float(np.clip(skew / (wings or 1.0), _RTOL - 1, 1 - _RTOL))
    return SSVI(np.sqrt(level / maturity), rho, wings * np.sqrt(1 + 1 / level), 0.5)
