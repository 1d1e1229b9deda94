"""The stochastic-volatility model of Barndorff-Nielsen and Shephard, with a Gamma-OU variance."""

from dataclasses import dataclass

import numpy as np
from scipy.special import exprel

from ... import checks
from ...checks import Floats
from ...marketdata.curves import HIGHEST_VOL
from ..process import Family
from .base import JumpProcess, OneAsset


@dataclass(frozen=True, kw_only=True)
class BNS(OneAsset):
    """The model of Barndorff-Nielsen and Shephard, for European options on one asset.

    The variance follows dv = −`lam` v dt + dL(`lam` t) from `v0`, where L has the Lévy density `a` `b` exp(−`b` z).
    The log-price jumps with it, by `rho` dL. `rho` is no correlation: it may be any number below `b`.

    Arguments are given by keyword. `rate` and `dividend` are continuously compounded, and default to 0.
    """

    v0: float
    lam: float
    a: float
    b: float
    rho: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("v0", 1e-6, HIGHEST_VOL**2)
        self._check("lam", 0.0, 1000.0)
        self._check("a", 0.0, 1000.0)
        self._check("b", 0.01, 1e5)
        self._check("rho", -1000.0, 1000.0)
        if self.rho >= self.b:
            checks.refuse("rho", self.rho, f"below b = {self.b:g}, or the forward does not exist")

    def process(self) -> "BnsProcess":
        """Its coefficients between any two times."""
        return BnsProcess(self)


@dataclass(frozen=True, eq=False)
class BnsProcess(JumpProcess):
    """Its state is the variance."""

    model: BNS
    family = Family.BNS

    @property
    def states(self) -> Floats:
        return np.array([self.model.v0])

    def covariance(self, start: float, end: float) -> Floats:
        """The small part that comes from the drift is left out."""
        model = self.model
        time = end - start
        kept = time * np.exp(-model.lam * start) * exprel(-model.lam * time)
        jumps = 2 * model.lam * model.a * time * (model.rho / model.b) ** 2
        return np.array([[model.v0 * kept + model.a / model.b * (time - kept) + jumps]])

    def state_per_volatility(self, states: Floats) -> Floats:
        return 2 * np.sqrt(states)
