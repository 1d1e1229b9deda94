"""Models: frozen data that checks itself. Each gives the process that has its coefficients between any two times."""

from . import levy, volatility
from .black_scholes import BlackScholes, LognormalProcess
from .copula import CopulaProcess, GaussianCopula
from .diffusions import DiffusionProcess
from .equity import EquityProcess
from .factors import Direction, RiskFactor
from .levy.base import LevyProcess
from .levy.bns import BnsProcess
from .levy.clayton import ClaytonProcess
from .local_volatility import LocalProcess, LocalVolatility
from .process import Family, Model, Process
from .volatility.process import FactorProcess

__all__ = [
    "MODELS",
    "BlackScholes",
    "BnsProcess",
    "ClaytonProcess",
    "CopulaProcess",
    "DiffusionProcess",
    "Direction",
    "EquityProcess",
    "FactorProcess",
    "Family",
    "GaussianCopula",
    "LevyProcess",
    "LocalProcess",
    "LocalVolatility",
    "LognormalProcess",
    "Model",
    "Process",
    "RiskFactor",
]

MODELS: dict[str, type] = {
    "black-scholes": BlackScholes,
    "gaussian-copula": GaussianCopula,
    "local-volatility": LocalVolatility,
    **volatility.MODELS,
    **levy.MODELS,
}
