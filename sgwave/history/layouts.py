"""Which cells are whose closing prices: wide tables, long tables, one asset a file, and headers of two levels."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from .amounts import is_missing, is_number
from .body import Body, cell_at, is_date_name, key_of, listed
from .dates import readings
from .sheets import Cell, Line, Sheet, text_of

# Names as `key_of` gives them, the preferred one first.
_ADJUSTED = "adjclose adjustedclose closeadj closeadjusted adjusted adjprice adjustedprice adjustedclosingprice"
_PLAIN = "close closelast closeprice closingprice pxlast last lastprice price settle prc"
_ABROAD = "zamkniecie zamknięcie schlusskurs schluss zuletzt dernier clôture último ultimo cierre"
_CLOSES = f"{_ADJUSTED} {_PLAIN} {_ABROAD}".split()
_NEVER_TICKERS = {"high", "volume", "dividends", "stocksplits", "capitalgains", "openint", "pxopen", "pxhigh", "pxlow"}
_FIELDS = {*_CLOSES, *_NEVER_TICKERS, "open", "low", "vol", "change", "repaired", "pxvolume"}
_SYMBOLS = (
    "symbol",
    "ticker",
    "symbols",
    "tickers",
    "tic",
    "ric",
    "isin",
    "code",
    "asset",
    "stock",
    "instrument",
    "name",
)
_COUNTERS = ("", "id", "index", "no", "nr", "row", "unnamed0")

Pairs = dict[int, tuple[str, str]]  # the asset and the field of each column


class Column(NamedTuple):
    """One asset's cells. `places` are the rows of the body that they come from."""

    name: str
    places: Sequence[int]
    cells: list[Cell]


def _closing(body: Body, fields: Mapping[int, str], sheet: Sheet, asset: str, notes: list[str]) -> int:
    """Of one asset's columns, that of the adjusted close, or else of the close."""
    row = body.header[-1].number
    ranked = sorted((_CLOSES.index(field), k) for k, field in fields.items() if field in _CLOSES)
    if not ranked:
        sheet.refuse(row, f"there are no closing prices for {asset}; name their column Close or Adj Close")
    rank, place = next((entry for entry in ranked if not all(map(is_missing, body.column(entry[1])))), ranked[0])
    if any(body.column(k) != body.column(place) for other, k in ranked if other == rank):
        sheet.refuse(row, f"{asset} has two different columns named {_CLOSES[rank]!r}; name each after its asset")
    if place != ranked[0][1]:
        notes.append(f"{sheet.label}: the column {_CLOSES[ranked[0][0]]!r} of {asset} is empty; used {_CLOSES[rank]!r}")
    return place


def _names(line: Line, places: Sequence[int]) -> list[str]:
    return [text_of(cell_at(line, k)) for k in places]


def _mostly_fields(names: Sequence[str]) -> bool:
    return 2 * sum(key_of(name) in _FIELDS for name in names) > len(names) and any(key_of(n) in _CLOSES for n in names)


def _stacked(body: Body, places: Sequence[int]) -> Pairs | None:
    """Each column's asset and field, where they have a row each, as yfinance writes them above a bare date row."""
    has_date_row = 2 * sum(map(bool, _names(body.header[-1], places))) < len(places)
    header = body.header[:-1] if has_date_row else body.header
    if len(header) < 2:
        return None
    upper, lower = header[-2:]
    if any(key_of(name) in _SYMBOLS[:4] for name in _names(upper, places)):  # a long table, above a row of units
        return None
    places = [k for k in places if cell_at(lower, k) != "" and not _is_text(body.column(k))]
    above, below = _names(upper, places), _names(lower, places)
    for k in range(1, len(above)):  # a spreadsheet merges equal neighbours
        above[k] = above[k] or above[k - 1]
    labelled = any(key_of(cell_at(line, body.date_column)) in _SYMBOLS[:4] for line in (upper, lower))
    if _mostly_fields(below):  # then the row above may be a mere title, or group the fields
        repeats = len(set(map(key_of, below))) < len(below)
        is_stacked = all(above) and (labelled or has_date_row or repeats)
        return dict(zip(places, zip(above, below, strict=True), strict=True)) if is_stacked else None
    return dict(zip(places, zip(below, above, strict=True), strict=True)) if _mostly_fields(above) else None


def _joined(names: Mapping[int, str]) -> Pairs | None:
    """The same from one row, of names like AAPL.Close or Adj Close_AAPL."""
    field = r"(?P<field>adj[ ._]?close|adjusted|close|open|high|low|volume)"
    forms = (rf"(?P<asset>.+?)[ ._-]{field}", rf"{field}[ ._-](?P<asset>.+)")
    for form in (*forms, rf"\('{field}', '(?P<asset>.+)'\)", rf"\('(?P<asset>.+)', '{field}'\)"):
        matches = {k: re.fullmatch(form, name, re.I) for k, name in names.items() if key_of(name) not in _FIELDS}
        if len(matches) == len(names) and all(matches.values()):
            return {k: (match["asset"], match["field"]) for k, match in matches.items() if match}
    return None


def _is_text(cells: Sequence[Cell]) -> bool:
    """Words, rather than prices with a slip or in a spelling that is not understood."""
    has_digits = (is_number(cell) or re.match(r"[^a-zA-Z]{0,3}[0-9]", text_of(cell)) for cell in cells)
    return not any(has_digits) and not all(map(is_missing, cells))


def _is_counter(name: str, cells: Sequence[Cell]) -> bool:
    if key_of(name) not in _COUNTERS or not all(re.fullmatch("[0-9]{1,9}", text_of(cell)) for cell in cells):
        return False
    steps = [int(after) - int(before) for before, after in pairwise(cells)]
    return 2 * max(steps.count(1), steps.count(-1)) > len(steps)


def _long(sheet: Sheet, body: Body, symbols: int, prices: int) -> list[Column]:
    places: dict[str, list[int]] = {}
    for place, (line, symbol) in enumerate(zip(body.lines, body.column(symbols), strict=True)):
        if symbol == "":
            sheet.refuse(line.number, "the symbol is missing")
        places.setdefault(text_of(symbol), []).append(place)
    cells = body.column(prices)
    return [Column(name, rows, [cells[place] for place in rows]) for name, rows in places.items()]


def _wide(sheet: Sheet, body: Body, names: Mapping[int, str], notes: list[str]) -> dict[str, int]:
    row, dates = body.header[-1].number, body.column(body.date_column)
    for k in body.other_dates:
        if body.column(k) != dates:
            sheet.refuse(row, f"columns {body.date_column + 1} and {k + 1} hold different dates; keep one such column")
    if texts := [k for k in names if _is_text(body.column(k))]:
        notes.append(f"{sheet.label}: skipped columns of text: {listed([names[k] or k + 1 for k in texts])}")
    kept = {k: name for k, name in names.items() if k not in texts}
    repeats = Counter(kept.values())
    for k, name in kept.items():
        if not name:
            line = next(line for line in body.lines if not is_missing(cell_at(line, k)))
            sheet.refuse(line.number, f"column {k + 1} has a value, but no name in the header in row {row}")
        if repeats[name] > 1:
            sheet.refuse(row, f"two columns are named {name!r}")
    return {name: k for k, name in kept.items()}


def _by_pairs(sheet: Sheet, body: Body, pairs: Pairs, notes: list[str]) -> dict[str, int]:
    groups: dict[str, dict[int, str]] = {}
    for k, (asset, field) in pairs.items():
        groups.setdefault(asset, {})[k] = key_of(field)
    chosen = {asset: _closing(body, group, sheet, asset, notes) for asset, group in groups.items()}
    plain = [asset for asset, group in groups.items() if not set(group.values()) & set(_ADJUSTED.split())]
    if any(key_of(pairs[k][1]) in _ADJUSTED.split() for k in chosen.values()) and plain:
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


def asset_columns(sheet: Sheet, body: Body, notes: list[str]) -> list[Column]:
    """Assets come in the order in which the sheet first names them."""
    if not (pairs := _stacked(body, _value_columns(body))):
        body = _without_units(sheet, body, notes)
    names = {k: text_of(cell_at(body.header[-1], k)) for k in _value_columns(body)}
    fields = {k: key_of(name) for k, name in names.items()}
    symbols = [k for key in _SYMBOLS for k in names if fields[k] == key and _names_assets(body, k, key)]
    if pairs := pairs or _joined(names):
        chosen = _by_pairs(sheet, body, pairs, notes)
    elif symbols:
        numeric = [k for k in names if k not in symbols and not _is_text(body.column(k))]
        only = len(numeric) == 1 and fields[numeric[0]] not in _FIELDS
        prices = numeric[0] if only else _closing(body, fields, sheet, "the symbols", notes)
        return _long(sheet, body, symbols[0], prices)
    elif _is_one_asset(list(names.values())):
        chosen = {sheet.stem: _closing(body, fields, sheet, sheet.stem, notes)}
        if unknown := [names[k] or k + 1 for k in names if fields[k] not in _FIELDS and not _is_text(body.column(k))]:
            notes.append(f"{sheet.label}: read as the file of one asset; skipped the columns {listed(unknown)}")
    else:
        chosen = _wide(sheet, body, names, notes)
    if not chosen:
        sheet.refuse(body.header[-1].number, "there is no column of prices")
    return [Column(name, range(len(body.lines)), body.column(k)) for name, k in chosen.items()]


def _is_named(header: Sequence[Line], place: int) -> bool:
    """Whether an empty column has a name above yfinance's bare date row, as a failed download leaves it."""
    return len(header) > 2 and sum(cell != "" for cell in header[-1].cells) == 1 and cell_at(header[-2], place) != ""


def _is_one_asset(names: Sequence[str]) -> bool:
    """A lone LAST or PRC among other names in capitals is a ticker."""
    marks = [key for key in map(key_of, names) if key in _CLOSES or key in _NEVER_TICKERS]
    return bool(marks) and not (marks in (["last"], ["prc"]) and len(names) > 2 and "".join(names).isupper())


def _names_assets(body: Body, place: int, key: str) -> bool:
    """RIC or CODE may as well be the ticker of a column of prices."""
    cells = body.column(place)
    return key in _SYMBOLS[:4] or not any(is_number(cell) and not text_of(cell).isdigit() for cell in cells)
