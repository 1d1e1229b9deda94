"""Lognormal terms in a rotated `frame` that follows the diffusion, for any number of assets.

A single payment is solved on a space that its adjoint chooses (`payment`, `growth`, `goals`). Any other timeline is
walked over the discretisation `induction` (`walks`). `aggregation` expands either in principal components.
"""

from .engine import GaussianEngine

__all__ = ["GaussianEngine"]
