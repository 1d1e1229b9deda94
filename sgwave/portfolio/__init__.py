"""A desk's market and trades, and their risk. Every figure is a derivative or a change under `Market.shifted`."""

from .history import ValueAtRisk
from .market import Market
from .portfolio import Portfolio
from .trades import Trade

__all__ = ["Market", "Portfolio", "Trade", "ValueAtRisk"]
