"""Options on many assets, priced by solving their PDE on wavelet sparse grids."""

from ._version import __version__
from .contracts import (
    American,
    Asian,
    Autocallable,
    Barrier,
    Basket,
    Bermudan,
    BestOf,
    Cash,
    Compound,
    European,
    Floating,
    Geometric,
    Lookback,
    Vanilla,
    WorstOf,
)
from .entry.extremum import extremum_law
from .entry.price import price
from .errors import AccuracyWarning, BackendError, InputError, SolverError
from .io.books import run_book
from .io.jobs import run_job
from .marketdata.curves import Curve
from .marketdata.smiles import SSVI, Smile
from .methods import Adaptive, Aggregation, Grid
from .models import BlackScholes, GaussianCopula, LocalVolatility
from .models.levy import BNS, CGMY, ClaytonLevy, Kou, Merton, VarianceGamma
from .models.volatility import Heston, MultiVolatility, SchobelZhu, Scott, SteinStein
from .readers import HistoryWarning
from .results.result import Result
from .studies import converge

__all__ = [
    "BNS",
    "CGMY",
    "SSVI",
    "AccuracyWarning",
    "Adaptive",
    "Aggregation",
    "American",
    "Asian",
    "Autocallable",
    "BackendError",
    "Barrier",
    "Basket",
    "Bermudan",
    "BestOf",
    "BlackScholes",
    "Cash",
    "ClaytonLevy",
    "Compound",
    "Curve",
    "European",
    "Floating",
    "GaussianCopula",
    "Geometric",
    "Grid",
    "Heston",
    "HistoryWarning",
    "InputError",
    "Kou",
    "LocalVolatility",
    "Lookback",
    "Merton",
    "MultiVolatility",
    "Result",
    "SchobelZhu",
    "Scott",
    "Smile",
    "SolverError",
    "SteinStein",
    "Vanilla",
    "VarianceGamma",
    "WorstOf",
    "__version__",
    "converge",
    "extremum_law",
    "price",
    "run_book",
    "run_job",
]


def __dir__() -> list[str]:
    """Without the modules of the package, which are not part of its interface."""
    return __all__
