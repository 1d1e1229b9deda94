"""Market models: frozen data that checks itself."""

from typing import Protocol

from ..checks import Floats
from . import levy, smiles, volatility
from .black_scholes import BlackScholes
from .curves import Curve


class Model(Protocol):
    """What `price` and `Result` need of any model."""

    @property
    def spots(self) -> Floats:
        """Today's price of each asset."""

    @property
    def names(self) -> tuple[str, ...] | None:
        """The assets' names, if they have any."""

    @property
    def rate(self) -> float | Curve:
        """The rate that discounts."""

    @property
    def parameters(self) -> tuple[str, ...]:
        """What `sensitivities` may name."""


MODELS: dict[str, type] = {"black-scholes": BlackScholes, **smiles.MODELS, **volatility.MODELS, **levy.MODELS}

__all__ = ["MODELS", "BlackScholes", "Curve", "Model"]
