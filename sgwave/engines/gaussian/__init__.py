"""Black-Scholes in a rotated `frame` that follows the diffusion, for any number of assets.

A single payment is solved once, on a space that its adjoint chooses (`european`, `growth`, `goals`). Any other timeline
is walked over the discretisation `induction`. `aggregation` expands either in principal components.
"""

from .engine import GaussianEngine

__all__ = ["GaussianEngine"]
