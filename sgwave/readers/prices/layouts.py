"""Which cells are whose closing prices: wide tables, long tables, one asset a file, and headers of two levels."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from ...checks import listed
from ..core import Cell, Column, Line, Sheet, Table, key_of
from ..core.dates import is_date_name, readings, same_day
from ..core.numbers import is_missing
from . import fields as known
from .fields import bar_roles, field_of, is_named
from .headers import Label, joined_labels, stacked_labels
from .symbols import rows_by_asset, symbol_columns

_CRSP_PRICES = ("prc", "dlyprc", "mthprc")


class AssetChoices(NamedTuple):
    """What the user says about the assets, where the files do not say it themselves."""

    tickers: tuple[str, ...] | None
    price_column: str | None
    traded: bool = False  # whether plain closes are wanted rather than adjusted ones


class Asset(NamedTuple):
    """One asset's cells. `places` are the rows of the table that they come from.

    `split_factors` divide the prices. With `marks_quotes`, a minus sign marks a price as the middle of bid and ask.
    """

    name: str
    places: Sequence[int]
    closes: Column
    split_factors: list[Cell] | None = None
    marks_quotes: bool = False


class Arrangement(NamedTuple):
    """The assets of a sheet. In a wide one, only a column's name says that it is an asset."""

    assets: list[Asset]
    is_wide: bool = False


def _named_column(table: Table, names: Mapping[int, str], asset: str, price_column: str) -> int:
    places = [k for k, name in names.items() if name == price_column]
    places = places or [k for k, name in names.items() if is_named(name, price_column)]
    if not places:
        table.refuse(f"price_column is {price_column!r}, but the columns are {listed(names.values())}")
    if any(table.columns[k].cells != table.columns[places[0]].cells for k in places):
        table.refuse(f"price_column is {price_column!r}, but {asset} has two different columns of that name")
    return places[0]


def _closing(table: Table, names: Mapping[int, str], asset: str, price_column: str | None) -> int:
    """Of one asset's columns, the one that the user named, or else that of the adjusted close, or of the close."""
    if price_column is not None:
        return _named_column(table, names, asset, price_column)
    ranks = {k: known.CLOSES.index(field_of(name)) for k, name in names.items() if field_of(name) in known.CLOSES}
    if not ranks:
        if "close" not in (roles := bar_roles(names)):
            remedy = "name their column Close, or set price_column to its name"
            table.refuse(f"there are no closing prices for {asset}; {remedy}")
        return roles["close"]
    ranked = sorted(ranks, key=ranks.__getitem__)
    place = next((k for k in ranked if not table.columns[k].is_empty), ranked[0])
    for k in ranked:
        if ranks[k] == ranks[place] and table.columns[k].cells != table.columns[place].cells:
            remedy = "name each after its asset"
            if names[k] != names[place]:
                remedy += ", or set price_column to one"
            table.refuse(f"{asset} has two different columns named {known.CLOSES[ranks[k]]!r}; {remedy}")
    if place != ranked[0]:
        table.sheet.note(f"the column {names[ranked[0]]!r} of {asset} is empty; used {names[place]!r}")
    return place


def _asset(table: Table, fields: Mapping[int, str], name: str, prices: int, places: Sequence[int]) -> Asset:
    """One asset's rows of the column `prices`, with what a research database says about them."""
    factors = next((k for k, field in fields.items() if field in known.SPLIT_FACTORS), None)
    is_traded_price = fields[prices] in known.KNOWN and fields[prices] not in known.ADJUSTED
    split_factors = table.columns[factors].at(places).cells if factors is not None and is_traded_price else None
    marks_quotes = fields[prices] in _CRSP_PRICES and "permno" in fields.values()
    return Asset(name, places, table.columns[prices].at(places), split_factors, marks_quotes)


def _are_bar_fields(symbols: Sequence[str]) -> bool:
    """Whether a long table has a row for each of an asset's open, high, low and close. H, L and C may be tickers."""
    if len(symbols) > known.MOST_FIELDS or not bar_roles(dict(enumerate(symbols))):
        return False
    return not "".join(symbols).isupper() or any(field_of(symbol) in known.NEVER_TICKERS for symbol in symbols)


def _long(table: Table, names: Mapping[int, str], symbols: list[int], price_column: str | None) -> list[Asset]:
    fields = {k: field_of(name) for k, name in names.items()}
    numeric = [k for k in names if k not in symbols and fields[k] != "iid" and not table.columns[k].is_text]
    if price_column is None and len(numeric) == 1 and fields[numeric[0]] not in known.KNOWN:
        prices = numeric[0]
    else:
        prices = _closing(table, names, "the symbols", price_column)
    assets = rows_by_asset(table, fields, symbols[0])
    if _are_bar_fields(list(assets)):
        table.refuse(f"the symbols {listed(assets)} are fields of one asset; keep only the rows of its close")
    return [_asset(table, fields, name, prices, places) for name, places in assets.items()]


def _one_asset(table: Table, names: Mapping[int, str], price_column: str | None) -> Asset:
    fields = {k: field_of(name) for k, name in names.items()}
    prices = _closing(table, names, table.sheet.stem, price_column)
    others = [k for k in names if k not in (prices, *bar_roles(names).values()) and fields[k] not in known.KNOWN]
    unknown = [names[k] or k + 1 for k in others if not table.columns[k].is_text]
    if unknown and price_column is None:
        table.sheet.note(f"read as the file of one asset; skipped the columns {listed(unknown)}")
    return _asset(table, fields, table.sheet.stem, prices, range(len(table.lines)))


def _wide(table: Table, other_dates: Sequence[int], names: Mapping[int, str]) -> dict[str, int]:
    for k in other_dates:
        if not all(map(same_day, table.columns[k].cells, table.columns[table.key].cells)):
            table.refuse(f"columns {table.key + 1} and {k + 1} hold different dates; keep one such column")
    if texts := [k for k in names if table.columns[k].is_text]:
        table.sheet.note(f"skipped columns of text: {listed(names[k] or k + 1 for k in texts)}")
    kept = {k: name for k, name in names.items() if k not in texts}
    repeats = Counter(kept.values())
    for k, name in kept.items():
        if not name:
            row = next(line.number for line in table.lines if not is_missing(line.at(k)))
            header = table.header[-1].number
            table.sheet.refuse(row, f"column {k + 1} has a value, but no name in the header in row {header}")
        if repeats[name] > 1:
            cause = f"two columns are named {name!r}"
            if len(table.header) > 1:
                cause += "; if that is the field of the assets named above it, set price_column"
            table.refuse(cause)
    return {name: k for k, name in kept.items()}


def _by_labels(table: Table, labels: Mapping[int, Label], price_column: str | None) -> dict[str, int]:
    groups: dict[str, dict[int, str]] = {}
    for k, label in labels.items():
        groups.setdefault(label.asset, {})[k] = label.field
    chosen = {asset: _closing(table, group, asset, price_column) for asset, group in groups.items()}
    plain = [asset for asset, group in groups.items() if set(map(field_of, group.values())).isdisjoint(known.ADJUSTED)]
    if any(field_of(labels[k].field) in known.ADJUSTED for k in chosen.values()) and plain:
        table.sheet.note(f"there are no adjusted closes for {listed(plain)}; used the plain ones")
    return chosen


def _value_columns(table: Table, other_dates: Sequence[int]) -> list[int]:
    """Those with a name or a value, except for dates and row counters."""
    return [
        k
        for k, column in enumerate(table.columns)
        if k not in (table.key, *other_dates)
        and (table.name(k) or _is_named(table.header, k) or not column.is_empty)
        and not table.column(k).is_counter
    ]


def _without_units(table: Table) -> Table:
    """The names are in the row that names the dates, even if a row of units follows it."""
    if len(table.header) < 2:
        return table
    upper, lower = table.header[-2:]
    is_units = is_date_name(upper.at(table.key)) and (not is_date_name(lower.at(table.key)) or "-" in lower.cells)
    if not is_units or len(upper.cells) < len(lower.cells) or any(map(readings, upper.cells)):
        return table
    table.sheet.note(f"skipped row {lower.number}, between the header and the prices")
    return replace(table, header=table.header[:-1])


def _adjustments(names: Mapping[int, str]) -> list[int]:
    """The split factors, and the adjusted closes if there are plain ones too."""
    fields = {k: field_of(name) for k, name in names.items()}
    has_plain = any(field in known.CLOSES and field not in known.ADJUSTED for field in fields.values())
    return [k for k, field in fields.items() if field in known.SPLIT_FACTORS or (has_plain and field in known.ADJUSTED)]


def find_layout(table: Table, other_dates: Sequence[int], choices: AssetChoices) -> Arrangement:
    """Assets come in the order in which the sheet first names them."""
    price_column = choices.price_column
    if not (labels := stacked_labels(table, _value_columns(table, other_dates), price_column)):
        table = _without_units(table)
    names = {k: table.name(k) for k in _value_columns(table, other_dates)}
    labels = labels or joined_labels(names)
    if choices.traded and price_column is None:
        fields = {k: label.field for k, label in labels.items()} if labels else names
        adjustments = _adjustments(fields)
        names = {k: name for k, name in names.items() if k not in adjustments}
        labels = labels and {k: label for k, label in labels.items() if k not in adjustments}
    if labels:
        chosen = _by_labels(table, labels, price_column)
    elif symbols := symbol_columns(table, {k: field_of(name) for k, name in names.items()}):
        return Arrangement(_long(table, names, symbols, price_column))
    elif price_column is not None or _is_one_asset(table.sheet, list(names.values()), choices):
        return Arrangement([_one_asset(table, names, price_column)])
    else:
        chosen = _wide(table, other_dates, names)
    if not chosen:
        table.refuse("there is no column of prices")
    assets = [Asset(name, range(len(table.lines)), table.columns[k]) for name, k in chosen.items()]
    return Arrangement(assets, is_wide=not labels)


def _is_named(header: Sequence[Line], place: int) -> bool:
    """Whether an empty column has a name above yfinance's bare date row, as a failed download leaves it."""
    return len(header) > 2 and len(header[-1].filled) == 1 and header[-2].at(place) != ""


def _is_one_asset(sheet: Sheet, names: Sequence[str], choices: AssetChoices) -> bool:
    """Whether a name is that of a field. A lone LAST or PRC among other names in capitals is a ticker."""
    tickers = set(choices.tickers or ())
    tickers_pick_columns = sheet.stem not in tickers and not tickers.isdisjoint(names)
    if tickers_pick_columns and known.UNMISTAKABLE.isdisjoint(map(key_of, names)):
        return False
    marks = [field for field in map(field_of, names) if field in known.CLOSES or field in known.NEVER_TICKERS]
    return bool(marks) and not (marks in (["last"], ["prc"]) and len(names) > 2 and "".join(names).isupper())
