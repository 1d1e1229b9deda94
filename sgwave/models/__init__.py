"""Models: frozen data that checks itself, and the process that gives its coefficients between any two times."""

from . import levy, smiles, volatility
from .black_scholes import BlackScholes
from .diffusions import DiffusionProcess, EquityProcess, FactorProcess, LognormalProcess
from .levy import BNS, ClaytonLevy, Levy
from .levy.clayton_process import ClaytonProcess
from .levy.processes import BnsProcess, LevyProcess
from .process import Direction, Family, Model, Process
from .smile_processes import CopulaProcess, LocalProcess
from .smiles import GaussianCopula, LocalVolatility
from .volatility import MultiVolatility, StochasticVolatility

__all__ = [
    "MODELS",
    "PROCESSES",
    "BlackScholes",
    "BnsProcess",
    "ClaytonProcess",
    "CopulaProcess",
    "DiffusionProcess",
    "Direction",
    "EquityProcess",
    "FactorProcess",
    "Family",
    "LevyProcess",
    "LocalProcess",
    "LognormalProcess",
    "Model",
    "Process",
    "process_of",
]

MODELS: dict[str, type] = {"black-scholes": BlackScholes, **smiles.MODELS, **volatility.MODELS, **levy.MODELS}

PROCESSES: dict[type, type[Process]] = {
    BlackScholes: LognormalProcess,
    GaussianCopula: CopulaProcess,
    LocalVolatility: LocalProcess,
    StochasticVolatility: FactorProcess,
    MultiVolatility: FactorProcess,
    Levy: LevyProcess,
    BNS: BnsProcess,
    ClaytonLevy: ClaytonProcess,
}


def process_of(model: Model) -> Process:
    """The process of the model's family."""
    return next(process(model) for family, process in PROCESSES.items() if isinstance(model, family))
