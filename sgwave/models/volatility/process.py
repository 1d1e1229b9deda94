"""The process of every stochastic-volatility model, from the `Dynamics` of its assets."""

from functools import cached_property

import numpy as np

from ...checks import Floats
from ..diffusions import SHARES, DiffusionProcess, mean_variance
from ..process import Family
from .shapes import ROOT, Dynamics

_NORMAL_RULE = ((-np.sqrt(3), 1 / 6), (0.0, 2 / 3), (np.sqrt(3), 1 / 6))
_AROUND_TODAY = 0.25  # the share of today's state that the surface covers at least, for each standard deviation


class FactorProcess(DiffusionProcess):
    """Stochastic volatility, on one asset or several."""

    family = Family.FACTORS

    def vols_at(self, time: float) -> Floats:
        return np.ones(self.count)

    @cached_property
    def factors(self) -> tuple[Dynamics, ...]:
        return tuple(asset.dynamics() for asset in self.assets)

    @property
    def states(self) -> Floats:
        return np.array([factor.start for factor in self.factors])

    def covariance(self, start: float, end: float) -> Floats:
        times = start + (end - start) * SHARES
        variances = []
        for factor in self.factors:
            rule = ((0.0, 1.0),) if factor.diffusion == ROOT else _NORMAL_RULE
            paths = ((factor.quantile(times, place), weight) for place, weight in rule)
            variances.append(sum(weight * mean_variance(factor, path) for path, weight in paths))
        deviations = np.sqrt((end - start) * np.array(variances))
        return self.correlation * np.outer(deviations, deviations)

    def reach(self, time: float) -> Floats:
        """With today's variance where that exceeds the mean one."""
        deviations = np.maximum(self.deviations(time), np.sqrt(self.covariance_today.diagonal() * time))
        return self.correlation * np.outer(deviations, deviations)

    def state_ranges(self, time: float, radius: float) -> Floats:
        times = np.linspace(0.0, time, 33)
        ranges = []
        for factor in self.factors:
            size = 1.0 if factor.volatility.growth else abs(factor.start)
            around = _AROUND_TODAY * radius * size if time else 0.0
            low = min(factor.quantile(times, -radius).min(), factor.start - around)
            high = max(factor.quantile(times, radius).max(), factor.start + around)
            ranges.append((max(low, 0.0) if factor.diffusion == ROOT else low, high))
        return np.array(ranges)

    def state_per_volatility(self, states: Floats) -> Floats:
        return np.column_stack([factor.volatility.inverse_slope(states[:, i]) for i, factor in enumerate(self.factors)])
