"""Implied volatilities from a table as people save it. What it leaves open is refused, and never guessed.

A long table has a row for each quote. A grid has maturities down the side and strikes along the top, or the reverse.
Either may have a column that names the asset.
"""

import datetime
import re
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from ..checks import Floats, listed
from ..errors import InputError
from .core import Cell, Column, Sheet, Table, decimal_mark, heading_of, is_figure, read_sheets, table_under, text_of
from .core.columns import is_time
from .core.numbers import is_missing, number_in
from .core.sheets import shown, warn_of

STRIKE_UNITS = ("price", "percent", "fraction")
VOL_UNITS = {"fraction": 1.0, "percent": 100.0}  # what a value is divided by

# The first pattern that a heading matches says what its column holds.
_HEADINGS = {
    "other": r"\b(bid|ask|offer|delta|vega|volume|open|spot|forward|price)\b(?!.*\b(strike|moneyness))",
    "vol": r"\b(i?vols?|ivs?|volatilit\w*|sigma|impl?\w*vol\w*|midvol)\b",
    "strike": r"strikes?|moneyness|^k\b",
    "maturity": r"matur|expir|tenor|\b(term|ttm|tte|dte|times?|t|years?|yrs?|months?|weeks?|days?)\b",
    "asset": r"\b(asset|ticker|symbol|underlying|name|index|ric|instrument)\b",
    "date": r"\bdate\b",
}
_RELATIVE = r"%|per ?cent|pct|moneyness|relative|\bk ?/ ?s\b"
_NOT_OF_THE_SPOT = r"\b(log|ln|delta|fwd|forward)\b|k ?/ ?f\b"
_AT_THE_MONEY = ("atm", "atms")
_SAME_QUOTE = 0.05  # how far the volatilities of a call and a put may differ, relatively
_SURELY_FRACTIONS, _SURELY_PERCENT = 1.0, 3.0  # bounds on the middle volatility; between them it could be either


class _Quotes(NamedTuple):
    """The columns of a long table, or those that a grid would have as one."""

    maturities: Column
    strikes: Column
    vols: Column
    assets: Column


def _role(cell: Cell) -> str | None:
    heading = heading_of(cell).replace("strike price", "strike")
    return next((role for role, words in _HEADINGS.items() if re.search(words, heading)), None)


def _is_figure(cell: Cell) -> bool:
    return is_figure(cell) or text_of(cell).lower() in _AT_THE_MONEY


def _named(table: Table, place: int | None) -> Column:
    """A column under its name alone, or an empty one."""
    rows = table.columns[0].rows
    if place is None:
        return Column(table.sheet, [], [""] * len(rows), rows)
    return Column(table.sheet, [table.name(place)], table.columns[place].cells, rows)


def _long(sheet: Sheet, start: int) -> _Quotes | None:
    roles = list(map(_role, sheet.lines[start].cells))
    if "maturity" not in roles:
        roles = ["maturity" if role == "date" else role for role in roles]
    if not {"maturity", "strike", "vol"} <= set(roles):
        return None
    table = table_under(sheet, start, roles.index("strike"), _is_figure)
    table.note_skipped_numbers()
    if roles.count("vol") > 1:
        named = listed(shown(table.name(k)) for k, role in enumerate(roles) if role == "vol")
        table.refuse(f"{named} could each hold the volatilities; keep one of them")
    for place, role in enumerate(roles):
        if role == "date" and len(set(table.columns[place].cells) - {""}) > 1:
            table.refuse(f"{shown(table.name(place))} holds several days; keep the quotes of one")
    wanted = ("maturity", "strike", "vol", "asset")
    return _Quotes(*(_named(table, roles.index(role) if role in roles else None) for role in wanted))


def _strikes_run_down(table: Table, side: Column, across: list[Cell]) -> bool:
    """Tenors, dates and % signs settle it, then the corner's first word, then that maturities are the smaller."""
    for is_of_times, test in ((True, is_time), (False, lambda cell: text_of(cell).endswith("%"))):
        if any(map(test, across)) != any(map(test, side.cells)):
            return any(map(test, across)) == is_of_times
    matches = {role: re.search(_HEADINGS[role], side.heading) for role in ("strike", "maturity")}
    words = [(match.start(), role) for role, match in matches.items() if match]
    if len(words) == 1:
        return words[0][1] == "strike"
    top, down = ([number_in(cell, ".") or number_in(cell, ",") or 0.0 for cell in row] for row in (across, side.cells))
    if max(top) < min(down) or max(down) < min(top):
        return max(top) < min(down)
    if not words:
        table.refuse("either side of the grid may hold the maturities; head the first column 'maturity'")
    return min(words)[1] == "strike"


def _grid(sheet: Sheet, start: int) -> _Quotes | None:
    header = sheet.lines[start]
    places = [k for k, cell in enumerate(header.cells) if _is_figure(cell)]
    if len(places) < 2 or not (table := table_under(sheet, start, max(places[0] - 1, 0), _is_figure)).lines:
        return None
    table.note_skipped_numbers()
    others = [k for k in range(len(header.cells)) if k not in places]
    with_figures = [k for k in others if any(map(_is_figure, table.columns[k].cells))]
    sides = [k for k in with_figures if _role(header.cells[k]) in ("maturity", "strike")]
    if not (sides := sides or [k for k in with_figures if k < places[0]][-1:]):
        table.refuse("the headings are missing: maturity, strike and vol, or a grid with a free corner")
    for k in with_figures:
        if k > places[0] and _role(header.cells[k]) is None:
            table.refuse(f"{shown(header.cells[k])} is no strike or maturity, as the other headings are")
    texts = [k for k in others if k not in with_figures]
    named = [k for k in texts if _role(header.cells[k]) == "asset" or (not k and not header.cells[0])]
    side = _named(table, sides[0])
    across = [header.cells[k] for k in places]
    each_row = np.arange(len(table.lines)).repeat(len(places))
    down = side.at(each_row)
    top = Column(sheet, side.names, across * len(table.lines), down.rows)
    vols = Column(sheet, [], [line.at(k) for line in table.lines for k in places], down.rows)
    assets = _named(table, named[0] if named else None).at(each_row)
    if _strikes_run_down(table, side, across):
        return _Quotes(top, down, vols, assets)
    return _Quotes(down, top, vols, assets)


def _find_quotes(sheet: Sheet) -> _Quotes:
    for start in range(len(sheet.lines)):
        if (quotes := _long(sheet, start) or _grid(sheet, start)) is not None:
            if not quotes.vols.is_empty:
                return quotes
            break
    raise InputError(
        f"{sheet.label}: no quotes found; it needs columns headed maturity, strike and vol, or a grid of maturities "
        "by strikes"
    )


def _with_named_index(source: Any) -> Any:
    """A pandas grid keeps its index, even one of whole numbers."""
    if not hasattr(source, "reset_index"):
        return source
    table = source.to_frame("vol") if source.ndim == 1 else source
    if table.columns.nlevels > 1:  # as a pivot leaves them
        idle = [k for k in range(table.columns.nlevels - 1) if len(table.columns.unique(k)) == 1]
        table = table.droplevel(idle, axis=1)
    if table.index.nlevels == 1 and table.index.name is None and all(_is_figure(str(name)) for name in table.columns):
        other_side = {"strike": "maturity", "maturity": "strike"}
        table = table.rename_axis(other_side.get(_role(str(table.columns.name)) or "", ""))
    return table.rename(columns=str)


def _positive(column: Column, what: str, mark: str) -> Floats:
    numbers = column.numbers(what, mark)
    for k in np.flatnonzero(~(numbers > 0)):
        column.sheet.refuse(column.rows[k], f"{what} is {shown(column.cells[k])}; it must be above 0")
    return numbers


def _vols(column: Column, mark: str, unit: str | None) -> Floats:
    sheet = column.sheet
    column, has_signs = column.without_percent_signs()
    numbers = _positive(column, "the volatility", mark)
    middle = np.sort(numbers)[len(numbers) // 2]
    if has_signs and unit == "fraction":
        raise InputError(f"{sheet.label}: vol_unit is 'fraction', but the volatilities have % signs")
    if unit is None and (has_signs or middle > _SURELY_PERCENT):
        unit = "percent"
    elif unit is None and middle > _SURELY_FRACTIONS:
        raise InputError(
            f"{sheet.label}: the volatilities lie around {middle:g}, which may be {middle:.0%} or {middle:g}%; set "
            "vol_unit to 'fraction' or 'percent'"
        )
    for k in np.flatnonzero((numbers < middle / 20) | (numbers > 20 * middle)):
        cause = f"the volatility is {numbers[k]:g}, and the others lie around {middle:g}; is its unit theirs?"
        sheet.refuse(column.rows[k], cause)
    return numbers / VOL_UNITS[unit or "fraction"]


def _strikes(column: Column, mark: str, unit: str | None) -> tuple[Floats, str | None]:
    """With their unit, or None where only the spot can settle it."""
    sheet = column.sheet
    if re.search(_NOT_OF_THE_SPOT, column.heading):
        raise InputError(f"{sheet.label}: the strikes are headed {column.heading!r}; give prices, or % of the spot")
    is_atm = np.array([text_of(cell).lower() in _AT_THE_MONEY for cell in column.cells])
    others, has_signs = column.at(np.flatnonzero(~is_atm)).without_percent_signs()
    numbers = _positive(others, "the strike", mark)
    if has_signs and unit not in (None, "percent"):
        raise InputError(f"{sheet.label}: strike_unit is {unit!r}, but the strikes have % signs")
    if unit is None and (has_signs or is_atm.all()):
        unit = "percent"
    elif unit is None and re.search(_RELATIVE, column.heading):
        unit = "percent" if np.median(numbers) > 10 else "fraction"
    if is_atm.any() and unit in (None, "price"):
        sheet.refuse(column.rows[is_atm.argmax()], "ATM needs strikes in percent of the spot; write them as 90%")
    strikes = np.full(len(is_atm), 100.0 if unit == "percent" else 1.0)
    strikes[~is_atm] = numbers
    return strikes, unit


def _by_asset(quotes: _Quotes, name: str) -> dict[str, _Quotes]:
    """Without holes. A name may stand once for several rows, and its case or a last full stop makes no other asset."""
    spellings: dict[str, str] = {}
    places: dict[str, list[int]] = {}
    for place, (asset, vol) in enumerate(zip(map(text_of, quotes.assets.cells), quotes.vols.cells, strict=True)):
        if asset:
            name = spellings.setdefault(asset.casefold().rstrip("."), asset)
        if not is_missing(vol):
            places.setdefault(name, []).append(place)
    return {name: _Quotes(*(column.at(kept) for column in quotes)) for name, kept in places.items()}


def read_quotes(
    source: Any, asset: str | None, strike_unit: str | None, vol_unit: str | None, date_order: str | None,
    decimal: str | None,
) -> dict[str, dict[str, Any]]:  # fmt: skip
    """The arguments of a `Smile` for each asset by name, in the order of the maturities. See `Smile.from_quotes`."""
    for field, value, options in (("strike_unit", strike_unit, STRIKE_UNITS), ("vol_unit", vol_unit, VOL_UNITS)):
        if value is not None:
            checks.choice(field, value, options)
    sheets = read_sheets(_with_named_index(source), "quotes", date_order, decimal)
    found: dict[str, dict[str, Any]] = {}
    for sheet in sheets:
        for name, quotes in _by_asset(_find_quotes(sheet), sheet.stem).items():
            if name in found:
                raise InputError(f"{sheet.label}: {name} has quotes on another sheet too")
            found[name] = _of_asset(sheet, quotes, strike_unit, vol_unit)
    warn_of(sheets)
    return found if asset is None else {asset: found[checks.choice("asset", asset, found)]}


def _of_asset(sheet: Sheet, table: _Quotes, strike_unit: str | None, vol_unit: str | None) -> dict[str, Any]:
    mark = decimal_mark([table.vols.without_percent_signs()[0]])
    times = table.maturities.times(mark)
    strikes, strike_unit = _strikes(table.strikes, mark, strike_unit)
    quotes = sorted(zip(times, strikes, table.vols.rows, _vols(table.vols, mark, vol_unit), strict=True))
    for time, _, row, _ in quotes:
        if not isinstance(time, datetime.date) and not 0 <= time <= 100:
            sheet.refuse(row, f"the maturity is {time:g} years; if it is in days, say so in the heading")
    for (*place, first_row, first), (*other, row, vol) in pairwise(quotes):
        if place == other and abs(vol / first - 1) > _SAME_QUOTE:
            sheet.refuse(row, f"its maturity and strike are those of row {first_row}; is it of another asset or day?")
    maturities, sorted_strikes, _, vols = map(list, zip(*quotes, strict=True))
    return {"maturities": maturities, "strikes": sorted_strikes, "vols": vols, "strike_unit": strike_unit}
