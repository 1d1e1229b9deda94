"""Europeans under a Gaussian copula, on the default space.

Each asset is a rising function of its own normal, so the equation is the heat equation of Black-Scholes at the
money. Only the integrals along the lines differ.
"""

from .engine import CopulaEngine

__all__ = ["CopulaEngine"]
