"""One view of all the diffusion models, and the directions in which their parameters move."""

import copy
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from ...checks import Floats
from ...models import BlackScholes
from ...models.volatility import MultiVolatility
from ...models.volatility.shapes import ROOT, Dynamics
from ...spaces.bsplines import composite_gauss

STEP = 1e-5  # of central differences in a parameter; exact for coefficients that are quadratic in it
SPOT_NAMES, STATE_NAMES = ("spot", "spots"), ("v0", "y0")

SHARES, _WEIGHTS = composite_gauss(np.array([0.0, 0.001, 0.01, 0.1, 0.4, 1.0]), 4)  # a rule for means over time
_NORMAL_RULE = ((-np.sqrt(3), 1 / 6), (0.0, 2 / 3), (np.sqrt(3), 1 / 6))


@dataclass(frozen=True)
class Market:
    """Asset i has the volatility vols[i], times that of factors[i] if there are factors.

    A *point* is a row of the moves of the log-spots from today's, followed by the value of each factor.
    """

    spots: Floats
    rate: float
    dividends: Floats
    correlation: Floats
    vols: Floats
    factors: tuple[Dynamics, ...]

    @property
    def count(self) -> int:
        """Of the assets."""
        return len(self.spots)

    @property
    def carry(self) -> Floats:
        """The growth rate of each forward."""
        return self.rate - self.dividends

    @property
    def today(self) -> Floats:
        """Today's point."""
        return np.array([*np.zeros(self.count), *(factor.start for factor in self.factors)])

    @property
    def vols_today(self) -> Floats:
        """With their signs."""
        return self.vols * ([float(f.volatility(np.array(f.start))) for f in self.factors] or 1.0)

    def deviations(self, maturity: float) -> Floats:
        """About the standard deviation of each log-price at the maturity."""
        means = []
        for factor in self.factors:
            rule = ((0.0, 1.0),) if factor.diffusion == ROOT else _NORMAL_RULE
            paths = ((factor.quantile(maturity * SHARES, place), weight) for place, weight in rule)
            means.append(sum(weight * mean_variance(factor, path) for path, weight in paths))
        return self.vols * np.sqrt(maturity * np.array(means or 1.0))


def over_time(values: Floats) -> float:
    """The mean of a function given at `SHARES` of the maturity."""
    return float(_WEIGHTS @ values)


def mean_variance(factor: Dynamics, path: Floats) -> float:
    """Along a path of the factor. Volatilities past any use are capped, to keep the figure finite."""
    return over_time(factor.volatility(np.minimum(path, 20.0) if factor.volatility.growth else path) ** 2)


def assets_of(model: Any) -> tuple[Any, ...]:
    """The one-asset stochastic-volatility models in a model."""
    return () if isinstance(model, BlackScholes) else tuple(getattr(model, "assets", [model]))


def market_of(model: Any) -> Market:
    """For `BlackScholes`, `MultiVolatility`, or a one-asset stochastic-volatility model."""
    if isinstance(model, BlackScholes):
        return Market(model.spots, model.rate, model.dividends, model.correlation, model.vols, ())
    assets = assets_of(model)
    correlation = model.correlation if isinstance(model, MultiVolatility) else np.eye(1)
    dividends, factors = np.array([asset.dividend for asset in assets]), tuple(asset.dynamics() for asset in assets)
    return Market(model.spots, model.rate, dividends, correlation, np.ones(len(assets)), factors)


class Direction(NamedTuple):
    """One entry of a parameter, and the market with it lowered and raised by `STEP`."""

    name: str
    entry: tuple[int, ...]
    below: Market
    above: Market


def shape_of(model: Any, name: str) -> tuple[int, ...]:
    """Of a sensitivity."""
    count = len(model.spots)
    if name == "correlation":
        return count, count
    return (count,) if name != "rate" and isinstance(model, BlackScholes | MultiVolatility) else ()


def _moved(model: Any, name: str, entry: tuple[int, ...], step: float) -> Any:
    """A copy that skips the checks, since a parameter may stand at the end of its range."""
    moved = copy.copy(model)
    if isinstance(model, MultiVolatility) and name not in ("rate", "correlation"):
        value: Any = [_moved(asset, name, (), step) if (i,) == entry else asset for i, asset in enumerate(model.assets)]
        name = "assets"
    elif entry:
        value = np.array(getattr(model, name))
        value[entry] = value[entry[::-1]] = value[entry] + step
    else:
        value = getattr(model, name) + step
    object.__setattr__(moved, name, value)
    return moved


def directions_of(model: Any, names: Iterable[str]) -> list[Direction]:
    """Those that need the sensitivity equation. Spots and today's factors do not: they are coordinates."""
    found = []
    for name in dict.fromkeys(names):
        if name in SPOT_NAMES + STATE_NAMES:
            continue
        shape = shape_of(model, name)
        entries: Iterable[tuple[int, ...]] = combinations(range(shape[0]), 2) if len(shape) == 2 else np.ndindex(shape)
        for entry in entries:
            if len(entry) != 1 or isinstance(model, BlackScholes) or name in model.assets[entry[0]].parameters:
                below, above = (market_of(_moved(model, name, entry, step)) for step in (-STEP, STEP))
                found.append(Direction(name, entry, below, above))
    return found
