"""Models with jumps."""

from .base import Levy
from .cgmy import CGMY
from .kou import Kou
from .merton import Merton
from .variance_gamma import VarianceGamma

MODELS: dict[str, type] = {"variance-gamma": VarianceGamma, "cgmy": CGMY, "merton": Merton, "kou": Kou}

__all__ = ["CGMY", "MODELS", "Kou", "Levy", "Merton", "VarianceGamma"]
