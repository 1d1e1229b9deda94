"""The space of Hilber et al. 2010, as printed."""

from .engine import ClassicEngine

__all__ = ["ClassicEngine"]
