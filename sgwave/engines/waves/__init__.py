"""Black-Scholes on the assets' own axes, in periodic waves.

That the worst asset lies above a level is a product of conditions on each. So every coupon, call and knock-in is an
exact product of one small matrix an axis, and between dates the equation is diagonal, whatever the correlation.
"""

from .engine import WaveEngine

__all__ = ["WaveEngine"]
