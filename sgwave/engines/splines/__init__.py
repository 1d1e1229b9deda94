"""Spline wavelets on the assets' own axes and on volatility factors.

`ladder` has the knobs of any solve on spline meshes, and `problem` puts a task on them. `coordinates` give the meshes
and the equation: `diffusion` with its `domain`, `local`, `bns` or `clayton`. `space` is the discretisation, which
projects by `loads` and `lines`, advances by `stepping`, and is read by `solution`.
"""

from .engine import SplineEngine

__all__ = ["SplineEngine"]
