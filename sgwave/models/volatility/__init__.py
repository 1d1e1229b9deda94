"""Stochastic-volatility models."""

from .multi import MultiVolatility
from .single import Heston, SchobelZhu, Scott, SteinStein, StochasticVolatility

MODELS: dict[str, type] = {
    "heston": Heston,
    "stein-stein": SteinStein,
    "schobel-zhu": SchobelZhu,
    "scott": Scott,
    "multi-volatility": MultiVolatility,
}

__all__ = ["MODELS", "Heston", "MultiVolatility", "SchobelZhu", "Scott", "SteinStein", "StochasticVolatility"]
