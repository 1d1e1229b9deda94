"""Implied volatilities by strike and maturity."""

from .fitted import Smile
from .ssvi import SSVI

__all__ = ["SSVI", "Smile"]
