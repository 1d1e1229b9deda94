"""A sheet with a row for each note, as the tables of a file of trades."""

import datetime
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from .. import checks
from ..errors import InputError
from .core import HEAD, Column, Sheet, Table, decimal_mark, key_of, read_sheets, table_under, text_of, warn_of
from .core.columns import is_time
from .core.numbers import bare, is_missing

_NAMES = ("id", "asset")
_WORDS = ("on", "every", "call_every", "day_count", "watch", "paid", "calendar", "model")
_DATES = ("start", "maturity", "first_call", "called")
_FLAGS = ("memory", "issuer_call", "knocked_in")
_SHARES = ("coupon", "rate", "coupon_barrier", "autocall", "redemption", "knock_in", "strike", "spread", "weight")
_NUMBERS = (*_SHARES, "quantity", "notional", "initial", "missed_coupons", "version")
_OF_NOTE = (
    "on",
    "maturity",
    "start",
    "notional",
    "paid",
    "spread",
    "calendar",
    "knocked_in",
    "missed_coupons",
    "called",
)
_BY_ASSET = ("asset", "initial", "weight")
_KEYS = {key_of(name): name for name in (*_NAMES, *_WORDS, *_DATES, *_FLAGS, *_NUMBERS)}
_KEYS |= {"trade": "id", "tradeid": "id", "underlying": "asset", "couponrate": "rate"}
_ANSWERS = dict.fromkeys(("yes", "y", "true", "1", "x"), True) | dict.fromkeys(("no", "n", "false", "0"), False)

Key = tuple[str, int]  # a column's meaning, and the number of its asset or 0


def _key(heading: Any) -> Key | None:
    name, number = re.fullmatch(r"(.*?)([0-9]{0,4})", key_of(heading)).groups()  # type: ignore[union-attr]
    meaning = _KEYS.get(name)
    if meaning in _BY_ASSET:
        return meaning, int(number or 1)
    return None if meaning is None or number else (meaning, 0)


def _table(sheet: Sheet) -> Table | None:
    for place, line in enumerate(sheet.lines[:HEAD]):
        keys = list(map(_key, line.cells))
        if ("maturity", 0) in keys and ("asset", 1) in keys:
            table = table_under(sheet, place, keys.index(("maturity", 0)), is_time)
            table.check_full_rows()
            for row in table.skipped:
                if row.at(keys.index(("asset", 1))) != "":
                    sheet.refuse(row.number, "it has an asset, but no date as its maturity")
            return table
    return None


def _columns(table: Table) -> dict[Key, Column]:
    """A column that is not known may hold remarks. If it holds figures, it may be a term that would be lost."""
    found: dict[Key, Column] = {}
    for place, column in enumerate(table.columns):
        heading = table.name(place)
        key = _key(heading)
        if key is None and not column.is_empty and not column.is_counter:
            hint = checks.suggestion(heading, _KEYS.values())
            if hint or not column.is_text:
                table.refuse(f"the column {heading!r} is not known{hint}; rename it, or take it out")
            table.sheet.note(f"the column {heading!r} is not known, and was left out")
        elif key in found:
            table.refuse(f"the column {heading!r} is there twice")
        elif key is not None:
            found[key] = column
    if ("id", 0) not in found:
        table.refuse("the column 'id' is missing")
    return found


def _numbers(name: str, column: Column, heading: str, mark: str) -> list[float]:
    """A cell is in percent if it has the sign, or its heading does."""
    numbers = replace(column, cells=list(map(bare, column.cells))).numbers(name, mark).tolist()
    in_percent = ["%" in heading or bare(cell) != cell for cell in column.cells]
    return [round(number / 100, 14) if percent else number for number, percent in zip(numbers, in_percent, strict=True)]


def _filled(name: str, column: Column) -> Column:
    """Without its gaps. NA may be a name, and #N/A is a formula that failed, and no word for "none"."""
    if name in _NAMES:
        return column.at(place for place, cell in enumerate(column.cells) if cell != "")
    for row, cell in zip(column.rows, column.cells, strict=True):
        if text_of(cell).startswith("#"):
            column.sheet.refuse(row, f"{name} is {cell!r}; give a value, or leave the cell empty")
    return column.at(place for place, cell in enumerate(column.cells) if not is_missing(cell))


def _dates(columns: Mapping[Key, Column]) -> dict[Key, dict[int, Any]]:
    """By column and row. They are read together, since one column may settle the order of day and month for all."""
    cells = [cell for column in columns.values() for cell in column.cells]
    rows = [row for column in columns.values() for row in column.rows]
    days = iter(replace(columns["maturity", 0], cells=cells, rows=rows).dates() if cells else ())
    return {key: {row: datetime.date.fromordinal(next(days)) for row in column.rows} for key, column in columns.items()}


def _values(name: str, column: Column, mark: str) -> dict[int, Any]:
    """By row, from a column without gaps."""
    values: list[Any] = list(map(text_of, column.cells))
    if name in _NUMBERS:
        values = _numbers(name, column, column.names[-1], mark)
    elif name in _FLAGS:
        for row, word in zip(column.rows, values, strict=True):
            if word.lower() not in _ANSWERS:
                column.sheet.refuse(row, f"{name} is {word!r}; it must be yes or no")
        values = [_ANSWERS[word.lower()] for word in values]
    elif name in ("on", "watch", "model"):
        values = [re.sub(r"[ _]", "-", word.lower()) for word in values]
    elif name in _WORDS:
        values = [word.upper() for word in values]
    return dict(zip(column.rows, values, strict=True))


def _only(row: Mapping[str, Any], **keys: str) -> dict[str, Any]:
    """Those of the row's cells that are there, each under a contract's key."""
    return {key: row[name] for key, name in keys.items() if name in row}


def _assets(cells: Mapping[Key, Any]) -> dict[str, Any]:
    """The keys `initial` and `weights`."""
    numbers = sorted({number for name, number in cells if name in _BY_ASSET})
    tables: dict[str, Any] = {"initial": {}}
    for number in numbers or [1]:
        for name in ("asset", "initial"):
            if (name, number) not in cells:
                raise InputError(f"{name} {number} is missing")
        asset = cells["asset", number]
        if asset in tables["initial"]:
            raise InputError(f"the asset {asset!r} is there twice")
        tables["initial"][asset] = cells["initial", number]
        if ("weight", number) in cells:
            tables.setdefault("weights", {})[asset] = cells["weight", number]
    return tables


def _contract(cells: Mapping[Key, Any]) -> dict[str, Any]:
    """Without a knock-in, a note with a strike always has its put alive."""
    row = {name: value for (name, _), value in cells.items()}
    contract = {"type": "note", "on": "worst-of", **_assets(cells), **{key: row[key] for key in _OF_NOTE if key in row}}
    parts = {
        "coupons": _only(row, amount="coupon", rate="rate"),
        "calls": _only(row, level="autocall") | ({"by": "issuer"} if row.get("issuer_call") else {}),
        "knock_in": _only(row, level="knock_in"),
    }
    details = {
        "coupons": _only(row, day_count="day_count", barrier="coupon_barrier", memory="memory", paid="paid"),
        "calls": _only(row, redemption="redemption", paid="paid"),
        "knock_in": _only(row, watch="watch"),
    }
    contract |= {name: terms | details[name] for name, terms in parts.items() if terms}
    if "coupons" in contract:
        contract["coupons"]["dates"] = _only(row, every="every")
    elif "coupon_barrier" in row or row.get("memory"):
        raise InputError("coupon_barrier or memory is given, but neither coupon nor rate")
    if "calls" in contract:
        contract["calls"]["dates"] = _only(row, every="every") | _only(row, every="call_every", first="first_call")
    if "knock_in" not in contract and row.get("watch", "maturity") != "maturity":
        raise InputError("watch is given, but knock_in is missing")
    if "strike" in row:
        strike = checks.number("strike", row["strike"], 0.0, 10.0, above=True)
        contract.get("knock_in", contract)["final"] = [[0.0, 0.0], [strike, 1.0], [strike + 1, 1.0]]
    return contract


def _trades(table: Table) -> list[tuple[str, dict[str, Any]]]:
    columns = _columns(table)
    numeric = [column for (name, _), column in columns.items() if name in _NUMBERS]
    mark = decimal_mark(numeric) if numeric and table.lines else "."
    filled = {key: _filled(key[0], column) for key, column in columns.items()}
    values = {key: _values(key[0], column, mark) for key, column in filled.items()}
    values |= _dates({key: column for key, column in filled.items() if key[0] in _DATES})
    trades = []
    for line in table.lines:
        cells = {key: by_row[line.number] for key, by_row in values.items() if line.number in by_row}
        if ("quantity", 0) in columns and ("quantity", 0) not in cells:
            table.sheet.refuse(line.number, "quantity is missing")
        try:
            contract = _contract(cells)
        except InputError as error:
            table.sheet.refuse(line.number, str(error))
        of_trade = {name: cells[name, 0] for name in ("id", "quantity", "model", "version") if (name, 0) in cells}
        trades.append((f"row {line.number}", of_trade | {"contract": contract}))
    return trades


def read_notes(source: Any, date_order: str | None = None, decimal: str | None = None) -> list[tuple[str, Any]]:
    """Where each note stands, and its table. Every sheet of a workbook that has such a header counts."""
    sheets = read_sheets(source, "trades", date_order, decimal)
    tables = [table for table in map(_table, sheets) if table is not None]
    trades = [
        (place if len(tables) == 1 else f"{table.sheet.label}, {place}", trade)
        for table in tables
        for place, trade in _trades(table)
    ]
    if not trades:
        raise InputError(f"{source}: there are no notes under a header with id, asset 1, initial 1 and maturity")
    warn_of(sheets)
    return trades
