"""A curve from a table of one or several, or from a history of them."""

from .values import UNITS, read_curve

__all__ = ["UNITS", "read_curve"]
