"""Any linear parabolic problem with separable coefficients on a box, on the splines that price options."""

from .solve import ParabolicSolution, solve_parabolic
from .statement import Interval, Parabolic, Product

__all__ = ["Interval", "Parabolic", "ParabolicSolution", "Product", "solve_parabolic"]
