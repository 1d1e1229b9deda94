"""A table with a row for each quote, or for a call and a put side by side. Values bear out what the headings say."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...checks import listed
from ..core import Cell, Column, Line, Sheet, Table, decimal_mark, is_figure, table_under, text_of
from ..core.dates import readings
from ..core.numbers import is_missing, is_number, number_in
from ..core.sheets import shown
from .grids import BY_DELTA, is_place
from .headings import CALL, PRICES, PUT, role_and_side, role_of, side_of
from .symbols import assets_of, option_in

QUOTED = ("vol", "bid_vol", "ask_vol", "bid", "ask", *PRICES)  # the roles that a call and a put have each

Places = dict[str, list[int]]  # of columns, by role


def _has_symbols(lines: Sequence[Line]) -> bool:
    return any(option_in(cell) for line in lines for cell in line.cells[:60])


def _is_header(sheet: Sheet, start: int) -> bool:
    line = sheet.lines[start]
    roles = set(map(role_of, line.cells))
    has_both_sides = {CALL, PUT} <= set(map(side_of, line.cells))
    if (roles.isdisjoint(QUOTED) and not has_both_sides) or sum(map(is_figure, line.cells)) >= 2:
        return False
    if not roles.isdisjoint(("strike", "moneyness")) or _has_symbols(sheet.lines[start + 1 : start + 4]):
        return True
    if {"delta", "maturity"} <= roles:
        sheet.refuse(line.number, BY_DELTA)
    return False


def _is_volume(table: Table, place: int) -> bool:
    """A column headed Vol, of whole numbers that stand beside prices and vary as no volatilities do."""
    column = table.column(place)
    if not re.fullmatch(r"((calls?|puts?|c|p) )?vol\.?[0-9]?", column.heading):
        return False
    numbers = [number_in(cell, ".") or 0.0 for cell in column.cells if not is_missing(cell)]
    if any(text_of(cell).endswith("%") or "." in text_of(cell).removesuffix(".0") for cell in column.cells):
        return False
    headings = [table.column(k).heading for k in range(len(table.columns))]
    has_interest = any(re.search(r"open ?int|\boi\b", heading) for heading in headings)
    has_prices = any(role_of(heading) in ("bid", "ask", *PRICES) for heading in headings)
    return has_interest or (has_prices and max(numbers, default=0) > 4 * min(numbers, default=0))


def _role(table: Table, place: int, has_vol_unit: bool) -> str | None:
    column = table.column(place)
    role = role_of(table.name(place))
    filled = [cell for cell in column.cells if not is_missing(cell)]
    sample = filled[:: max(1, len(filled) // 20)]
    if not filled:
        return role if role in ("bid", "ask") else None
    if 2 * sum(option_in(cell) is not None for cell in sample) > len(sample):
        return "symbol"
    if 2 * sum(side_of(cell) != 0 for cell in sample) > len(sample) and role not in ("ticker", "other"):
        return "side"
    if role == "other" and "flag" in column.heading and all(map(side_of, sample)):
        return "side"
    if (
        role == "spot"
        and column.heading == "underlying"
        and not any("." in text_of(c) and is_number(c) for c in sample)
    ):
        return "ticker"
    if role is None and side_of(table.name(place)) and all(map(is_number, sample)):
        return "price"  # under Call and Put
    if role == "vol" and not has_vol_unit and _is_volume(table, place):
        return None
    return role if role in ("ticker", "name") or any(map(is_place, sample)) else None


def _left_side(table: Table, places: Places) -> int:
    """Where the same headings come twice: whether the calls or the puts come first."""
    for line in reversed(table.header[-2:]):
        sides = [side for side in map(side_of, line.cells) if side]
        if len(sides) == 2 and sides[0] != sides[1]:
            return sides[0]
    for place in places["symbol"] + places["side"]:
        cell = table.lines[0].at(place)
        if side := option.side if (option := option_in(cell)) else side_of(cell):
            return side
    prices = next((places[role] for role in ("ask", *PRICES) if len(places[role]) == 2), None)
    if prices and places["strike"]:
        columns = [table.column(k) for k in (places["strike"][0], *prices)]
        strikes, left, right = (column.numbers("a price", decimal_mark(columns)) for column in columns)
        slope = np.nansum(np.sign(np.diff(strikes)) * np.sign(np.diff(left - right)))
        if abs(slope) > len(strikes) / 3:  # a call less its put falls with the strike
            return CALL if slope < 0 else PUT
    table.refuse("some headings come twice; head the columns of the calls and of the puts, as Call IV and Put IV")


def _by_side(table: Table, places: Places) -> dict[int, Places]:
    """The columns of the calls and of the puts if they stand side by side, and otherwise all of them under 0."""
    stated = {k: role_and_side(table.name(k))[1] for role in QUOTED for k in places[role]}
    sides = dict(stated)
    for role in QUOTED:
        plain = [k for k in places[role] if not stated[k]]
        names = {re.sub(r"\.[0-9]$", "", table.name(k)) for k in plain}
        if len(plain) == 2 and len(names) == 1 and table.columns[plain[0]].cells != table.columns[plain[1]].cells:
            sides[plain[0]] = _left_side(table, places)
            sides[plain[1]] = -sides[plain[0]]
    found: dict[int, Places] = {}
    for side in sorted(set(sides.values()) - {0}, reverse=True):
        found[side] = defaultdict(list, places)
        for role in QUOTED:
            found[side][role] = [k for k in places[role] if sides[k] == side] or [
                k for k in places[role] if not sides[k]
            ]
        symbols = [(k, option) for k in places["symbol"] if (option := option_in(table.lines[0].at(k)))]
        found[side]["symbol"] = [k for k, option in symbols if option.side == side] or places["symbol"]
        if len(places["strike"]) == 2 and len(set(map(table.name, places["strike"]))) == 1:
            found[side]["strike"] = sorted(places["strike"], reverse=side != _left_side(table, places))
    return found or {0: places}


def _vol_column(table: Table, places: list[int]) -> int:
    middle = [k for k in places if re.search(r"\b(mid|mark)", table.column(k).heading)]
    if len(middle) == 1:
        return middle[0]
    if any(table.columns[k].cells != table.columns[places[0]].cells for k in places):
        named = listed(shown(table.name(k)) for k in places)
        table.refuse(f"{named} could each hold the volatilities; keep one of them")
    return places[0]


def _one_side(table: Table, places: Places, side: int) -> dict[str, Column]:
    columns = {role: table.column(found[0]) for role, found in places.items() if found}
    rows = table.columns[0].rows

    def derived(cells: list[Cell]) -> Column:
        return Column(table.sheet, [], cells, rows)

    if places["vol"]:
        columns["vol"] = table.column(_vol_column(table, places["vol"]))
    clear = [column for column in map(table.column, places["maturity"]) if column.period or column.is_calendar]
    if clear:
        columns["maturity"] = clear[0]
    spots = {column.heading: column for column in map(table.column, places["spot"])}
    if {"index price", "underlying price"} <= spots.keys():  # Deribit has the index beside each expiry's future
        columns["spot"] = spots["index price"]
        columns["forward"] = spots["underlying price"]
    if "strike" not in columns and "moneyness" in columns:
        columns["strike"] = columns["moneyness"]
    if side:
        columns["side"] = derived([float(side)] * len(rows))
    elif "side" in columns:
        columns["side"] = derived([float(side_of(cell)) for cell in columns["side"].cells])
    is_chain = "side" in columns or "symbol" in columns
    named = places["ticker"] + places["name"] if is_chain else sorted(places["ticker"] + places["name"])
    if "symbol" in columns:
        options = list(map(option_in, columns["symbol"].cells))
        assets = assets_of({option.root for option in options if option})
        columns["root"] = derived([option.root if option else "" for option in options])
        columns["asset"] = derived([assets[option.root] if option else "" for option in options])
        columns.setdefault("maturity", derived([option.expiry if option else "" for option in options]))
        columns.setdefault("strike", derived([option.strike if option else "" for option in options]))
        columns.setdefault("side", derived([float(option.side) if option else 0.0 for option in options]))
        named = [k for k in places["ticker"] if table.column(k).heading in ("ticker", "symbol", "asset", "underlying")]
    if named:
        columns["asset"] = table.column(named[0])
    if "maturity" not in columns and ("date" in columns or not is_chain):
        dates = columns.pop("date", None) or columns.pop("day", None)
        columns |= {"maturity": dates} if dates else {}
    return columns


def _check_one_day(table: Table, column: Column) -> None:
    days = {tuple(readings(cell, True).values()) or cell for cell in set(column.cells) if not is_missing(cell)}
    if len(days) > 1:
        table.refuse(f"{shown(column.names[0])} holds several days; keep the quotes of one")


def long_columns(sheet: Sheet, start: int, has_vol_unit: bool) -> dict[str, Column] | None:
    """The columns under this line by their roles, if it is such a header. Puts beside calls come below them."""
    if not _is_header(sheet, start):
        return None
    roles = list(map(role_of, sheet.lines[start].cells))
    key = next((roles.index(role) for role in ("strike", "moneyness") if role in roles), None)
    if key is None:
        key = next(k for line in sheet.lines[start + 1 :] for k, cell in enumerate(line.cells) if option_in(cell))
    table = table_under(sheet, start, key, lambda cell: is_place(cell) or option_in(cell) is not None)
    if not table.lines:
        return None
    table.note_skipped_numbers()
    places: Places = defaultdict(list)
    for place in range(len(table.columns)):
        places[_role(table, place, has_vol_unit) or "other"].append(place)
    if not any(not table.columns[k].is_empty for role in ("bid", "ask") for k in places[role]):
        places["bid"] = []
        places["ask"] = []
    sides = [_one_side(table, found, side) for side, found in _by_side(table, places).items()]
    if "side" in sides[0]:
        table.check_full_rows()
    if "day" in sides[0]:
        _check_one_day(table, sides[0]["day"])
    if len(sides) == 1:
        return sides[0]
    calls, puts = sides
    return {
        role: replace(calls[role], cells=calls[role].cells + puts[role].cells, rows=calls[role].rows + puts[role].rows)
        for role in calls.keys() & puts.keys()
    }
