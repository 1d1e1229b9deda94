"""Two CGMY assets whose jumps are tied by a Clayton Lévy copula (Hilber, Schwab, Winter 2008, Example 1)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ... import checks
from ...checks import Floats
from ...errors import InputError
from ...marketdata.curves import check_rate
from .cgmy import CGMY

_HIGHEST_ORDER = 1.7  # above it, joint jumps too small to tabulate carry a share of the covariance


@dataclass(frozen=True, kw_only=True)
class ClaytonLevy:
    """Two `CGMY` `assets` whose jumps are tied by a Clayton Lévy copula, for European options.

    Large jumps come together more as `theta` grows, from 0.001 to 10. A share `eta` of the joint jumps go the same way.
    Each asset needs `C` > 0, and `Y` from 0 to 1.7. Any diffusions are independent.

    Arguments are given by keyword. There is one `rate`: an asset leaves its own at 0, or repeats this one.
    """

    assets: Sequence[CGMY]
    theta: float
    eta: float
    rate: Any = 0.0

    def __post_init__(self) -> None:
        if not isinstance(self.assets, list | tuple) or len(self.assets) != 2:
            checks.refuse("assets", self.assets, "a list of two CGMY models")
        rate = check_rate("rate", self.rate)
        for i, asset in enumerate(self.assets):
            if not isinstance(asset, CGMY):
                checks.refuse(f"assets[{i}]", asset, "a CGMY model")
            if asset.rate not in (0.0, rate):
                raise InputError(f"assets[{i}].rate is {asset.rate}, but rate is {rate}; give it once, beside assets")
            checks.number(f"assets[{i}].C", asset.C, 0.0, above=True)
            checks.number(f"assets[{i}].Y", asset.Y, 0.0, _HIGHEST_ORDER)
        theta, eta = checks.number("theta", self.theta, 1e-3, 10.0), checks.number("eta", self.eta, 0.0, 1.0)
        checks.assign(self, assets=tuple(self.assets), theta=theta, eta=eta, rate=rate)

    @property
    def spots(self) -> Floats:
        """Today's price of each asset."""
        return np.array([asset.spot for asset in self.assets])

    @property
    def names(self) -> None:
        """The assets have no names."""

    @property
    def parameters(self) -> tuple[str, ...]:
        """What `sensitivities` may name. An asset's parameter gives one entry for each asset."""
        return (*self.assets[0].parameters, "theta", "eta")
