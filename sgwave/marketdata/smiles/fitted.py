"""A smile that is fitted to quotes."""

import datetime
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ... import checks
from ...checks import Floats
from ...errors import InputError
from ...readers.quotes import STRIKE_UNITS, read_quotes
from ...times import LONGEST_MATURITY, check_date, has_dates, in_years, with_dates
from ..curves import HIGHEST_VOL, Curve, check_rate, check_yield, total_rate, total_variance
from .fitting import fit_slices
from .slices import Slice

MOST_QUOTES, MOST_SLICES = 20_000, 100  # of one asset; the fit's Jacobian has three times their product
_SOONEST = 1 / (365 * 24 * 60)  # years
_AROUND = 1.05  # strikes that reach within this factor of the spot from both sides lie around it
_FARTHEST = 3.0  # the most that the middle strike can differ from the spot, as a factor


@dataclass(frozen=True, eq=False)
class Smile:
    """Implied `vols` at `maturities` and `strikes`, an entry for each quote, and a surface through them.

    Make one with `from_quotes`. The surface has an SSVI slice at each quoted maturity, and no butterfly or calendar
    arbitrage. `spot` is that at which the quotes were taken, and `growth` each quote's forward over it. A model fills
    in whichever is missing, and keeps the result in its `smiles`.
    """

    maturities: Any
    strikes: Any
    vols: Any
    _: KW_ONLY
    strike_unit: str | None = None
    spot: float | None = None
    growth: Any = None

    schedules: ClassVar = {"maturities": ("strikes", "vols")}

    def __post_init__(self) -> None:
        maturities: Any = with_dates("maturities", self.maturities, MOST_QUOTES)
        if maturities is None:
            maturities = checks.array("maturities", self.maturities, 0.0, LONGEST_MATURITY, longest=MOST_QUOTES)
        lists = {
            "strikes": checks.array("strikes", self.strikes, 0.0, above=True, longest=MOST_QUOTES),
            "vols": checks.array("vols", self.vols, 1e-4, HIGHEST_VOL, longest=MOST_QUOTES),
        }
        if self.growth is not None:
            lists["growth"] = checks.array("growth", self.growth, 0.0, above=True, longest=MOST_QUOTES)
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
        date_order: str | None = None, decimal: str | None = None,
    ) -> Any:  # fmt: skip
        """From a CSV or .xlsx path or a DataFrame: a row for each quote, or a grid of maturities by strikes.

        Maturities are years, tenors such as 3M, or dates. Where the table leaves a unit open, `strike_unit` ("price",
        or "percent" or "fraction" of the spot) and `vol_unit` ("fraction" or "percent") settle it. `date_order` and
        `decimal` are as in `BlackScholes.from_history`. A table of several assets gives a dict of smiles by name,
        unless `asset` picks one.

        `spot`, `rate` and `dividend` give the forwards of the quotes. By default they are those of the model that
        takes the smile.
        """
        tables = read_quotes(quotes, asset, strike_unit, vol_unit, date_order, decimal)
        if len(tables) > 1 and spot is not None:
            raise InputError("spot is given, but quotes holds several assets; pick one with asset")
        today = None if today is None else check_date("today", today)
        smiles = {name: cls(**table, spot=spot)._carried(rate, dividend, today) for name, table in tables.items()}
        return smiles if len(smiles) > 1 else next(iter(smiles.values()))

    def _carried(self, rate: Any, dividend: Any, today: datetime.date | None) -> "Smile":
        if rate is None and dividend is None:
            return self if today is None else in_years("quotes", self, today)
        smile = in_years("quotes", self, today)
        rate = in_years("rate", check_rate("rate", 0.0 if rate is None else rate), today)
        dividend = in_years("dividend", check_yield("dividend", 0.0 if dividend is None else dividend), today)
        times = smile.maturities
        return replace(smile, growth=np.exp(total_rate(rate, times) - total_rate(dividend, times)))

    def in_market(self, spot: float, growth: Callable[[Floats], Floats]) -> "Smile":
        """With a model's spot and its forwards over that spot, where the smile has none of its own."""
        if self.spot is not None and self.growth is not None:
            return self
        own = growth(self.maturities) if self.growth is None else self.growth
        return replace(self, spot=spot if self.spot is None else self.spot, growth=own)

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
    def _fit(self) -> tuple[Floats, Slice]:
        k = np.log(self.moneyness)
        live = self.maturities > 0
        times, numbers = np.unique(self.maturities[live], return_inverse=True)
        return times, fit_slices(times, numbers, k[live], self.vols[live])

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
            own = self.maturities == time
            misses[own] = self.implied_vol(self.moneyness[own], time) - self.vols[own]
        return misses

    @property
    def misfit(self) -> float:
        """The root mean square of the `misses`: 0.002 is a fifth of a volatility point."""
        return float(np.sqrt(np.mean(self.misses[self.maturities > 0] ** 2)))

    def plot(self, file: Any = None) -> Any:
        """A Matplotlib figure of the quotes, the fit and the misses. It is saved if a `file` is given."""
        from matplotlib import colormaps
        from matplotlib.figure import Figure

        figure = Figure(figsize=(9.6, 4.2), layout="constrained")
        figure.suptitle(f"The fit misses by {100 * self.misfit:.2f} points, root mean square", fontsize="medium")
        vols, misses = figure.subplots(1, 2)
        times = self._fit[0].tolist()
        for time, colour in zip(times, colormaps["viridis"](np.linspace(0, 0.9, len(times))), strict=True):
            own = self.maturities == time
            places = np.linspace(self.moneyness[own].min(), self.moneyness[own].max(), 100)
            vols.plot(places, 100 * self.implied_vol(places, time), color=colour, linewidth=1, label=f"{time:.3g}")
            vols.plot(self.moneyness[own], 100 * self.vols[own], ".", color=colour)
            misses.plot(self.moneyness[own], 100 * self.misses[own], ".", color=colour)
        vols.set(xlabel="strike / forward", ylabel="implied volatility, %")
        misses.set(xlabel="strike / forward", ylabel="fit less quote, points")
        vols.legend(title="years", fontsize="x-small", ncols=2)
        if file is not None:
            try:
                figure.savefig(file, dpi=100)
            except (OSError, ValueError, AttributeError) as error:
                raise InputError(f"file is {file!r}, where no picture can be saved: {error}") from None
        return figure
