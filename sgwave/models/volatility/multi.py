"""Several assets, each with its own stochastic volatility (Hilber et al. 2010, section 2.2)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ... import checks
from ...checks import Floats
from ...errors import InputError
from ...marketdata.curves import check_rate
from ..matrices import correlation_matrix
from ..view import model_html
from .process import FactorProcess
from .single import StochasticVolatility

MOST_ASSETS = 4


@dataclass(frozen=True, eq=False)
class MultiVolatility:
    """`correlation` is between the assets' own Brownian motions Wᵢ: a matrix, or one number for all pairs.

    Each factor is driven by ρᵢ Wᵢ + √(1 − ρᵢ²) Bᵢ, and the Bᵢ are independent of everything else. There is one `rate`:
    an asset leaves its own at 0, or repeats this one.
    """

    assets: Sequence[StochasticVolatility]
    correlation: Any = None
    rate: Any = 0.0
    names: Any = None

    _repr_html_ = model_html

    def __post_init__(self) -> None:
        assets, names = self.assets, self.names
        if not isinstance(assets, list | tuple) or not 1 <= len(assets) <= MOST_ASSETS:
            checks.refuse("assets", assets, f"a list of 1 to {MOST_ASSETS} one-asset stochastic-volatility models")
        rate = check_rate("rate", self.rate)
        for i, asset in enumerate(assets):
            if not isinstance(asset, StochasticVolatility):
                checks.refuse(f"assets[{i}]", asset, "a Heston, Stein-Stein, Schöbel-Zhu or Scott model")
            if asset.rate not in (0.0, rate):
                raise InputError(f"assets[{i}].rate is {asset.rate}, but rate is {rate}; give it once, beside assets")
        if names is not None:
            strings = isinstance(names, list | tuple) and all(isinstance(name, str) for name in names)
            if not strings or not len(set(names)) == len(names) == len(assets):
                checks.refuse("names", names, f"a list of {len(assets)} distinct strings")
            names = tuple(names)
        correlation = correlation_matrix(self.correlation, len(assets), names)
        checks.assign(self, assets=tuple(assets), correlation=correlation, rate=rate, names=names)

    @property
    def spots(self) -> Floats:
        """Today's price of each asset."""
        return np.array([asset.spot for asset in self.assets])

    @property
    def parameters(self) -> tuple[str, ...]:
        """What `sensitivities` may name. An asset's parameter gives one entry an asset, 0 for those without it."""
        return tuple(dict.fromkeys([*(name for asset in self.assets for name in asset.parameters), "correlation"]))

    def process(self) -> FactorProcess:
        """Its coefficients between any two times."""
        return FactorProcess(self)
