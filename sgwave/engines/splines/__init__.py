"""Spline wavelets on the assets' own axes and on volatility factors.

A `coordinates` gives the coordinates, the meshes and the equation: `diffusion` with its `domain`, `bns` or `clayton`.
`space` is the discretisation, which projects by `loads` and `lines`, and is read by `solution`.
"""

from .engine import SplineEngine

__all__ = ["SplineEngine"]
