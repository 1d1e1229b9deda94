"""Which cells are whose closing prices: wide tables, long tables, one asset a file, and headers of two levels."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from ..checks import listed
from .amounts import is_missing, is_text
from .body import Body, cell_at, is_date_name, key_of
from .choices import Choices
from .dates import readings, same_day
from .fields import (
    ADJUSTED,
    CLOSES,
    KNOWN,
    MOST_FIELDS,
    NEVER_TICKERS,
    SPLIT_FACTORS,
    UNMISTAKABLE,
    bar_roles,
    field_of,
    is_named,
)
from .headers import Label, joined_labels, stacked_labels
from .sheets import Cell, Line, Sheet, text_of
from .symbols import rows_by_asset, symbol_columns

_COUNTERS = ("", "id", "index", "no", "nr", "row", "unnamed0")
_CRSP_PRICES = ("prc", "dlyprc", "mthprc")


class Column(NamedTuple):
    """One asset's cells. `places` are the rows of the body that they come from.

    `split_factors` divide the prices. With `marks_quotes`, a minus sign marks a price as the middle of bid and ask.
    """

    name: str
    places: Sequence[int]
    cells: list[Cell]
    split_factors: list[Cell] | None = None
    marks_quotes: bool = False


class Arrangement(NamedTuple):
    """The assets of a sheet. In a wide one, only a column's name says that it is an asset."""

    columns: list[Column]
    is_wide: bool = False


def _named_column(sheet: Sheet, body: Body, names: Mapping[int, str], asset: str, price_column: str) -> int:
    row = body.header[-1].number
    places = [k for k, name in names.items() if name == price_column]
    places = places or [k for k, name in names.items() if is_named(name, price_column)]
    if not places:
        sheet.refuse(row, f"price_column is {price_column!r}, but the columns are {listed(list(names.values()))}")
    if any(body.column(k) != body.column(places[0]) for k in places):
        sheet.refuse(row, f"price_column is {price_column!r}, but {asset} has two different columns of that name")
    return places[0]


def _closing(
    sheet: Sheet, body: Body, names: Mapping[int, str], asset: str, price_column: str | None, notes: list[str]
) -> int:
    """Of one asset's columns, the one that the user named, or else that of the adjusted close, or of the close."""
    if price_column is not None:
        return _named_column(sheet, body, names, asset, price_column)
    row = body.header[-1].number
    ranks = {k: CLOSES.index(field_of(name)) for k, name in names.items() if field_of(name) in CLOSES}
    if not ranks:
        if "close" not in (roles := bar_roles(names)):
            remedy = "name their column Close, or set price_column to its name"
            sheet.refuse(row, f"there are no closing prices for {asset}; {remedy}")
        return roles["close"]
    ranked = sorted(ranks, key=ranks.__getitem__)
    place = next((k for k in ranked if not all(map(is_missing, body.column(k)))), ranked[0])
    for k in ranked:
        if ranks[k] == ranks[place] and body.column(k) != body.column(place):
            remedy = "name each after its asset"
            if names[k] != names[place]:
                remedy += ", or set price_column to one"
            sheet.refuse(row, f"{asset} has two different columns named {CLOSES[ranks[k]]!r}; {remedy}")
    if place != ranked[0]:
        notes.append(f"{sheet.label}: the column {names[ranked[0]]!r} of {asset} is empty; used {names[place]!r}")
    return place


def _is_counter(name: str, cells: Sequence[Cell]) -> bool:
    if key_of(name) not in _COUNTERS or not all(re.fullmatch("[0-9]{1,9}", text_of(cell)) for cell in cells):
        return False
    if key_of(name) == "id" and 3 * len(set(cells)) <= len(cells):  # assets 1, 2, 3 on each date
        return False
    steps = [int(after) - int(before) for before, after in pairwise(cells)]
    return 2 * max(steps.count(1), steps.count(-1)) > len(steps)


def _column(body: Body, fields: Mapping[int, str], name: str, prices: int, places: Sequence[int]) -> Column:
    """One asset's rows of the column `prices`, with what a research database says about them."""

    def cells(column: int) -> list[Cell]:
        whole = body.column(column)
        return [whole[place] for place in places]

    factors = next((k for k, field in fields.items() if field in SPLIT_FACTORS), None)
    is_traded_price = fields[prices] in KNOWN and fields[prices] not in ADJUSTED
    split_factors = cells(factors) if factors is not None and is_traded_price else None
    marks_quotes = fields[prices] in _CRSP_PRICES and "permno" in fields.values()
    return Column(name, places, cells(prices), split_factors, marks_quotes)


def _are_bar_fields(symbols: Sequence[str]) -> bool:
    """Whether a long table has a row for each of an asset's open, high, low and close. H, L and C may be tickers."""
    if len(symbols) > MOST_FIELDS or not bar_roles(dict(enumerate(symbols))):
        return False
    return not "".join(symbols).isupper() or any(field_of(symbol) in NEVER_TICKERS for symbol in symbols)


def _long(
    sheet: Sheet, body: Body, names: Mapping[int, str], symbols: list[int], price_column: str | None, notes: list[str]
) -> list[Column]:
    fields = {k: field_of(name) for k, name in names.items()}
    numeric = [k for k in names if k not in symbols and fields[k] != "iid" and not is_text(body.column(k))]
    if price_column is None and len(numeric) == 1 and fields[numeric[0]] not in KNOWN:
        prices = numeric[0]
    else:
        prices = _closing(sheet, body, names, "the symbols", price_column, notes)
    assets = rows_by_asset(sheet, body, fields, symbols[0])
    if _are_bar_fields(list(assets)):
        cause = f"the symbols {listed(list(assets))} are fields of one asset; keep only the rows of its close"
        sheet.refuse(body.header[-1].number, cause)
    return [_column(body, fields, name, prices, places) for name, places in assets.items()]


def _one_asset(
    sheet: Sheet, body: Body, names: Mapping[int, str], price_column: str | None, notes: list[str]
) -> Column:
    fields = {k: field_of(name) for k, name in names.items()}
    prices = _closing(sheet, body, names, sheet.stem, price_column, notes)
    understood = {prices, *bar_roles(names).values()}
    unknown = [k for k in names if k not in understood and fields[k] not in KNOWN and not is_text(body.column(k))]
    if unknown and price_column is None:
        skipped = listed([names[k] or k + 1 for k in unknown])
        notes.append(f"{sheet.label}: read as the file of one asset; skipped the columns {skipped}")
    return _column(body, fields, sheet.stem, prices, range(len(body.lines)))


def _wide(sheet: Sheet, body: Body, names: Mapping[int, str], notes: list[str]) -> dict[str, int]:
    row, dates = body.header[-1].number, body.column(body.date_column)
    for k in body.other_dates:
        if not all(map(same_day, body.column(k), dates)):
            sheet.refuse(row, f"columns {body.date_column + 1} and {k + 1} hold different dates; keep one such column")
    if texts := [k for k in names if is_text(body.column(k))]:
        notes.append(f"{sheet.label}: skipped columns of text: {listed([names[k] or k + 1 for k in texts])}")
    kept = {k: name for k, name in names.items() if k not in texts}
    repeats = Counter(kept.values())
    for k, name in kept.items():
        if not name:
            line = next(line for line in body.lines if not is_missing(cell_at(line, k)))
            sheet.refuse(line.number, f"column {k + 1} has a value, but no name in the header in row {row}")
        if repeats[name] > 1:
            cause = f"two columns are named {name!r}"
            if len(body.header) > 1:
                cause += "; if that is the field of the assets named above it, set price_column"
            sheet.refuse(row, cause)
    return {name: k for k, name in kept.items()}


def _by_labels(
    sheet: Sheet, body: Body, labels: Mapping[int, Label], price_column: str | None, notes: list[str]
) -> dict[str, int]:
    groups: dict[str, dict[int, str]] = {}
    for k, label in labels.items():
        groups.setdefault(label.asset, {})[k] = label.field
    chosen = {asset: _closing(sheet, body, group, asset, price_column, notes) for asset, group in groups.items()}
    plain = [asset for asset, group in groups.items() if not any(field_of(name) in ADJUSTED for name in group.values())]
    if any(field_of(labels[k].field) in ADJUSTED for k in chosen.values()) and plain:
        notes.append(f"{sheet.label}: there are no adjusted closes for {listed(plain)}; used the plain ones")
    return chosen


def _value_columns(body: Body) -> list[int]:
    """Those with a name or a value, except for dates and row counters."""
    header, width = body.header, max(len(line.cells) for line in (*body.header[-2:], *body.lines))
    return [
        k
        for k in range(width)
        if k not in (body.date_column, *body.other_dates)
        and (cell_at(header[-1], k) != "" or _is_named(header, k) or not all(map(is_missing, body.column(k))))
        and not _is_counter(text_of(cell_at(header[-1], k)), body.column(k))
    ]


def _without_units(sheet: Sheet, body: Body, notes: list[str]) -> Body:
    """The names are in the row that names the dates, even if a row of units follows it."""
    dated = [is_date_name(cell_at(line, body.date_column)) for line in body.header[-2:]]
    is_units = len(dated) > 1 and dated[0] and (not dated[1] or "-" in body.header[-1].cells)
    if (
        not is_units
        or len(body.header[-2].cells) < len(body.header[-1].cells)
        or any(map(readings, body.header[-2].cells))
    ):
        return body
    notes.append(f"{sheet.label}: skipped row {body.header[-1].number}, between the header and the prices")
    return replace(body, header=body.header[:-1])


def find_layout(sheet: Sheet, body: Body, choices: Choices, notes: list[str]) -> Arrangement:
    """Assets come in the order in which the sheet first names them."""
    price_column = choices.price_column
    if not (labels := stacked_labels(body, _value_columns(body), price_column)):
        body = _without_units(sheet, body, notes)
    names = {k: text_of(cell_at(body.header[-1], k)) for k in _value_columns(body)}
    if labels := labels or joined_labels(names):
        chosen = _by_labels(sheet, body, labels, price_column, notes)
    elif symbols := symbol_columns(body, {k: field_of(name) for k, name in names.items()}):
        return Arrangement(_long(sheet, body, names, symbols, price_column, notes))
    elif price_column is not None or _is_one_asset(sheet, list(names.values()), choices):
        return Arrangement([_one_asset(sheet, body, names, price_column, notes)])
    else:
        chosen = _wide(sheet, body, names, notes)
    if not chosen:
        sheet.refuse(body.header[-1].number, "there is no column of prices")
    columns = [Column(name, range(len(body.lines)), body.column(k)) for name, k in chosen.items()]
    return Arrangement(columns, is_wide=not labels)


def _is_named(header: Sequence[Line], place: int) -> bool:
    """Whether an empty column has a name above yfinance's bare date row, as a failed download leaves it."""
    return len(header) > 2 and sum(cell != "" for cell in header[-1].cells) == 1 and cell_at(header[-2], place) != ""


def _picks_columns(sheet: Sheet, names: Sequence[str], choices: Choices) -> bool:
    """Whether `tickers` says that the sheet's columns are assets, and that the sheet itself is none."""
    tickers = set(choices.tickers or ())
    return sheet.stem not in tickers and not tickers.isdisjoint(names)


def _is_one_asset(sheet: Sheet, names: Sequence[str], choices: Choices) -> bool:
    """Whether a name is that of a field. A lone LAST or PRC among other names in capitals is a ticker."""
    if _picks_columns(sheet, names, choices) and UNMISTAKABLE.isdisjoint(map(key_of, names)):
        return False
    marks = [field for field in map(field_of, names) if field in CLOSES or field in NEVER_TICKERS]
    return bool(marks) and not (marks in (["last"], ["prc"]) and len(names) > 2 and "".join(names).isupper())
