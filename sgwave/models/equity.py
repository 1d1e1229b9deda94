"""What Black-Scholes and the smile models share: volatilities at the money, cash dividends and quantos."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from .. import checks
from ..checks import Floats
from ..marketdata.equity import CashDividends, Quanto
from ..marketdata.piecewise import Piecewise
from .diffusions import DiffusionProcess
from .escrow import Payouts
from .factors import Exposure, shifts_of
from .process import Model

_ROUNDING = 1e-12  # what taking volatilities from their curves leaves of equal ratios


def asset_names(names: Any, labelled: Iterable[object]) -> tuple[str, ...] | None:
    """The given ones, or else the labels of the first field that has any."""
    if names is None:
        names = next((labels for labels in map(checks.labels_of, labelled) if labels is not None), None)
    return None if names is None else checks.distinct_names("names", names)


class EquityModel(Model, Protocol):
    """The fields that an `EquityProcess` reads."""

    @property
    def vols(self) -> Any:
        """At the money: an array, or a tuple of numbers and curves."""

    @property
    def dividends(self) -> Any:
        """The yields, in the same form."""

    @property
    def cash_dividends(self) -> tuple[CashDividends, ...] | None:
        """Each asset's."""

    @property
    def quanto(self) -> Quanto | None:
        """The assets' own currencies."""


@dataclass(frozen=True, eq=False)
class EquityProcess(DiffusionProcess):
    """Black-Scholes and the smile models: volatilities at the money that may be curves, and quantos."""

    model: EquityModel
    vega_parameter = "vols"

    def vols_at(self, time: float) -> Floats:
        return np.asarray(self._vols.at(time))

    @cached_property
    def _vols(self) -> Piecewise:
        return Piecewise.of_each(self.model.vols, is_vol=True)

    @cached_property
    def _yields(self) -> Piecewise:
        """A quanto's include all else by which its drift falls short of the rate."""
        yields = Piecewise.of_each(self.model.dividends)
        quanto = self.model.quanto
        if quanto is None:
            return yields
        foreign_rates = Piecewise.of_each(quanto.rates)
        knots = np.unique(np.concatenate([self._rates.knots, foreign_rates.knots, yields.knots, self._vols.knots]))
        drifts = foreign_rates.on(knots) - yields.on(knots) + self.quanto_pulls * self._vols.on(knots)
        return Piecewise(knots, self._rates.on(knots)[:, None] - drifts)

    @cached_property
    def _payouts(self) -> Payouts:
        return Payouts.of(self)

    def escrow_at(self, time: float, *, just_before: bool = False) -> Floats:
        if not self.holds_escrow:
            return np.zeros(self.count)
        return self._payouts.worth(self, time, just_before=just_before)

    @property
    def rate_in_carry(self) -> float:
        return 1.0 if self.model.quanto is None else 0.0

    @cached_property
    def quanto_pulls(self) -> Floats:
        """What a unit of each asset's volatility adds to its drift."""
        quanto = self.model.quanto
        return np.zeros(self.count) if quanto is None else -quanto.correlations * quanto.fx_vols

    def carry_by_vols(self, time: float, by_knot: bool = False) -> Floats:
        pulls = self.quanto_pulls
        if not self.has_curve("vols"):
            return pulls * time
        responses = (Piecewise.response(quote, shifts_of(quote, by_knot), is_vol=True) for quote in self.model.vols)
        return np.concatenate([pull * vol.integral(0.0, time) for pull, vol in zip(pulls, responses, strict=True)])

    @property
    def _coefficients(self) -> dict[str, Piecewise]:
        return {"rate": self._rates, "dividends": self._yields, "vols": self._vols}

    def covariance(self, start: float, end: float) -> Floats:
        if not len(self._vols.knots):
            return self.covariance_today * (end - start)
        return self.correlation * self.vol_products(start, end)

    def vol_products(self, start: float, end: float) -> Floats:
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
        knots = self._vols.knots
        weighted = self._vols.spans(0.0, time)[:, None] * self._vols.values
        rows = [
            Piecewise.response(quote, shifts_of(quote, by_knot), is_vol=True).on(knots).T @ weighted * correlations
            for quote, correlations in zip(self.model.vols, self.correlation, strict=True)
        ]
        return Exposure(np.repeat(np.arange(self.count), list(map(len, rows))), np.concatenate(rows))
