"""Each asset's prices by date, from one sheet."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..checks import Floats, listed
from .amounts import decimal_mark, numbers_in, read_prices
from .bars import close_of_bars
from .body import Body, find_body
from .choices import Choices
from .dates import iso, read_dates
from .layouts import Arrangement, Column, find_layout
from .sheets import Sheet


class Series(NamedTuple):
    """One asset, oldest first. `days` are ordinals, and a price is NaN where its row has none."""

    name: str
    sheet: Sheet
    days: np.ndarray
    rows: np.ndarray
    prices: Floats


def _without_splits(
    sheet: Sheet, column: Column, days: np.ndarray, rows: np.ndarray, prices: Floats, mark: str
) -> Floats:
    """The prices in units of the latest share, so that the last one is still the traded price."""
    priced = np.isfinite(prices)
    if column.split_factors is None or not priced.any():
        return prices
    factors = np.array(numbers_in(column.split_factors, mark))
    for row in rows[priced & np.isnan(factors)]:
        sheet.refuse(row, f"the split factor of {column.name} is no positive number; correct it, or remove its column")
    latest = factors[priced][days[priced].argmax()]
    return prices * (latest / factors)


def _prices(sheet: Sheet, column: Column, days: np.ndarray, rows: np.ndarray, mark: str, notes: list[str]) -> Floats:
    prices = np.array(read_prices(sheet, column.name, rows.tolist(), column.cells, mark, signed=column.marks_quotes))
    if quoted := rows[prices < 0].tolist():
        notes.append(
            f"{sheet.label}: took the negative prices of {column.name} for CRSP's averages of bid and ask, "
            f"and dropped their signs, in the rows {listed(quoted)}"
        )
    return _without_splits(sheet, column, days, rows, np.abs(prices), mark)


def _series(
    sheet: Sheet, column: Column, all_days: np.ndarray, all_rows: np.ndarray, mark: str, notes: list[str]
) -> Series:
    """A date that is repeated with the same price counts once."""
    days, rows = all_days[column.places], all_rows[column.places]
    prices = _prices(sheet, column, days, rows, mark, notes)
    order = days.argsort(kind="stable")
    days, rows, prices = days[order], rows[order], prices[order]
    repeats = np.flatnonzero(np.diff(days) == 0) + 1
    for k in repeats:
        if not np.array_equal(prices[k], prices[k - 1], equal_nan=True):
            cause = f"duplicate date: {iso(days[k])} is also in row {rows[k - 1]}, with another price of {column.name}"
            remedy = "keep one price a day for each asset"
            if len(days) == len(all_days):
                remedy += ", or name the column that tells the assets apart Symbol"
            sheet.refuse(rows[k], f"{cause}; {remedy}")
    return Series(column.name, sheet, np.delete(days, repeats), np.delete(rows, repeats), np.delete(prices, repeats))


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


def _may_be_bars(sheet: Sheet, layout: Arrangement, choices: Choices) -> bool:
    """Whether columns that pass for assets may be the fields of one, which the user would then want."""
    names = [column.name for column in layout.columns]
    if not layout.is_wide or len(names) < 3:
        return False
    if choices.tickers is None:
        return True
    return sheet.stem in choices.tickers and not set(names) <= set(choices.tickers)


def read_series(sheet: Sheet, choices: Choices, notes: list[str], room: int) -> tuple[list[str], list[Series]]:
    """The names of all of a sheet's assets, and the series of those among the tickers, of which `room` more fit."""
    body = find_body(sheet, notes)
    layout = find_layout(sheet, body, choices, notes)
    names = [column.name for column in layout.columns]
    wanted = [column for column in layout.columns if choices.tickers is None or column.name in choices.tickers]
    if len(wanted) > room:
        cause = f"it has {len(wanted):,} assets, and the model has room for {room:,}; pick some with tickers"
        sheet.refuse(body.header[-1].number, cause)
    may_be_bars = _may_be_bars(sheet, layout, choices)
    if not wanted and not may_be_bars:
        return names, []
    rows = np.array([line.number for line in body.lines])
    days = np.array(read_dates(sheet, rows.tolist(), body.column(body.date_column), choices.date_order))
    mark = choices.decimal or _mark(sheet, body, wanted or layout.columns)
    if may_be_bars and (close := close_of_bars(sheet, body.header[-1].number, layout.columns, days, mark, notes)):
        names, wanted = [close.name], [close]
    series = [_series(sheet, column, days, rows, mark, notes) for column in wanted]
    _note_disorder(series, notes)
    return names, series
