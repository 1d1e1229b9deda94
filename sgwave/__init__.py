"""Options on many assets, priced by solving their PDE on wavelet sparse grids."""

from ._version import __version__
from .calibration import calibrate
from .contracts import (
    American,
    Asian,
    Autocallable,
    Barrier,
    Basket,
    Bermudan,
    BestOf,
    Calls,
    Cash,
    Compound,
    Coupons,
    European,
    Floating,
    Geometric,
    KnockIn,
    Lookback,
    Note,
    Vanilla,
    WorstOf,
)
from .entry.extremum import extremum_law
from .entry.price import price
from .entry.solve_for import solve_for
from .errors import AccuracyWarning, BackendError, InputError, InputWarning, SolverError
from .io.books import run_book
from .io.jobs import run_job
from .marketdata.calendars import schedule
from .marketdata.curves import Curve
from .marketdata.smiles import SSVI, Smile
from .methods import Adaptive, Aggregation, Grid
from .models import BlackScholes, GaussianCopula, LocalVolatility
from .models.levy import BNS, CGMY, ClaytonLevy, Kou, Merton, VarianceGamma
from .models.volatility import Heston, MultiVolatility, SchobelZhu, Scott, SteinStein
from .portfolio import Market, Portfolio, Trade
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
    "Calls",
    "Cash",
    "ClaytonLevy",
    "Compound",
    "Coupons",
    "Curve",
    "European",
    "Floating",
    "GaussianCopula",
    "Geometric",
    "Grid",
    "Heston",
    "HistoryWarning",
    "InputError",
    "InputWarning",
    "KnockIn",
    "Kou",
    "LocalVolatility",
    "Lookback",
    "Market",
    "Merton",
    "MultiVolatility",
    "Note",
    "Portfolio",
    "Result",
    "SchobelZhu",
    "Scott",
    "Smile",
    "SolverError",
    "SteinStein",
    "Trade",
    "Vanilla",
    "VarianceGamma",
    "WorstOf",
    "__version__",
    "calibrate",
    "converge",
    "extremum_law",
    "price",
    "run_book",
    "run_job",
    "schedule",
    "solve_for",
]


def __dir__() -> list[str]:
    """Without the modules of the package, which are not part of its interface."""
    return __all__
