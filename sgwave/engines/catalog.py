"""Every engine. `pricing` is handed these, and knows none of them."""

from ..pricing.engine import Engine
from .classic import ClassicEngine
from .fronts import FrontEngine, VarianceFrontEngine
from .gaussian import GaussianEngine
from .gaussian.asians import FixingsEngine
from .gaussian.copula import CopulaEngine
from .line import LineEngine, LookbackEngine
from .pointwise import PointwiseEngine
from .splines import SplineEngine
from .waves import WaveEngine

ENGINES: tuple[Engine, ...] = (
    PointwiseEngine(),
    ClassicEngine(),
    FrontEngine(),
    VarianceFrontEngine(),
    LineEngine(),
    LookbackEngine(),
    WaveEngine(),
    GaussianEngine(),
    CopulaEngine(),
    FixingsEngine(),
    SplineEngine(),
)
