"""Whose row is whose in a long table, by a ticker or by a database's identifier."""

import re
from collections.abc import Mapping

from ..core import Cell, Table, text_of
from ..core.numbers import is_number
from .fields import CLOSES, PERMANENT_IDS

TICKER_NAMES = ("symbol", "ticker", "symbols", "tickers")

_NAMES = (*TICKER_NAMES, "tic", "ric", "isin", "code", "asset", "stock", "instrument", "name")
_OTHER_NAMES = ("identifier", "security", "company", "firm", "fund", "conm", "comnam", "permco", "figi", "wkn")
_ENDINGS = ("id", "code", "name", "symbol", "ticker")
_ISSUE_IDS = ("permno", "gvkey", "iid")  # unlike a ticker, these never pass from one security to another


def is_security(name: str) -> bool:
    """Whether this is a ticker as Bloomberg writes it, such as IBM US Equity."""
    return bool(re.fullmatch(r".+ (Equity|Index|Curncy|Comdty|Govt|Corp|Pfd)", name))


def _holds_labels(table: Table, place: int) -> bool:
    """RIC or CODE may as well be the ticker of a column of prices."""
    return not any(is_number(cell) and not text_of(cell).isdigit() for cell in table.columns[place].cells)


def _has_several(table: Table, place: int) -> bool:
    return len(set(table.columns[place].cells)) > 1


def symbol_columns(table: Table, fields: Mapping[int, str]) -> list[int]:
    """The columns that may name each row's asset, the best first. There are none unless the table is long."""
    named = [k for name in _NAMES for k in fields if fields[k] == name]
    named = [k for k in named if fields[k] in TICKER_NAMES or _holds_labels(table, k)]
    permanent = [k for name in PERMANENT_IDS for k in fields if fields[k] == name]
    issues = [k for k in fields if fields[k] in _ISSUE_IDS]
    has_close = any(field in CLOSES for field in fields.values())
    if named:
        return named + permanent
    if permanent:  # the closes of one security are named after their file
        is_one_security = not any(_has_several(table, k) for k in (permanent[0], *issues))
        return [] if is_one_security and has_close else permanent
    others = [k for k, field in fields.items() if field in _OTHER_NAMES or field.endswith(_ENDINGS)]
    others = [k for k in others if _holds_labels(table, k)]
    dates = table.columns[table.key].cells
    if len(set(dates)) < len(dates):
        return [k for k in others if 1 < len(set(table.columns[k].cells)) <= len(dates) / 2]
    return [k for k in others if not has_close and not _has_several(table, k) and is_number(table.columns[k].cells[0])]


def _identifier(cell: Cell) -> str:
    """The cell's text, without the .0 that a number gains when it is stored as a float."""
    return text_of(cell).removesuffix(".0")


def rows_by_asset(table: Table, fields: Mapping[int, str], symbols: int) -> dict[str, list[int]]:
    """The places of each asset's rows. Securities that share a symbol get their identifiers after it."""
    issues = [table.columns[k].cells for k in fields if fields[k] in _ISSUE_IDS and k != symbols]
    places: dict[str, dict[tuple[str, ...], list[int]]] = {}
    for place, (line, symbol) in enumerate(zip(table.lines, table.columns[symbols].cells, strict=True)):
        if symbol == "":
            table.sheet.refuse(line.number, "the symbol is missing")
        issue = tuple(_identifier(cells[place]) for cells in issues)
        name = _identifier(symbol) if fields[symbols] in PERMANENT_IDS else text_of(symbol)
        places.setdefault(name, {}).setdefault(issue, []).append(place)
    return {
        ".".join([symbol, *issue]) if len(by_issue) > 1 else symbol: rows
        for symbol, by_issue in places.items()
        for issue, rows in by_issue.items()
    }
