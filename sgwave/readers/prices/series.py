"""Each asset's prices by date, from one sheet."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...checks import LARGEST, Floats, listed
from ..core import Sheet, decimal_mark, text_of
from ..core.dates import iso
from .bars import close_of_bars, prices_in
from .body import find_body
from .layouts import Arrangement, Asset, AssetChoices, find_layout


class Series(NamedTuple):
    """One asset, oldest first. `days` are ordinals, and a price is NaN where its row has none."""

    name: str
    sheet: Sheet
    days: np.ndarray
    rows: np.ndarray
    prices: Floats


def _prices(asset: Asset, mark: str) -> Floats:
    closes = asset.closes
    prices = closes.numbers(f"the price of {asset.name}", mark)
    sizes = np.abs(prices) if asset.marks_quotes else prices
    for k in np.flatnonzero((sizes < 1 / LARGEST) | (sizes > LARGEST)):
        allowed = "positive" if prices[k] <= 0 else "between 1e-100 and 1e100"
        cause = f"the price of {asset.name} is {text_of(closes.cells[k])}; it must be {allowed}"
        closes.sheet.refuse(closes.rows[k], f"{cause}, or empty if there is none")
    if quoted := [closes.rows[k] for k in np.flatnonzero(prices < 0)]:
        closes.sheet.note(
            f"took the negative prices of {asset.name} for CRSP's averages of bid and ask, and dropped their signs, "
            f"in the rows {listed(quoted)}"
        )
    return sizes


def _without_splits(asset: Asset, days: np.ndarray, prices: Floats, mark: str) -> Floats:
    """The prices in units of the latest share, so that the last one is still the traded price."""
    priced = np.isfinite(prices)
    if asset.split_factors is None or not priced.any():
        return prices
    factors = prices_in(asset.split_factors, mark)
    for k in np.flatnonzero(priced & np.isnan(factors)):
        cause = f"the split factor of {asset.name} is no positive number; correct it, or remove its column"
        asset.closes.sheet.refuse(asset.closes.rows[k], cause)
    latest = factors[priced][days[priced].argmax()]
    return prices * (latest / factors)


def _series(asset: Asset, all_days: np.ndarray, mark: str) -> Series:
    """A date that is repeated with the same price counts once."""
    sheet = asset.closes.sheet
    days = all_days[asset.places]
    prices = _without_splits(asset, days, _prices(asset, mark), mark)
    order = days.argsort(kind="stable")
    days, rows, prices = days[order], np.array(asset.closes.rows)[order], prices[order]
    repeats = np.flatnonzero(np.diff(days) == 0) + 1
    for k in repeats:
        if not np.array_equal(prices[k], prices[k - 1], equal_nan=True):
            cause = f"duplicate date: {iso(days[k])} is also in row {rows[k - 1]}, with another price of {asset.name}"
            remedy = "keep one price a day for each asset"
            if len(days) == len(all_days):
                remedy += ", or name the column that tells the assets apart Symbol"
            sheet.refuse(rows[k], f"{cause}; {remedy}")
    return Series(asset.name, sheet, np.delete(days, repeats), np.delete(rows, repeats), np.delete(prices, repeats))


def _note_disorder(series: Sequence[Series]) -> None:
    """Rows out of order may be harmless, or dates whose day and month a spreadsheet has swapped."""
    for one in series:
        steps = np.sign(np.diff(one.rows))
        for k in np.flatnonzero(steps != np.sign(steps.sum() + 0.5)):
            doubt = f"the dates are out of order from {iso(one.days[k + 1])}; the rows were sorted"
            one.sheet.note(doubt, one.rows[k + 1])
            return


def _may_be_bars(sheet: Sheet, layout: Arrangement, choices: AssetChoices) -> bool:
    """Whether columns that pass for assets may be the fields of one, which the user would then want."""
    names = [asset.name for asset in layout.assets]
    if not layout.is_wide or len(names) < 3:
        return False
    if choices.tickers is None:
        return True
    return sheet.stem in choices.tickers and not set(names) <= set(choices.tickers)


def read_series(sheet: Sheet, choices: AssetChoices, room: int) -> tuple[list[str], list[Series]]:
    """The names of all of a sheet's assets, and the series of those among the tickers, of which `room` more fit."""
    table, other_dates = find_body(sheet)
    layout = find_layout(table, other_dates, choices)
    names = [asset.name for asset in layout.assets]
    wanted = [asset for asset in layout.assets if choices.tickers is None or asset.name in choices.tickers]
    if len(wanted) > room:
        table.refuse(f"it has {len(wanted):,} assets, and the model has room for {room:,}; pick some with tickers")
    may_be_bars = _may_be_bars(sheet, layout, choices)
    if not wanted and not may_be_bars:
        return names, []
    days = np.array(table.columns[table.key].dates())
    mark = decimal_mark([asset.closes for asset in wanted or layout.assets])
    if may_be_bars and (close := close_of_bars(table, layout.assets, days, mark)):
        names = [close.name]
        wanted = [close]
    series = [_series(asset, days, mark) for asset in wanted]
    _note_disorder(series)
    return names, series
