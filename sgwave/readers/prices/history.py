"""Prices on the dates that all assets share."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from ... import checks
from ...checks import Floats, listed
from ...errors import InputError
from ...text import within_memory
from ..core import Sheet, read_sheets, warn_of
from ..core.dates import iso
from .blocks import side_by_side
from .body import NoTable
from .layouts import AssetChoices
from .series import Series, read_series
from .spacing import TRADING_DAYS, check_spacing, note_jumps

_FEWEST_DATES = 3  # two returns, for a sample covariance


@dataclass(frozen=True, eq=False)
class History:
    """`prices` has a row for each date, oldest first, and a column for each name."""

    names: tuple[str, ...]
    prices: Floats
    periods_per_year: float
    days: Floats  # the dates' ordinals

    @property
    def covariance(self) -> Floats:
        """The sample covariance of the log-returns, for a year."""
        return self.periods_per_year * np.atleast_2d(np.cov(np.diff(np.log(self.prices), axis=0), rowvar=False))


def _sources(history: Any, date_order: str | None, decimal: str | None, notes: list[str]) -> Iterator[list[Sheet]]:
    """The sheets of each file or DataFrame, which all keep their notes in one list."""
    several = isinstance(history, list | tuple | Mapping | Iterator)
    entries = history.items() if isinstance(history, Mapping) else enumerate(history if several else [history])
    for key, source in entries:
        sheets = read_sheets(source, f"history[{key!r}]" if several else "history", date_order, decimal)
        yield [
            replace(sheet, notes=notes, stem=str(key) if isinstance(history, Mapping) else sheet.stem)
            for sheet in sheets
        ]


def _all_series(sources: Iterable[list[Sheet]], choices: AssetChoices, most_assets: int) -> list[Series]:
    tickers = choices.tickers
    known: list[str] = []
    found: dict[str, Series] = {}
    for source in sources:
        sheets = [table for sheet in source for table in side_by_side(sheet, choices.price_column)]
        without = []
        for sheet in sheets:
            try:
                names, series = read_series(sheet, choices, most_assets - len(found))
            except NoTable as error:
                without.append(str(error))
                sheet.note("skipped, as it has no dates with prices")
                continue
            known += names
            for one in series:
                if (other := found.setdefault(one.name.casefold(), one)) is not one:
                    where = f"{other.sheet.label}, row {other.rows.min()}"
                    sheet.refuse(one.rows.min(), f"the asset {one.name!r} is also in {where}, as {other.name!r}")
        if len(without) == len(sheets):
            raise InputError(without[0])
    if not known:
        raise InputError("history is empty; it must be at least one file or DataFrame")
    for name in tickers or ():
        if name not in known:
            hint = next((f" (did you mean {other!r}?)" for other in known if other.casefold() == name.casefold()), "")
            raise InputError(f"tickers has {name!r}, which is not in the history{hint}; it has {listed(known)}")
    return [found[name.casefold()] for name in tickers] if tickers else list(found.values())


def _common_days(series: Sequence[Series], window: int | None) -> np.ndarray:
    priced = [one.days[np.isfinite(one.prices)] for one in series]
    for one, dates in zip(series, priced, strict=True):
        if len(dates) < _FEWEST_DATES:
            advice = "; leave it out with tickers" * (len(series) > 1)
            one.sheet.refuse(one.rows[0], f"{one.name!r} has {len(dates)} of the {_FEWEST_DATES} prices needed{advice}")
    days = reduce(lambda a, b: np.intersect1d(a, b, assume_unique=True), priced)
    if len(days) < _FEWEST_DATES:
        ends = {
            min(range(len(series)), key=lambda j: priced[j][-1]),
            max(range(len(series)), key=lambda j: priced[j][0]),
        }
        spans = (
            f"{series[j].name} ({series[j].sheet.label}) runs from {iso(priced[j][0])} to {iso(priced[j][-1])}"
            for j in ends
        )
        raise InputError(
            f"history: the assets share {len(days)} dates, but {_FEWEST_DATES} are needed; {'; '.join(spans)}"
        )
    if window is not None and window >= len(days):
        raise InputError(f"window is {window}, but the history has only {len(days) - 1} returns on common dates")
    days = days if window is None else days[-window - 1 :]
    seen = np.unique(np.concatenate([one.days for one in series]))
    if len(dropped := np.setdiff1d(seen if window is None else seen[seen >= days[0]], days)):
        lacking = [one.name for one, dates in zip(series, priced, strict=True) if not np.isin(dropped, dates).all()]
        which = listed(list(map(iso, dropped)))
        series[0].sheet.notes.append(
            f"history: dropped {len(dropped):,} of {len(dropped) + len(days):,} dates ({which}), "
            f"on which a price of {listed(lacking)} is missing; the spots are those of {iso(days[-1])}"
        )
    return days


def read_closes(
    history: Any,
    *,
    tickers: Iterable[str] | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    price_column: str | None = None,
    traded: bool = False,
    most_assets: int = 10_000,
) -> list[Series]:
    """Each asset's closes, with its own dates and gaps. See `BlackScholes.from_history`.

    With `traded`, plain closes come before adjusted ones, and no split factor is applied.
    What was dropped or doubted is in the notes of their sheets: `warn_of([series[0].sheet])` tells the user all of it.
    """
    if price_column is not None and not (isinstance(price_column, str) and price_column.strip()):
        checks.refuse("price_column", price_column, "the name of a column")
    if tickers is not None:
        tickers = checks.distinct_names("tickers", [tickers] if isinstance(tickers, str) else tickers)
    with within_memory("history"):
        sources = _sources(history, date_order, decimal, [])
        return _all_series(sources, AssetChoices(tickers, price_column, traded), most_assets)


def read_history(
    history: Any, *, window: int | None = None, periods_per_year: float | None = None, **choices: Any
) -> History:
    """The closes on the dates that all assets share. `choices` are those of `read_closes`."""
    window = None if window is None else checks.whole("window", window, _FEWEST_DATES - 1, 1_000_000)
    if periods_per_year is not None:
        periods_per_year = checks.number("periods_per_year", periods_per_year, 0.0, 366.0, above=True)
    series = read_closes(history, **choices)
    days = _common_days(series, window)
    prices = np.column_stack([one.prices[np.searchsorted(one.days, days)] for one in series])
    check_spacing(series, days, periods_per_year)
    note_jumps(series, days, prices)
    warn_of([series[0].sheet])
    return History(tuple(one.name for one in series), prices, periods_per_year or TRADING_DAYS, days)
