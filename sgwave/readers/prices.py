"""Prices on the dates that all assets share."""

import os
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np

from .. import checks
from ..checks import Floats, listed
from ..errors import InputError
from ..text import within_memory
from .amounts import DECIMALS
from .blocks import side_by_side
from .body import NoTable
from .choices import Choices
from .dates import DATE_ORDERS, iso
from .rownames import with_header_aligned
from .series import Series, read_series
from .sheets import Sheet, file_sheets, frame_sheet
from .spacing import TRADING_DAYS, check_spacing, note_jumps

_FEWEST_DATES = 3  # two returns, for a sample covariance


class HistoryWarning(UserWarning):
    """Part of a price history was left out, or looks doubtful."""


@dataclass(frozen=True, eq=False)
class History:
    """`prices` has a row for each date, oldest first, and a column for each name."""

    names: tuple[str, ...]
    prices: Floats
    periods_per_year: float

    @property
    def covariance(self) -> Floats:
        """The sample covariance of the log-returns, for a year."""
        return self.periods_per_year * np.atleast_2d(np.cov(np.diff(np.log(self.prices), axis=0), rowvar=False))


def _sources(history: Any) -> Iterator[list[Sheet]]:
    """The sheets of each file or DataFrame."""
    allowed = "a path, a pandas DataFrame, or a list of them or a dict of them by ticker"
    several = isinstance(history, list | tuple | Mapping | Iterator)
    entries = history.items() if isinstance(history, Mapping) else enumerate(history if several else [history])
    for key, source in entries:
        field = f"history[{key!r}]" if several else "history"
        if isinstance(source, str | os.PathLike):
            sheets = file_sheets(Path(source))
        elif hasattr(source, "iloc"):
            sheets = [frame_sheet(source, field)]
        else:
            checks.refuse(field, source, allowed)
        yield [replace(sheet, stem=str(key)) for sheet in sheets] if isinstance(history, Mapping) else sheets


def _tables(sheets: Iterable[Sheet], choices: Choices) -> list[Sheet]:
    """A sheet for each table, with each name above its column."""
    return [table for sheet in sheets for table in side_by_side(with_header_aligned(sheet), choices.price_column)]


def _all_series(history: Any, choices: Choices, notes: list[str], most_assets: int) -> list[Series]:
    tickers = choices.tickers
    known: list[str] = []
    found: dict[str, Series] = {}
    for source in _sources(history):
        sheets = _tables(source, choices)
        without = []
        for sheet in sheets:
            try:
                names, series = read_series(sheet, choices, notes, most_assets - len(found))
            except NoTable as error:
                without.append(str(error))
                notes.append(f"{sheet.label}: skipped, as it has no dates with prices")
                continue
            known += names
            for one in series:
                if (other := found.setdefault(one.name.casefold(), one)) is not one:
                    where = f"{other.sheet.label}, row {other.rows.min()}"
                    sheet.refuse(one.rows.min(), f"the asset {one.name!r} is also in {where}, as {other.name!r}")
        if len(without) == len(sheets):
            raise InputError(without[0])
    if not known:
        checks.refuse("history", history, "at least one file or DataFrame")
    for name in tickers or ():
        if name not in known:
            hint = next((f" (did you mean {other!r}?)" for other in known if other.casefold() == name.casefold()), "")
            raise InputError(f"tickers has {name!r}, which is not in the history{hint}; it has {listed(known)}")
    return [found[name.casefold()] for name in tickers] if tickers else list(found.values())


def _common_days(series: Sequence[Series], window: int | None, notes: list[str]) -> np.ndarray:
    priced = [one.days[np.isfinite(one.prices)] for one in series]
    for one, own in zip(series, priced, strict=True):
        if len(own) < _FEWEST_DATES:
            advice = "; leave it out with tickers" * (len(series) > 1)
            one.sheet.refuse(one.rows[0], f"{one.name!r} has {len(own)} of the {_FEWEST_DATES} prices needed{advice}")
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
        lacking = [one.name for one, own in zip(series, priced, strict=True) if not np.isin(dropped, own).all()]
        which = listed(list(map(iso, dropped)))
        notes.append(
            f"history: dropped {len(dropped):,} of {len(dropped) + len(days):,} dates ({which}), "
            f"on which a price of {listed(lacking)} is missing; the spots are those of {iso(days[-1])}"
        )
    return days


def read_history(
    history: Any,
    *,
    window: int | None = None,
    periods_per_year: float | None = None,
    tickers: Iterable[str] | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    price_column: str | None = None,
    most_assets: int,
) -> History:
    """See `BlackScholes.from_history`. Each thing that is dropped or doubted gives a `HistoryWarning`."""
    window = None if window is None else checks.whole("window", window, _FEWEST_DATES - 1, 1_000_000)
    if periods_per_year is not None:
        periods_per_year = checks.number("periods_per_year", periods_per_year, 0.0, 366.0, above=True)
    date_order = None if date_order is None else checks.choice("date_order", date_order, DATE_ORDERS)
    decimal = None if decimal is None else checks.choice("decimal", decimal, DECIMALS)
    if price_column is not None and not (isinstance(price_column, str) and price_column.strip()):
        checks.refuse("price_column", price_column, "the name of a column")
    notes: list[str] = []
    if tickers is not None:
        tickers = checks.distinct_names("tickers", [tickers] if isinstance(tickers, str) else tickers)
    with within_memory("history"):
        series = _all_series(history, Choices(tickers, date_order, decimal, price_column), notes, most_assets)
    days = _common_days(series, window, notes)
    prices = np.column_stack([one.prices[np.searchsorted(one.days, days)] for one in series])
    check_spacing(series, days, periods_per_year, notes)
    note_jumps(series, days, prices, notes)
    for note in notes:
        warnings.warn(note, HistoryWarning, stacklevel=3)
    return History(tuple(one.name for one in series), prices, periods_per_year or TRADING_DAYS)
