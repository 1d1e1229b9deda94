"""Option chains and tables of implied volatilities, as a record for each quote."""

from .chain import SAME_QUOTE, STRIKE_UNITS, Chain, Hints, read_quotes

__all__ = ["SAME_QUOTE", "STRIKE_UNITS", "Chain", "Hints", "read_quotes"]
