"""The stochastic-volatility model of Barndorff-Nielsen and Shephard, with a Gamma-OU variance."""

from dataclasses import dataclass

from ... import checks
from ...marketdata.curves import HIGHEST_VOL
from .base import OneAsset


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
