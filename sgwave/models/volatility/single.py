"""One asset whose volatility is a function of a mean-reverting factor (Hilber, Matache, Schwab 2004, section 2.1)."""

from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np

from ... import checks
from ...checks import Floats
from ...marketdata.curves import HIGHEST_VOL, check_rate, check_yield
from ..view import model_html
from .process import FactorProcess
from .shapes import LINEAR, ONE, ROOT, Dynamics, Shape

_FASTEST = 1000.0  # rate of mean reversion


@dataclass(frozen=True)
class StochasticVolatility(ABC):
    """dS = (rate − dividend) S dt + volatility S dW. `risk_premium` λ takes λ times the factor off its drift."""

    spot: float
    _: KW_ONLY
    rate: Any = 0.0
    dividend: Any = 0.0
    risk_premium: float = 0.0

    ranges: ClassVar[dict[str, tuple[float, float]]]  # of the model's own fields; today's factor comes first
    names: ClassVar[None] = None

    _repr_html_ = model_html

    def __post_init__(self) -> None:
        ranges = self.ranges | {"risk_premium": (-_FASTEST, _FASTEST)}
        checks.assign(self, spot=checks.number("spot", self.spot, 1 / checks.LARGEST))
        checks.assign(self, **{name: checks.number(name, getattr(self, name), *ranges[name]) for name in ranges})
        checks.assign(self, rate=check_rate("rate", self.rate), dividend=check_yield("dividend", self.dividend))

    @property
    def spots(self) -> Floats:
        """The spot, as an array."""
        return np.array([self.spot])

    @property
    def parameters(self) -> tuple[str, ...]:
        """What `sensitivities` may name."""
        return ("spot", *self.ranges, "rate", "dividend", "risk_premium")

    def process(self) -> FactorProcess:
        """Its coefficients between any two times."""
        return FactorProcess(self)

    @abstractmethod
    def dynamics(self) -> Dynamics:
        """The coefficients under the pricing measure."""


@dataclass(frozen=True)
class Heston(StochasticVolatility):
    """The variance follows dv = kappa (theta − v) dt + sigma √v dZ from `v0`. Feller's condition need not hold."""

    v0: float
    kappa: float
    theta: float
    sigma: float
    rho: float

    ranges: ClassVar = {
        "v0": (0.0, HIGHEST_VOL),
        "kappa": (0.0, _FASTEST),
        "theta": (0.0, HIGHEST_VOL),
        "sigma": (0.0, HIGHEST_VOL),
        "rho": (-1.0, 1.0),
    }

    def dynamics(self) -> Dynamics:
        speed = self.kappa + self.risk_premium
        return Dynamics(ROOT, self.v0, self.kappa * self.theta, speed, self.sigma, ROOT, self.rho)


@dataclass(frozen=True)
class OrnsteinUhlenbeck(StochasticVolatility):
    """The factor follows dy = alpha (m − y) dt + beta dZ from `y0`. A subclass states the `volatility` in it."""

    y0: float
    alpha: float
    m: float
    beta: float
    rho: float

    volatility: ClassVar[Shape]
    ranges: ClassVar = {
        "y0": (-HIGHEST_VOL, HIGHEST_VOL),
        "alpha": (0.0, _FASTEST),
        "m": (-HIGHEST_VOL, HIGHEST_VOL),
        "beta": (0.0, HIGHEST_VOL),
        "rho": (-1.0, 1.0),
    }

    def dynamics(self) -> Dynamics:
        speed = self.alpha + self.risk_premium
        return Dynamics(self.volatility, self.y0, self.alpha * self.m, speed, self.beta, ONE, self.rho)


@dataclass(frozen=True)
class SteinStein(OrnsteinUhlenbeck):
    """The volatility is |y|, and dy = alpha (m − y) dt + beta dZ from `y0`."""

    volatility = Shape(1.0, folded=True)


@dataclass(frozen=True)
class SchobelZhu(OrnsteinUhlenbeck):
    """The volatility is y, with its sign, and dy = alpha (m − y) dt + beta dZ from `y0`."""

    volatility = LINEAR


@dataclass(frozen=True)
class Scott(OrnsteinUhlenbeck):
    """The volatility is exp(y), and dy = alpha (m − y) dt + beta dZ from `y0`."""

    volatility = Shape(growth=1.0)
    ranges: ClassVar = OrnsteinUhlenbeck.ranges | {"y0": (-20.0, 2.3), "m": (-20.0, 2.3)}
