"""A model as the pricer sees it: discounts, forwards, variances and coefficients between any two times."""

from ..models import BlackScholes, Model
from ..models.levy import BNS, ClaytonLevy, Levy
from ..models.smiles import GaussianCopula, LocalVolatility
from ..models.volatility import MultiVolatility, StochasticVolatility
from .base import Direction, Market
from .clayton import ClaytonMarket
from .diffusions import DiffusionMarket, EquityMarket, FactorMarket, LognormalMarket
from .jumps import BnsMarket, LevyMarket
from .smiles import CopulaMarket, LocalMarket

__all__ = [
    "MARKETS",
    "BnsMarket",
    "ClaytonMarket",
    "CopulaMarket",
    "DiffusionMarket",
    "Direction",
    "EquityMarket",
    "FactorMarket",
    "LevyMarket",
    "LocalMarket",
    "LognormalMarket",
    "Market",
    "market_of",
]

MARKETS: dict[type, type[Market]] = {
    BlackScholes: LognormalMarket,
    GaussianCopula: CopulaMarket,
    LocalVolatility: LocalMarket,
    StochasticVolatility: FactorMarket,
    MultiVolatility: FactorMarket,
    Levy: LevyMarket,
    BNS: BnsMarket,
    ClaytonLevy: ClaytonMarket,
}


def market_of(model: Model) -> Market:
    """The market of the model's family."""
    return next(market(model) for family, market in MARKETS.items() if isinstance(model, family))
