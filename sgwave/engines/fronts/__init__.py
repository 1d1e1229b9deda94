"""American calls and puts on one asset, on a mesh that follows the exercise boundary."""

from .engine import FrontEngine, VarianceFrontEngine

__all__ = ["FrontEngine", "VarianceFrontEngine"]
