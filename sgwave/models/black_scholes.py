"""The multi-asset Black-Scholes model."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from .. import checks
from ..checks import Floats
from ..errors import InputError
from ..marketdata.curves import (
    HIGHEST_RATE,
    HIGHEST_VOL,
    check_rate,
    check_vol,
    check_yield,
    curves_per_asset,
    is_curve,
)
from ..marketdata.equity import CashDividends, Quanto, check_cash_dividends, check_dividend_model, check_quanto
from ..marketdata.piecewise import Piecewise
from ..readers import read_history
from .diffusions import convexity_of
from .equity import EquityProcess, asset_names
from .matrices import correlation_matrix, split_covariance
from .process import Family, Time
from .spectrum import Spectrum, principal_components
from .view import model_html

MOST_ASSETS = 2000


@dataclass(frozen=True, eq=False, init=False)
class BlackScholes:
    """dSᵢ = (rate − dividendsᵢ) Sᵢ dt + volsᵢ Sᵢ dWᵢ, with correlated Brownian motions.

    Give `vols` and `correlation` (a matrix, or one number for all pairs), or the annual `covariance`. A scalar stands
    for all assets. Dicts and labelled pandas objects are matched by name; the first one sets `names` if none are given.
    `rate` and each entry of `vols` and `dividends` may be a `Curve`. A field with a curve in it is kept as a tuple.

    `cash_dividends` has one {times, amounts} an asset, as a list or by name, and needs a `dividend_model`: "escrowed"
    or "spot". `quanto` is {rates, fx_vols, correlations}, each by asset, where assets are in other currencies.
    Each of its `rates` may be a `Curve`.
    """

    spots: Floats
    vols: Any
    correlation: Floats
    rate: Any
    dividends: Any
    names: tuple[str, ...] | None
    cash_dividends: tuple[CashDividends, ...] | None
    dividend_model: str | None
    quanto: Quanto | None

    parameters: ClassVar[tuple[str, ...]] = ("spots", "vols", "correlation", "rate", "dividends")

    _repr_html_ = model_html

    def __init__(
        self,
        spots: Any,
        vols: Any = None,
        correlation: Any = None,
        rate: Any = 0.0,
        dividends: Any = 0.0,
        *,
        covariance: Any = None,
        names: Iterable[str] | None = None,
        cash_dividends: Any = None,
        dividend_model: str | None = None,
        quanto: Any = None,
    ) -> None:
        given = [field for field in (spots, vols, dividends, correlation, covariance) if not is_curve(field)]
        names = asset_names(names, given)
        count = next((length for length in map(checks.length_of, (*given, names)) if length is not None), 1)
        if not 1 <= count <= MOST_ASSETS:
            raise InputError(f"spots and the other fields describe {count:,} assets; 1 to {MOST_ASSETS:,} are allowed")
        if names is not None and len(names) != count:
            raise InputError(f"names has {len(names)} entries; it must have one for each of {count} assets")
        spots = checks.per_asset("spots", spots, count, names, 1 / checks.LARGEST)
        if covariance is None:
            if vols is None:
                raise InputError("vols is missing; give vols and correlation, or covariance")
            correlation = correlation_matrix(correlation, count, names)
        elif vols is not None or correlation is not None:
            raise InputError("covariance is given beside vols or correlation; give one or the other")
        else:
            vols, correlation = split_covariance(covariance, count, names)
        field = "vols" if covariance is None else "the volatility from covariance"
        checks.assign(
            self,
            spots=spots,
            vols=curves_per_asset(field, vols, count, names, check_vol)
            or checks.per_asset(field, vols, count, names, 0.0, HIGHEST_VOL),
            correlation=correlation,
            rate=check_rate("rate", rate),
            dividends=curves_per_asset("dividends", dividends, count, names, check_yield)
            or checks.per_asset("dividends", dividends, count, names, -HIGHEST_RATE, HIGHEST_RATE),
            names=names,
            cash_dividends=check_cash_dividends(cash_dividends, count, names),
            dividend_model=check_dividend_model(dividend_model, cash_dividends),
            quanto=check_quanto(quanto, count, names),
        )

    @classmethod
    def from_history(
        cls,
        history: Any,
        rate: Any = 0.0,
        dividends: Any = 0.0,
        *,
        window: int | None = None,
        periods_per_year: float | None = None,
        tickers: Iterable[str] | None = None,
        spots: Any = None,
        date_order: str | None = None,
        decimal: str | None = None,
        price_column: str | None = None,
        cash_dividends: Any = None,
        dividend_model: str | None = None,
        quanto: Any = None,
    ) -> "BlackScholes":
        """From closing prices: a CSV or .xlsx path, a DataFrame, a list of them, or a dict of them by ticker.

        On the dates that all assets share, the last prices are the default `spots`. The covariance is that of the last
        `window` log-returns (by default all), times `periods_per_year` (by default 252). `tickers` picks and orders
        the assets. `date_order` ("dmy", "mdy", "ymd") and `decimal` ("." or ",") settle what a file leaves ambiguous.
        `price_column` names the field that holds the prices, where it is not the close or has an unknown name.
        Whatever is dropped or looks doubtful is told in a `HistoryWarning`.
        """
        past = read_history(
            history,
            window=window,
            periods_per_year=periods_per_year,
            tickers=tickers,
            date_order=date_order,
            decimal=decimal,
            price_column=price_column,
            most_assets=MOST_ASSETS,
        )
        covariance = past.covariance
        for name, vol in zip(past.names, np.sqrt(covariance.diagonal()), strict=True):
            if vol > HIGHEST_VOL:
                raise InputError(f"history gives {name} a volatility of {vol:.0%}; does that column hold prices?")
        spots = past.prices[-1] if spots is None else checks.per_asset("spots", spots, len(past.names), past.names)
        return cls(
            spots,
            rate=rate,
            dividends=dividends,
            covariance=covariance,
            names=past.names,
            cash_dividends=cash_dividends,
            dividend_model=dividend_model,
            quanto=quanto,
        )

    def process(self) -> "LognormalProcess":
        return LognormalProcess(self)

    def spectrum(self) -> Spectrum:
        """The covariance's `eigenvalues`, largest first, its `vectors` as columns, and the `recovery` ratios."""
        return principal_components(self.covariance)

    @property
    def covariance(self) -> Floats:
        """The annual covariance of the log-prices."""
        if isinstance(self.vols, tuple):
            raise InputError("vols has a curve, so there is no one annual covariance and no one spectrum")
        return self.correlation * np.outer(self.vols, self.vols)


class LognormalProcess(EquityProcess):
    """Black-Scholes."""

    family = Family.LOGNORMAL
    has_normal_drivers = True
    has_independent_moves = True

    def knows_growth(self, is_linear: bool) -> bool:
        return True

    def _convexity_between(self, powers: Floats, start: float, end: Time) -> Floats:
        if not len(self._vols.knots):
            return super()._convexity_between(powers, start, end)
        if np.ndim(end) == 0:
            return convexity_of(powers, self.covariance(start, float(end)))
        each = [convexity_of(powers, self.correlation * np.outer(vols, vols)) for vols in self._vols.values]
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
