"""All the assets of a desk, by name, on one day."""

import copy
import datetime
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from .. import checks
from ..checks import Floats
from ..display.tables import html_table
from ..errors import InputError
from ..marketdata.curves import Curve
from ..marketdata.equity import Quanto
from ..marketdata.smiles.shifted import ShiftedSmile
from ..models import BlackScholes, GaussianCopula, LocalVolatility
from ..times import DAYS_A_YEAR, LONGEST_MATURITY, check_date, in_years
from .market_files import market_arguments
from .shifts import by_asset, of_pairs, place_of, raised, rolled, shifted_cash, shifted_smile

_OF_MODELS = (
    "names",
    "spots",
    "vols",
    "correlation",
    "rate",
    "dividends",
    "cash_dividends",
    "dividend_model",
    "quanto",
)
STICKY = ("moneyness", "strike", "local")
MARKET_MODELS: dict[str, Any] = {
    "black-scholes": BlackScholes,
    "gaussian-copula": GaussianCopula,
    "local-volatility": LocalVolatility,
}


def check_model_name(value: Any) -> str:
    """The job type of a model that a market can give, from that or from its class."""
    name = next((name for name, kind in MARKET_MODELS.items() if kind is value), value)
    return checks.choice("model", name, MARKET_MODELS)


def _dated(smiles: Any, today: datetime.date) -> Any:
    """Quotes that do not state their day are of the market's."""
    if isinstance(smiles, list | tuple):
        return [_dated(entry, today) for entry in smiles]
    if not isinstance(smiles, Mapping):
        return smiles
    if "quotes" in smiles:
        return {"default_today": today, **smiles}
    return {key: _dated(entry, today) if isinstance(entry, Mapping) else entry for key, entry in smiles.items()}


@dataclass(frozen=True, eq=False, init=False)
class Market:
    """The assets of a desk on the day `today`. `spots` is a table by name. Give `vols`, or else `smiles` and `sticky`.

    `sticky` says what stays when a spot moves: the volatility at each "moneyness", at each "strike", or the "local"
    volatility. The other fields are as in `BlackScholes` and `GaussianCopula`, and are kept with their dates in years.
    """

    today: datetime.date
    names: tuple[str, ...]
    spots: Floats
    vols: Any
    smiles: Any = field(repr=False)
    correlation: Floats = field(repr=False)
    rate: Any = field(repr=False)
    dividends: Any = field(repr=False)
    cash_dividends: Any = field(repr=False)
    dividend_model: str | None = field(repr=False)
    quanto: Quanto | None = field(repr=False)
    sticky: str | None
    # The day and the spots before any shift. A contract's times in years count from that day.
    first_day: datetime.date = field(repr=False)
    first_spots: Floats = field(repr=False)

    def __init__(
        self, today: Any, spots: Any, *, vols: Any = None, smiles: Any = None, correlation: Any = None,
        rate: Any = 0.0, dividends: Any = 0.0, cash_dividends: Any = None, dividend_model: str | None = None,
        quanto: Any = None, sticky: str | None = None,
    ) -> None:  # fmt: skip
        today = check_date("today", today)
        if not (names := checks.labels_of(spots)):
            checks.refuse("spots", spots, "a table of prices by name")
        if (vols is None) == (smiles is None):
            raise InputError("vols and smiles are both given or both missing; a market takes one of them")
        if sticky is None and smiles is not None:
            raise InputError("sticky is missing; with smiles it must be 'moneyness', 'strike' or 'local'")
        kind, volatility = (BlackScholes, vols) if smiles is None else (GaussianCopula, _dated(smiles, today))
        model = kind(
            spots, volatility, correlation, rate, dividends, names=names, cash_dividends=cash_dividends,
            dividend_model=dividend_model, quanto=quanto,
        )  # fmt: skip
        self._take(in_years("market", model, today))
        if smiles is not None and self.dividend_model == "spot":  # so that no shift fits them to the dividends again
            checks.assign(self, smiles=tuple(ShiftedSmile.of(smile) for smile in self.smiles))
        sticky = None if sticky is None else checks.choice("sticky", sticky, STICKY)
        checks.assign(self, today=today, sticky=sticky, first_day=today, first_spots=self.spots)

    def _take(self, model: Any) -> None:
        """The checked fields of a model."""
        checks.assign(
            self, smiles=getattr(model, "smiles", None), **{name: getattr(model, name) for name in _OF_MODELS}
        )

    @classmethod
    def read(cls, file: str | os.PathLike[str]) -> "Market":
        """From a TOML or JSON file with the same keys, which may point to files of quotes, curves and prices."""
        if not isinstance(file, str | os.PathLike):
            checks.refuse("file", file, "the path of a TOML or JSON file")
        arguments = market_arguments(Path(file))
        try:
            return cls(**arguments)
        except InputError as error:
            raise InputError(f"{file}: {error}") from None

    def _repr_html_(self) -> str:
        vols = ["a curve" if isinstance(vol, Curve) else float(vol) for vol in self.vols]
        rule = "" if self.smiles is None else f", with smiles, sticky {self.sticky}"
        rows = list(zip(self.names, self.spots.tolist(), vols, strict=True))
        return html_table(f"Market of {self.today}{rule}", ["asset", "spot", "volatility"], rows)

    def _places(self, assets: Iterable[str] | str | None) -> list[int]:
        if assets is None:
            return list(range(len(self.names)))
        names = checks.distinct_names("assets", [assets] if isinstance(assets, str) else assets)
        return [place_of("assets", name, self.names) for name in names]

    def _fields(self, places: list[int]) -> dict[str, Any]:
        """The arguments of a model of some assets, with their smiles if there are any."""

        def chosen(entries: Any) -> Any:
            return None if entries is None else [entries[place] for place in places]

        return {
            "names": chosen(self.names),
            "spots": self.spots[places],
            **({"vols": chosen(self.vols)} if self.smiles is None else {"smiles": chosen(self.smiles)}),
            "correlation": self.correlation[np.ix_(places, places)],
            "rate": self.rate,
            "dividends": chosen(self.dividends),
            "cash_dividends": chosen(self.cash_dividends),
            "dividend_model": self.dividend_model,
            "quanto": self.quanto and {key: chosen(entries) for key, entries in vars(self.quanto).items()},
        }

    def model(self, assets: Iterable[str] | str | None = None, model: Any = None) -> Any:
        """The model of some assets, in that order, for `price`. By default it has them all.

        With smiles it is `LocalVolatility`, or `GaussianCopula` for more assets than that takes. `model` picks
        another, by its class or its job type. "black-scholes" has the volatilities at the money.
        """
        places = self._places(assets)
        fields = self._fields(places)
        if model is None and self.smiles is not None:
            model = LocalVolatility if len(places) <= LocalVolatility.most_assets else GaussianCopula
        kind = MARKET_MODELS[check_model_name(model or BlackScholes)]
        if kind is BlackScholes and self.smiles is not None:
            fields["vols"] = [smile.vol for smile in fields.pop("smiles")]
        elif kind is not BlackScholes and self.smiles is None:
            raise InputError(f"model is {check_model_name(kind)!r}, which needs a market with smiles")
        return kind(**fields)

    def _with(self, fields: dict[str, Any], **others: Any) -> "Market":
        market = copy.copy(self)
        market._take(BlackScholes(**fields) if self.smiles is None else GaussianCopula(**fields))
        checks.assign(market, **others)
        return market

    def part(self, assets: Iterable[str]) -> "Market":
        """The market of some assets, in that order."""
        places = self._places(assets)
        return self._with(self._fields(places), first_spots=self.first_spots[places])

    def shifted(
        self, *, spots: Any = None, vols: Any = None, skew: Any = None, correlation: Any = None, rate: Any = None,
        dividends: Any = None, cash_dividends: Any = None, days: int = 0,
    ) -> "Market":  # fmt: skip
        """Another market: `spots` and `cash_dividends` change by simple returns, and the others by addition.

        Each is one number for all assets, or a table by name. An asset's entry, and `rate`, may also be a list with a
        number for each knot or ex-date. `vols` are those at the money, and `skew` is the volatility at 90% of the
        forward less that at 110%. `correlation` also takes a matrix, or a table by pairs of names. After some `days`,
        each short rate and instantaneous volatility is still that of its day.
        """
        most_days = int(LONGEST_MATURITY * DAYS_A_YEAR)
        days = checks.whole("days", days, -most_days, most_days)
        shifts = {"spots": spots, "vols": vols, "skew": skew, "dividends": dividends, "cash_dividends": cash_dividends}
        try:
            fields = self._shifted_fields(shifts, days / DAYS_A_YEAR, correlation, rate)
            return self._with(fields, today=self.today + datetime.timedelta(days))
        except InputError as error:
            raise InputError(f"in the shifted market, {error}") from None

    def later(self, years: float) -> "Market":
        """With its curves as after a time that need not be whole days. `today` stays."""
        return self._with(self._shifted_fields({}, years, None, None))

    def _shifted_fields(self, shifts: dict[str, Any], years: float, correlation: Any, rate: Any) -> dict[str, Any]:
        names = self.names
        spots, vols, skews, yields, cash = (
            by_asset(key, shifts.get(key), names) for key in ("spots", "vols", "skew", "dividends", "cash_dividends")
        )
        returns = [checks.number(f"the return of {name}", spots[i], -1.0, above=True) for i, name in enumerate(names)]
        fields = self._fields(list(range(len(names))))
        fields["spots"] = self.spots * (1 + np.array(returns))
        fields["rate"] = rolled(raised("rate", self.rate, 0.0 if rate is None else rate), years)
        if correlation is not None:
            fields["correlation"] = self.correlation + of_pairs(correlation, names)
        if self.smiles is None and any(map(np.any, skews)):
            raise InputError("skew is given, but the market has no smiles")
        if self.cash_dividends is None and any(map(np.any, cash)):
            raise InputError("cash_dividends is given, but the market has none")
        if self.quanto is not None:
            fields["quanto"]["rates"] = [rolled(quote, years) for quote in self.quanto.rates]
        for i, name in enumerate(names):
            fields["dividends"][i] = rolled(raised(f"dividends[{name}]", self.dividends[i], yields[i]), years)
            if self.cash_dividends is not None:
                paid = self.cash_dividends[i]
                fields["cash_dividends"][i] = shifted_cash(f"cash_dividends[{name}]", paid, cash[i], years)
            if self.smiles is None:
                fields["vols"][i] = rolled(raised(f"vols[{name}]", self.vols[i], vols[i]), years, is_vol=True)
            else:
                moves = self._smile_moves(float(self.spots[i]), returns[i])
                fields["smiles"][i] = shifted_smile(name, self.smiles[i], vols[i], skews[i], years, **moves)
        return fields

    def _smile_moves(self, spot: float, change: float) -> dict[str, float]:
        """How a smile keeps to the sticky rule as its spot moves by a simple return."""
        if self.sticky == "strike":
            return {"offset": float(np.log1p(change))}
        return {"spot_change": spot * change} if self.sticky == "local" else {}
