"""What the processes with continuous paths share."""

from abc import abstractmethod
from functools import cached_property

import numpy as np

from ..checks import Floats
from ..spaces.bsplines import composite_gauss
from .process import Process
from .volatility.shapes import Dynamics

SHARES, TIME_WEIGHTS = composite_gauss(np.array([0.0, 0.001, 0.01, 0.1, 0.4, 1.0]), 4)  # a rule for means over time


def over_time(values: Floats) -> float:
    """The mean of a function given at `SHARES` of the maturity."""
    return float(TIME_WEIGHTS @ values)


def mean_variance(factor: Dynamics, path: Floats) -> float:
    """The mean variance along a path of the factor. Volatilities past any use are capped, to keep it finite."""
    return over_time(factor.volatility(np.minimum(path, 20.0) if factor.volatility.growth else path) ** 2)


def convexity_of(powers: Floats, covariance: Floats) -> Floats:
    """By how much the logarithm of the mean of each product of powers exceeds that of the forwards."""
    convexity = np.zeros(len(powers))
    curved = (np.count_nonzero(powers, axis=1) > 1) | ~np.isin(powers.sum(axis=1), (0.0, 1.0))
    rows = powers[curved]
    convexity[curved] = (((rows @ covariance) * rows).sum(axis=1) - rows @ covariance.diagonal()) / 2
    return convexity


class DiffusionProcess(Process):
    """Asset i has the volatility vols[i], times that of factors[i] if there are factors."""

    @abstractmethod
    def vols_at(self, time: float) -> Floats:
        """The part of each volatility that no factor drives, just after a time."""

    @cached_property
    def vols(self) -> Floats:
        """The same today."""
        return self.vols_at(0.0)

    @property
    def factors(self) -> tuple[Dynamics, ...]:
        """One for each asset, or none."""
        return ()

    @property
    def correlation(self) -> Floats:
        """Between the assets' own Brownian motions."""
        return getattr(self.model, "correlation", np.eye(1))

    @cached_property
    def covariance_today(self) -> Floats:
        """That of the log-spots over the next instant, a year."""
        vols = self.vols * ([float(factor.volatility(np.array(factor.start))) for factor in self.factors] or 1.0)
        return self.correlation * np.outer(vols, vols)

    def convexity(self, powers: Floats) -> Floats:
        """Exact while the volatilities stand still."""
        return convexity_of(powers, self.covariance_today)
