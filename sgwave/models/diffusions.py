"""Markets whose paths are continuous: Black-Scholes, and stochastic volatility."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..checks import Floats
from ..marketdata.piecewise import Piecewise
from ..spaces.bsplines import composite_gauss
from .black_scholes import BlackScholes
from .process import Exposure, Family, Process, Time, shifts_of
from .smiles import SmileModel
from .volatility.shapes import ROOT, Dynamics

SHARES, TIME_WEIGHTS = composite_gauss(np.array([0.0, 0.001, 0.01, 0.1, 0.4, 1.0]), 4)  # a rule for means over time
_NORMAL_RULE = ((-np.sqrt(3), 1 / 6), (0.0, 2 / 3), (np.sqrt(3), 1 / 6))
_ROUNDING = 1e-12  # what taking volatilities from their curves leaves of equal ratios
_AROUND_TODAY = 0.25  # the share of today's state that the surface covers at least, for each standard deviation


def over_time(values: Floats) -> float:
    """The mean of a function given at `SHARES` of the maturity."""
    return float(TIME_WEIGHTS @ values)


def mean_variance(factor: Dynamics, path: Floats) -> float:
    """The mean variance along a path of the factor. Volatilities past any use are capped, to keep it finite."""
    return over_time(factor.volatility(np.minimum(path, 20.0) if factor.volatility.growth else path) ** 2)


def _convexity(powers: Floats, covariance: Floats) -> Floats:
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
        return _convexity(powers, self.covariance_today)


@dataclass(frozen=True, eq=False)
class EquityProcess(DiffusionProcess):
    """Black-Scholes and the smile models: volatilities at the money that may be curves, and quantos."""

    model: BlackScholes | SmileModel
    vega_parameter = "vols"

    def vols_at(self, time: float) -> Floats:
        return np.asarray(self._vols.at(time))

    @cached_property
    def _vols(self) -> Piecewise:
        return Piecewise.of_each(self.model.vols, is_vol=True)

    @cached_property
    def _yields(self) -> Piecewise:
        """A quanto's include all else by which its drift falls short of the rate."""
        yields, quanto = Piecewise.of_each(self.model.dividends), self.model.quanto
        if quanto is None:
            return yields
        knots = np.unique(np.concatenate([self._rates.knots, yields.knots, self._vols.knots]))
        drifts = quanto.rates - yields.on(knots) - quanto.correlations * quanto.fx_vols * self._vols.on(knots)
        return Piecewise(knots, self._rates.on(knots)[:, None] - drifts)

    @property
    def rate_in_carry(self) -> float:
        return 1.0 if self.model.quanto is None else 0.0

    @cached_property
    def quanto_pulls(self) -> Floats:
        """What a unit of each asset's volatility adds to its drift."""
        quanto = self.model.quanto
        return np.zeros(self.count) if quanto is None else -quanto.correlations * quanto.fx_vols

    def carry_by_vols(self, time: float, by_knot: bool = False) -> Floats:
        """What each entry of the exposure to the volatilities does to the logarithm of its asset's forward."""
        pulls = self.quanto_pulls
        if not self.has_curve("vols"):
            return pulls * time
        responses = (Piecewise.response(quote, shifts_of(quote, by_knot), is_vol=True) for quote in self.model.vols)
        return np.concatenate([pull * own.integral(0.0, time) for pull, own in zip(pulls, responses, strict=True)])

    @property
    def _coefficients(self) -> dict[str, Piecewise]:
        return {"rate": self._rates, "dividends": self._yields, "vols": self._vols}

    def covariance(self, start: float, end: float) -> Floats:
        if not len(self._vols.knots):
            return self.covariance_today * (end - start)
        return self.correlation * self.vol_products(start, end)

    def vol_products(self, start: float, end: float) -> Floats:
        """The integral of the product of each two volatilities."""
        vols = self._vols.values
        return (vols.T * self._vols.spans(start, end)) @ vols

    def has_one_shape(self, time: float) -> bool:
        """Whether the volatilities keep their ratios up to a time, so that one rotation diagonalises every step."""
        vols = self._vols.until(time)
        longest = vols[np.argmax(vols.sum(axis=1))]
        misfit = vols * longest.sum() - np.outer(vols.sum(axis=1), longest)
        return bool(np.abs(misfit).max() <= _ROUNDING * longest.sum() ** 2)

    def variance_share(self, time: float, maturity: float) -> float:
        """The part of all the variance up to a maturity that comes before a time."""
        if not len(self._vols.knots):
            return time / maturity
        variances = (self._vols.values**2).sum(axis=1)
        return float(self._vols.spans(0.0, time) @ variances / (self._vols.spans(0.0, maturity) @ variances))

    def exposure(self, parameter: str, time: float, by_knot: bool = False) -> Exposure:
        if parameter != "vols":
            return super().exposure(parameter, time, by_knot)
        if not self.has_curve("vols"):
            return Exposure(np.arange(self.count), time * self.correlation * self.vols)
        knots, weighted = self._vols.knots, self._vols.spans(0.0, time)[:, None] * self._vols.values
        rows = [
            Piecewise.response(quote, shifts_of(quote, by_knot), is_vol=True).on(knots).T @ weighted * correlations
            for quote, correlations in zip(self.model.vols, self.correlation, strict=True)
        ]
        return Exposure(np.repeat(np.arange(self.count), list(map(len, rows))), np.concatenate(rows))


class LognormalProcess(EquityProcess):
    """Black-Scholes."""

    family = Family.LOGNORMAL

    def knows_growth(self, is_linear: bool) -> bool:
        return True

    def _convexity_between(self, powers: Floats, start: float, end: Time) -> Floats:
        if not len(self._vols.knots):
            return super()._convexity_between(powers, start, end)
        if np.ndim(end) == 0:
            return _convexity(powers, self.covariance(start, float(end)))
        each = [_convexity(powers, self.correlation * np.outer(vols, vols)) for vols in self._vols.values]
        return Piecewise(self._vols.knots, np.array(each)).integral(start, end)

    def is_certain(self, powers: Floats, time: float) -> bool:
        if len(powers) == 1:  # the assets of a product may cancel
            return bool(powers[0] @ self.covariance(0.0, time) @ powers[0] <= 0)
        if self._least_variance * time > 0:
            return not powers.any()
        return super().is_certain(powers, time)

    @cached_property
    def _least_variance(self) -> float:
        return float(self._vols.values.min()) ** 2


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
        times, variances = start + (end - start) * SHARES, []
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
        times, ranges = np.linspace(0.0, time, 33), []
        for factor in self.factors:
            size = 1.0 if factor.volatility.growth else abs(factor.start)
            around = _AROUND_TODAY * radius * size if time else 0.0
            low = min(factor.quantile(times, -radius).min(), factor.start - around)
            high = max(factor.quantile(times, radius).max(), factor.start + around)
            ranges.append((max(low, 0.0) if factor.diffusion == ROOT else low, high))
        return np.array(ranges)

    def state_per_volatility(self, states: Floats) -> Floats:
        return np.column_stack([factor.volatility.inverse_slope(states[:, i]) for i, factor in enumerate(self.factors)])
