"""Options on many assets, priced by solving their PDE on wavelet sparse grids."""

from ._version import __version__
from .contracts import American, Basket, Bermudan, BestOf, Cash, European, Geometric, Vanilla, WorstOf
from .errors import AccuracyWarning, BackendError, InputError
from .io.jobs import run_job
from .methods import Adaptive, Aggregation, Grid
from .models import BlackScholes
from .pricing.entry import price
from .pricing.result import Result

__all__ = [
    "AccuracyWarning",
    "Adaptive",
    "Aggregation",
    "American",
    "BackendError",
    "Basket",
    "Bermudan",
    "BestOf",
    "BlackScholes",
    "Cash",
    "European",
    "Geometric",
    "Grid",
    "InputError",
    "Result",
    "Vanilla",
    "WorstOf",
    "__version__",
    "price",
    "run_job",
]
