"""Implied volatilities by strike and maturity, and the models that reprice them."""

from .fitted import Smile
from .joint import GaussianCopula, LocalVolatility, SmileModel
from .ssvi import SSVI

MODELS: dict[str, type] = {"gaussian-copula": GaussianCopula, "local-volatility": LocalVolatility}

__all__ = ["MODELS", "SSVI", "GaussianCopula", "LocalVolatility", "Smile", "SmileModel"]
