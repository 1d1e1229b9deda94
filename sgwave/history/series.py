"""Each asset's prices by date, from one sheet."""

from collections.abc import Collection, Sequence
from itertools import permutations
from typing import NamedTuple

import numpy as np

from ..checks import Floats
from .amounts import decimal_mark, read_prices
from .body import Body, find_body
from .dates import iso, read_dates
from .layouts import Column, asset_columns
from .sheets import Sheet


class Series(NamedTuple):
    """One asset, oldest first. `days` are ordinals, and a price is NaN where its row has none."""

    name: str
    sheet: Sheet
    days: np.ndarray
    rows: np.ndarray
    prices: Floats


def _look_like_bars(series: Sequence[Series]) -> bool:
    """Whether four neighbouring columns are one asset's open, high, low and close, under names that are not known."""
    if len(series) > 8 or any(not np.array_equal(one.rows, series[0].rows) for one in series):
        return False
    for start in range(len(series) - 3):
        bars = np.array([one.prices for one in series[start : start + 4]])
        bars = bars[:, np.isfinite(bars).all(axis=0)]
        for high, low, first, second in permutations(bars) if bars.shape[1] >= 20 else ():
            inside = (low <= np.minimum(first, second)).all() and (high >= np.maximum(first, second)).all()
            if inside and np.mean(np.diff(first > second)) > 0.25 and np.median(high / low) < 1.2:
                return True
    return False


def _series(sheet: Sheet, column: Column, all_days: np.ndarray, all_rows: np.ndarray, mark: str) -> Series:
    days, rows = all_days[column.places], all_rows[column.places]
    prices, order = (
        np.array(read_prices(sheet, column.name, rows.tolist(), column.cells, mark)),
        days.argsort(kind="stable"),
    )
    for k in np.flatnonzero(np.diff(days[order]) == 0):
        whose = f" of {column.name}" if len(days) < len(all_days) else ""
        cause = f"duplicate date: {iso(days[order[k]])}{whose} is also in row {rows[order[k]]}"
        sheet.refuse(rows[order[k + 1]], f"{cause}; keep one price a day for each asset")
    return Series(column.name, sheet, days[order], rows[order], prices[order])


def _note_disorder(series: Sequence[Series], notes: list[str]) -> None:
    """Rows out of order may be harmless, or dates whose day and month a spreadsheet has swapped."""
    for one in series:
        steps = np.sign(np.diff(one.rows))
        for k in np.flatnonzero(steps != np.sign(steps.sum() + 0.5)):
            where = f"{one.sheet.label}, row {one.rows[k + 1]}"
            notes.append(f"{where}: the dates are out of order from {iso(one.days[k + 1])}; the rows were sorted")
            return


def _mark(sheet: Sheet, body: Body, columns: Sequence[Column]) -> str:
    cells = [([body.lines[place].number for place in column.places], column.cells) for column in columns]
    return decimal_mark(sheet, body.lines[0].number, cells)


def read_series(
    sheet: Sheet, tickers: Collection[str] | None, date_order: str | None, decimal: str | None, notes: list[str],
    room: int,
) -> tuple[list[str], list[Series]]:  # fmt: skip
    """The names of all of a sheet's assets, and the series of those among `tickers`, of which `room` more fit."""
    body = find_body(sheet, notes)
    columns, rows = asset_columns(sheet, body, notes), [line.number for line in body.lines]
    wanted = [column for column in columns if tickers is None or column.name in tickers]
    if len(wanted) > room:
        cause = f"it has {len(wanted):,} assets, and the model has room for {room:,}; pick some with tickers"
        sheet.refuse(body.header[-1].number, cause)
    if not wanted:
        return [column.name for column in columns], []
    days = np.array(read_dates(sheet, rows, body.column(body.date_column), date_order))
    mark, numbers = decimal or _mark(sheet, body, wanted), np.array(rows)
    series = [_series(sheet, column, days, numbers, mark) for column in wanted]
    if tickers is None and _look_like_bars(series):
        cause = "the columns look like one asset's open, high, low and close"
        sheet.refuse(body.header[-1].number, f"{cause}; name the last of these Close, or pick columns with tickers")
    _note_disorder(series, notes)
    return [column.name for column in columns], series
