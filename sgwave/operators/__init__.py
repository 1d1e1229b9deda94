"""Operators as sums of products of 1-D matrices, applied by sweeps."""

from .operator import Operator, Term

__all__ = ["Operator", "Term"]
