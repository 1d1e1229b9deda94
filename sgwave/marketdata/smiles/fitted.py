"""A smile that is fitted to quotes."""

import warnings
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ... import checks
from ...backends.threads import serial_blas
from ...checks import Floats
from ...display.tables import html_table
from ...errors import AccuracyWarning, InputError
from ...readers.quotes import STRIKE_UNITS, Hints, read_quotes
from ...times import LONGEST_MATURITY, check_date, has_dates, in_years, with_dates
from ..black import black_vegas
from ..curves import HIGHEST_VOL, Curve, check_rate, check_yield, total_variance
from .chains import LEFT_OUT, MOST_QUOTES, MOST_SLICES, smile_fields
from .dividends import under_spot_dividends
from .fitting import fit_slices
from .forwards import Carry
from .slices import Slice
from .views import plot_fit

_SHAPE_ERROR = 0.003  # of a volatility at the money: what a slice is not expected to follow, whatever the spread
_LEAST_VEGA = 1e-3  # of the largest at a maturity; beyond, a price is less than any tick
_LIQUID_VEGA = 0.4  # about 10 delta
_LARGE_MISS = 0.05  # of the volatility, beyond the spread
_SOONEST = 1 / (365 * 24 * 60)  # years
_AROUND = 1.05  # strikes that reach within this factor of the spot from both sides lie around it
_FARTHEST = 3.0  # the most that the middle strike can differ from the spot, as a factor


def _side_of_spread(name: str, vols: Any) -> Floats:
    """NaN stands for a quote that has none."""
    try:
        is_given = ~np.isnan(np.array(vols, float))
    except (TypeError, ValueError):
        checks.refuse(name, vols, "a list of volatilities")
    return np.where(is_given, checks.array(name, np.where(is_given, np.array(vols, float), 0.0), 0.0), np.nan)


@dataclass(frozen=True, eq=False)
class Smile:
    """Implied `vols` at `maturities` and `strikes`, an entry for each quote, and a surface through them.

    Make one with `from_quotes`. The surface has an SSVI slice at each quoted maturity, and no butterfly or calendar
    arbitrage. `spot` is that at which the quotes were taken, and `growth` each quote's forward over it. A model fills
    in whichever is missing, and keeps the result in its `smiles`. `bids` and `asks` are volatilities too, and
    `discounts` has each quote's discount factor.
    """

    maturities: Any
    strikes: Any
    vols: Any
    _: KW_ONLY
    strike_unit: str | None = None
    spot: float | None = None
    growth: Any = None
    discounts: Any = None
    bids: Any = None
    asks: Any = None
    _dropped: Any = field(default=None, repr=False)  # a record of each quote of the file that is not here
    _paid: Any = field(default=None, repr=False)  # the times and amounts of the dividends that the spot pays in cash
    _added: Any = field(default=None, repr=False)  # what they add to the implied volatility of each quote

    schedules: ClassVar = {"maturities": ("strikes", "vols", "growth", "discounts", "bids", "asks")}

    def __post_init__(self) -> None:
        maturities: Any = with_dates("maturities", self.maturities, MOST_QUOTES)
        if maturities is None:
            maturities = checks.array("maturities", self.maturities, 0.0, LONGEST_MATURITY, longest=MOST_QUOTES)
        lists = {
            "strikes": checks.array("strikes", self.strikes, 0.0, above=True, longest=MOST_QUOTES),
            "vols": checks.array("vols", self.vols, 1e-4, HIGHEST_VOL, longest=MOST_QUOTES),
        }
        for name in ("growth", "discounts"):
            if getattr(self, name) is not None:
                lists[name] = checks.array(name, getattr(self, name), 0.0, above=True, longest=MOST_QUOTES)
        if self.bids is not None or self.asks is not None:
            lists |= {"bids": _side_of_spread("bids", self.bids), "asks": _side_of_spread("asks", self.asks)}
        for name, entries in lists.items():
            if not entries.ndim or entries.shape != np.shape(maturities):
                raise InputError(f"{name} and maturities must be lists of one length, with an entry for each quote")
        if (count := len(set(maturities))) > MOST_SLICES:
            raise InputError(f"quotes has {count:,} maturities; at most {MOST_SLICES} are allowed")
        if not has_dates(maturities) and not maturities.any():
            raise InputError("quotes has no maturity after today")
        if not has_dates(maturities) and (soonest := maturities[maturities > 0].min()) < _SOONEST:
            raise InputError(f"quotes has a maturity of {soonest:g} years; it must be 0, or a minute at least")
        if self.strike_unit is not None:
            checks.choice("strike_unit", self.strike_unit, STRIKE_UNITS)
        spot = None if self.spot is None else checks.number("spot", self.spot, 0.0, above=True)
        checks.assign(self, maturities=maturities, spot=spot, **lists)

    @classmethod
    def from_quotes(
        cls, quotes: Any, *, spot: float | None = None, rate: Any = None, dividend: Any = None, today: Any = None,
        asset: str | None = None, strike_unit: str | None = None, vol_unit: str | None = None,
        date_order: str | None = None, decimal: str | None = None, exercise: str = "european",
        kind: str | None = None, maturity: Any = None, default_today: Any = None,
    ) -> Any:  # fmt: skip
        """From a CSV or .xlsx path, a DataFrame or a dict of columns: an option chain, or a table of volatilities.

        Maturities are years, tenors such as 3M, or dates. Where the table leaves a unit open, `strike_unit` ("price",
        or "percent" or "fraction" of the spot) and `vol_unit` ("fraction" or "percent") settle it. So do `kind` ("call"
        or "put") and `maturity`, where it has no such column. `date_order` and `decimal` are as in
        `BlackScholes.from_history`. A table of several assets gives a dict of smiles by name, unless `asset` picks one.

        `spot` and `today` override those of the file, and `default_today` stands in where it has none. The forwards
        come from `rate` and `dividend`. Without a dividend they come from put-call parity, or else from the model that
        takes the smile. With `exercise` "american", the premium for early exercise is first taken out of the prices.
        """
        is_american = checks.choice("exercise", exercise, ("european", "american")) == "american"
        spot = None if spot is None else checks.number("spot", spot, 0.0, above=True)
        today = None if today is None else check_date("today", today)
        default_today = None if default_today is None else check_date("default_today", default_today)
        rate = None if rate is None else check_rate("rate", rate)
        dividend = None if dividend is None else check_yield("dividend", dividend)
        chains = read_quotes(quotes, asset, Hints(strike_unit, vol_unit, kind, maturity), date_order, decimal)
        if len(chains) > 1 and spot is not None:
            raise InputError("spot is given, but quotes holds several assets; pick one with asset")
        smiles = {}
        for name, chain in chains.items():
            day = today or chain.today or default_today
            carry = Carry(spot or chain.spot, in_years("rate", rate, day), in_years("dividend", dividend, day))
            smile = smiles[name] = cls(**smile_fields(chain, carry, day, is_american))
            if smile.spot is not None and not has_dates(smile.maturities):
                _ = smile.vol  # so that a misfit is told at once
        return smiles if len(smiles) > 1 else next(iter(smiles.values()))

    def in_market(self, spot: float, growth: Callable[[Floats], Floats], paying: Any = None) -> "Smile":
        """With a model's spot and its forwards over that spot, where the smile has none of its own.

        If the spot pays cash dividends, `paying` holds the asset's `rate`, `dividends` and `cash_dividends`.
        """
        smile = self
        if self.spot is None or self.growth is None:
            forwards = growth(self.maturities) if self.growth is None else self.growth
            smile = replace(self, spot=self.spot or spot, growth=forwards)
        if paying is not None:
            return under_spot_dividends(smile, {"spots": spot, **paying}, spot * growth(self.maturities))
        return smile if smile._paid is None else replace(smile, _paid=None, _added=None)

    def _curve(self, totals: Floats) -> Curve:
        times, firsts = np.unique(self.maturities, return_index=True)
        return Curve(times[times > 0], totals[firsts[times > 0]] / times[times > 0])

    @property
    def rate(self) -> Curve:
        """The zero rates of the quotes, as given or from parity. They are 0 where nothing says them."""
        return self._curve(0 * self.moneyness if self.discounts is None else -np.log(self.discounts))

    @property
    def dividend(self) -> Curve:
        """The yields with which `spot` and `rate` give the forwards of the quotes."""
        kept = np.ones(len(self.moneyness))
        for factor in (self.growth, self.discounts):
            kept = kept if factor is None else kept * factor
        return self._curve(-np.log(kept))

    def _strike_scale(self) -> float:
        """What a strike at the spot reads in the quotes' unit."""
        scales = {"price": self.spot, "percent": 100.0, "fraction": 1.0}
        if self.strike_unit is not None and (scale := scales[self.strike_unit]) is not None:
            return scale
        if self.spot is None:
            raise InputError("spot is missing; give it to from_quotes, or take the smile from a model's smiles")
        low, middle, high = np.quantile(self.strikes, [0.0, 0.5, 1.0])
        units = {scale: unit for unit, scale in scales.items() if scale is not None}
        likely = [scale for scale in units if low / _AROUND <= scale <= high * _AROUND]
        likely = likely or [scale for scale in units if 1 / _FARTHEST < middle / scale < _FARTHEST]
        if len(likely) != 1:
            readings = " or ".join(repr(units[scale]) for scale in likely or units)
            raise InputError(
                f"the strikes of the quotes run from {low:g} to {high:g}, which with a spot of {self.spot:g} leaves "
                f"their unit open; set strike_unit to {readings}"
            )
        return likely[0]

    @cached_property
    def moneyness(self) -> Floats:
        """Each quote's strike over its forward."""
        if has_dates(self.maturities):
            raise InputError("quotes has dates, but today is missing; give it to from_quotes")
        return np.asarray(self.strikes / self._strike_scale() / (1.0 if self.growth is None else self.growth))

    @cached_property
    def _vegas(self) -> Floats:
        """Each quote's, as a share of the largest at its maturity."""
        times, numbers = np.unique(self.maturities, return_inverse=True)
        vegas = black_vegas(self.vols * np.sqrt(np.maximum(self.maturities, _SOONEST)), self.moneyness) + 1e-300
        largest = np.zeros(len(times))
        np.maximum.at(largest, numbers, vegas)
        return np.where(self.maturities > 0, vegas / largest[numbers], 0.0)

    @cached_property
    def _half_spreads(self) -> Floats:
        if self.bids is None or np.isnan(spreads := np.abs(self.asks - self.bids)).all():
            return np.zeros(len(self.vols))
        return np.where(np.isnan(spreads), np.nanmax(spreads), spreads) / 2

    @cached_property
    def weights(self) -> Floats:
        """One over the miss that each quote allows: half its spread, and more the less vega it has. 0 leaves it out."""
        _ = self.moneyness  # it refuses dates
        allowed = np.hypot(self._half_spreads, _SHAPE_ERROR / np.maximum(self._vegas, _LEAST_VEGA))
        return np.where(self._vegas >= _LEAST_VEGA, 1 / allowed, 0.0)

    @property
    def left_out(self) -> Any:
        """A DataFrame of the quotes that the fit ignores: their row, maturity, strike and kind, and the reason."""
        import pandas as pd

        is_out = self.weights == 0
        records = np.full(is_out.sum(), np.array((None, None, 0.0, None, None), LEFT_OUT))
        records["maturity"] = self.maturities[is_out]
        records["strike"] = self.strikes[is_out]
        records["reason"] = np.where(self.maturities[is_out] > 0, "too far from the money", "expired")
        return pd.DataFrame(
            records if self._dropped is None else np.concatenate([self._dropped, records])
        ).infer_objects()

    @cached_property
    def _fit(self) -> tuple[Floats, Slice]:
        fitted = self.weights > 0
        times, numbers = np.unique(self.maturities[fitted], return_inverse=True)
        k = np.log(self.moneyness[fitted])
        wanted = (self.vols if self._added is None else np.maximum(self.vols - self._added, self.vols / 10))[fitted]
        with serial_blas():
            slices = fit_slices(times, numbers, k, wanted, self.weights[fitted])
        misses = np.zeros(len(self.vols))
        misses[fitted] = np.sqrt(Slice(*np.array(slices[:3])[:, numbers]).variance(k) / times[numbers]) - wanted
        self.warn_of_misses(misses, "The smile", "they may hold arbitrage, or bend more than a slice can")
        return times, slices

    def warn_of_misses(self, misses: Floats, subject: str, cause: str) -> None:
        """If they lie far outside the spreads of some maturity's liquid quotes."""
        is_liquid = (self._vegas > _LIQUID_VEGA) & np.isfinite(misses)
        times, numbers = np.unique(self.maturities[is_liquid], return_inverse=True)
        beyond = (np.maximum(np.abs(misses) - self._half_spreads, 0.0) / self.vols)[is_liquid]
        shares = np.sqrt(np.bincount(numbers, beyond**2) / np.bincount(numbers))
        if count := np.count_nonzero(shares > _LARGE_MISS):
            size = np.sqrt(np.mean(misses[is_liquid][numbers == shares.argmax()] ** 2))
            others = f", and by much at {count - 1} more" if count > 1 else ""
            warnings.warn(
                f"{subject} misses the liquid quotes by {100 * size:.2f} volatility points at the maturity "
                f"{times[shares.argmax()]:.3g}{others}: {cause}. See its misses and its plot.",
                AccuracyWarning,
                stacklevel=2,
            )

    @cached_property
    def vol(self) -> Curve:
        """The fitted volatility at the money."""
        times, slices = self._fit
        return Curve(times, np.sqrt(slices.level / times))

    def slice(self, time: Any, level: Any, speed: Any = 0.0) -> tuple[Slice, Slice]:
        """As `SSVI.slice`. Where the level is not the fitted one, the shape stays in standard deviations."""
        times, slices = self._fit
        piece, fitted = np.minimum(np.searchsorted(times, time, side="right"), len(times) - 1), np.array(slices[:3])
        rates = (np.diff(fitted, prepend=0.0) / np.diff(times, prepend=0.0))[:, piece]
        rates[1:] *= time < times[-1]  # then only the level goes on, since steeper wings could bring arbitrage
        own = fitted[:, piece] + (time - times[piece]) * rates
        stretch = np.sqrt(level / own[0])
        shape_rates = stretch * (rates[1:] + own[1:] * (speed / level - rates[0] / own[0]) / 2)
        return Slice(level, *(stretch * own[1:])), Slice(speed, *shape_rates)

    def implied_vol(self, moneyness: Any, maturity: float) -> Floats:
        """The fitted volatility at strikes of `moneyness` times the forward."""
        k = np.log(checks.array("moneyness", moneyness, 0.0, above=True))
        time = checks.number("maturity", maturity, 0.0, above=True)
        return np.sqrt(self.slice(time, total_variance(self.vol, time))[0].variance(k) / time)

    @cached_property
    def misses(self) -> Floats:
        """The fitted less the quoted volatility of each quote. One that expires today has none."""
        misses = np.zeros(len(self.vols))
        for time in self._fit[0].tolist():
            members = self.maturities == time
            misses[members] = self.implied_vol(self.moneyness[members], time) - self.vols[members]
        return misses if self._added is None else misses + self._added

    @property
    def misfit(self) -> float:
        """The root mean square of the `misses`: 0.002 is a fifth of a volatility point. See `size_of`."""
        return self.size_of(self.misses)

    def size_of(self, misses: Floats, members: Any = True) -> float:
        """Their root mean square, without the quotes left out. Those of a chain count by their `weights`."""
        counts = (self.weights > 0) & np.isfinite(misses) & members
        shares = None if self.bids is None else self.weights[counts] ** 2
        return float(np.sqrt(np.average(misses[counts] ** 2, weights=shares)))

    def plot(self, file: Any = None) -> Any:
        """A Matplotlib figure of the quotes, their bids and asks, the fit and the misses. A `file` saves it."""
        title = f"The fit misses by {100 * self.misfit:.2f} points, root mean square"
        return plot_fit(self, self.misses, title, file, self.implied_vol if self._added is None else None)

    def summary(self) -> list[tuple[float, int, float, float, float]]:
        """For each maturity: its years, its quotes, its forward over the spot, the volatility there, and the misfit."""
        rows = []
        for time, vol in zip(self.vol.times.tolist(), self.vol.values.tolist(), strict=True):
            members = (self.maturities == time) & (self.weights > 0)
            growth = 1.0 if self.growth is None else float(self.growth[members][0])
            rows.append((time, int(members.sum()), growth, vol, self.size_of(self.misses, members)))
        return rows

    def _repr_html_(self) -> str:
        caption = f"Smile of {len(self.vols):,} quotes"
        try:
            return html_table(caption, ["years", "quotes", "forward / spot", "at the money", "misfit"], self.summary())
        except InputError:  # it is fitted once a model has taken it
            quotes = list(zip(self.maturities, self.strikes.tolist(), self.vols.tolist(), strict=True))
            return html_table(caption, ["maturity", "strike", "vol"], quotes)
