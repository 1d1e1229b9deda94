"""Black-Scholes in a rotated `frame` that follows the diffusion, for any number of assets.

A single payment is solved once, on a space that its adjoint chooses (`european`, `growth`, `goals`). Any other timeline
is walked over the discretisation `induction`. `aggregation` expands either in principal components, and `classic` is
the space of Hilber et al. 2010.
"""

from .classic import ClassicRoute
from .route import RotatedRoute

__all__ = ["ClassicRoute", "RotatedRoute"]
