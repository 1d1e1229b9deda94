"""Models with jumps."""

from .base import Levy
from .bns import BNS
from .cgmy import CGMY
from .clayton import ClaytonLevy
from .kou import Kou
from .merton import Merton
from .variance_gamma import VarianceGamma

MODELS: dict[str, type] = {
    "variance-gamma": VarianceGamma,
    "cgmy": CGMY,
    "merton": Merton,
    "kou": Kou,
    "bns": BNS,
    "clayton-levy": ClaytonLevy,
}

__all__ = ["BNS", "CGMY", "MODELS", "ClaytonLevy", "Kou", "Levy", "Merton", "VarianceGamma"]
