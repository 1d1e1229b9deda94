"""Implied volatilities from a table as people save it. What it leaves open is refused, and never guessed.

A long table has a row for each quote. A grid has maturities down the side and strikes along the top, or the reverse.
Either may have a column that names the asset.
"""

import datetime
import os
import re
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

from .. import checks
from ..checks import listed
from ..errors import InputError
from ..text import within_memory
from .amounts import DECIMALS, decimal_mark, is_missing, is_number, number_in
from .curves import QuoteColumn, bare, is_date, read_times, tenor_of
from .dates import DATE_ORDERS
from .sheets import Cell, Line, Sheet, file_sheets, frame_sheet, text_of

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


class _Quote(NamedTuple):
    """The cells of one quote, and its row in the file."""

    row: int
    asset: str
    maturity: Cell
    strike: Cell
    vol: Cell


class _Quotes(NamedTuple):
    """Those of a table, with the headings that may say their units."""

    quotes: list[_Quote]
    of_maturities: str
    of_strikes: str


def _heading(cell: Cell) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text_of(cell)).lower().replace("_", " ")
    return re.sub(r"\b(dte)\b", "days", re.sub(r"\bstrike price\b", "strike", spaced))


def _role(cell: Cell) -> str | None:
    return next((role for role, words in _HEADINGS.items() if re.search(words, _heading(cell))), None)


def _is_time(cell: Cell) -> bool:
    return tenor_of(cell) is not None or (not is_number(cell) and is_date(cell))


def _is_figure(cell: Cell) -> bool:
    return is_number(bare(cell)) or _is_time(cell) or text_of(cell).lower() in _AT_THE_MONEY


def _at(line: Line, place: int | None) -> Cell:
    return "" if place is None or place >= len(line.cells) else line.cells[place]


def _body(sheet: Sheet, start: int) -> list[Line]:
    """The rows under the headings, without a row of units, repeated headings, or notes below."""
    header = sheet.lines[start].cells
    lines = [line for line in sheet.lines[start + 1 :] if line.cells != header and any(map(_is_figure, line.cells))]
    while lines and sum(cell != "" for cell in lines[-1].cells) == 1:
        lines.pop()
    for line in lines:
        if any(cell != "" for cell in line.cells[len(header) :]):
            sheet.refuse(line.number, "it has more cells than there are headings; is a decimal comma not quoted?")
    return lines


def _long(sheet: Sheet, start: int) -> _Quotes | None:
    header, places = sheet.lines[start], {}
    roles = list(map(_role, header.cells))
    if "maturity" not in roles:
        roles = ["maturity" if role == "date" else role for role in roles]
    if not {"maturity", "strike", "vol"} <= set(roles):
        return None
    for role in ("maturity", "strike", "vol", "asset"):
        own = [place for place, found in enumerate(roles) if found == role]
        if len(own) > 1 and role == "vol":
            named = listed(repr(text_of(header.cells[place])) for place in own)
            sheet.refuse(header.number, f"{named} could each hold the volatilities; keep one of them")
        places[role] = own[0] if own else None
    lines = _body(sheet, start)
    for place in (place for place, role in enumerate(roles) if role == "date"):
        if len({_at(line, place) for line in lines} - {""}) > 1:
            sheet.refuse(header.number, f"{text_of(header.cells[place])!r} holds several days; keep the quotes of one")
    quotes = [
        _Quote(
            line.number,
            text_of(_at(line, places["asset"])),
            *(_at(line, places[role]) for role in ("maturity", "strike", "vol")),
        )
        for line in lines
    ]
    return _Quotes(quotes, *(_heading(_at(header, places[role])) for role in ("maturity", "strike")))


def _strikes_run_down(sheet: Sheet, header: Line, corner: str, across: list[Cell], down: list[Cell]) -> bool:
    """Tenors, dates and % signs settle it, then the corner's first word, then that maturities are the smaller."""
    for is_of_times, test in ((True, _is_time), (False, lambda cell: text_of(cell).endswith("%"))):
        if any(map(test, across)) != any(map(test, down)):
            return any(map(test, across)) == is_of_times
    words = [(found.start(), role) for role in ("strike", "maturity") if (found := re.search(_HEADINGS[role], corner))]
    if len(words) == 1:
        return words[0][1] == "strike"
    sizes = [[number_in(cell, ".") or number_in(cell, ",") or 0.0 for cell in cells] for cells in (across, down)]
    if max(sizes[0]) < min(sizes[1]) or max(sizes[1]) < min(sizes[0]):
        return max(sizes[0]) < min(sizes[1])
    if not words:
        sheet.refuse(header.number, "either side of the grid may hold the maturities; head the first column 'maturity'")
    return min(words)[1] == "strike"


def _grid(sheet: Sheet, start: int) -> _Quotes | None:
    header = sheet.lines[start]
    columns = [place for place, cell in enumerate(header.cells) if _is_figure(cell)]
    if len(columns) < 2 or not (lines := _body(sheet, start)):
        return None
    others = [place for place in range(len(header.cells)) if place not in columns]
    with_figures = [place for place in others if any(_is_figure(_at(line, place)) for line in lines)]
    sides = [place for place in with_figures if _role(header.cells[place]) in ("maturity", "strike")]
    if not (sides := sides or [place for place in with_figures if place < columns[0]][-1:]):
        sheet.refuse(header.number, "the headings are missing: maturity, strike and vol, or a grid with a free corner")
    for place in with_figures:
        if place > columns[0] and _role(cell := header.cells[place]) is None:
            sheet.refuse(header.number, f"{text_of(cell)[:60]!r} is no strike or maturity, as the other headings are")
    texts = [place for place in others if place not in with_figures]
    named = [place for place in texts if _role(header.cells[place]) == "asset" or (not place and not header.cells[0])]
    corner, across = _heading(header.cells[sides[0]]), [header.cells[place] for place in columns]
    is_turned = _strikes_run_down(sheet, header, corner, across, [_at(line, sides[0]) for line in lines])
    quotes = []
    for line in lines:
        asset = text_of(_at(line, named[0] if named else None))
        for place in columns:
            maturity, strike = (_at(line, sides[0]), header.cells[place])[:: -1 if is_turned else 1]
            quotes.append(_Quote(line.number, asset, maturity, strike, _at(line, place)))
    return _Quotes(quotes, corner, corner)


def _table(sheet: Sheet) -> _Quotes:
    for start in range(len(sheet.lines)):
        if (table := _long(sheet, start) or _grid(sheet, start)) is not None:
            if not all(is_missing(quote.vol) for quote in table.quotes):
                return table
            break
    raise InputError(
        f"{sheet.label}: no quotes found; it needs columns headed maturity, strike and vol, or a grid of maturities "
        "by strikes"
    )


def _sheets(source: Any) -> list[Sheet]:
    if isinstance(source, str | os.PathLike):
        return file_sheets(Path(source))
    if not hasattr(source, "reset_index"):
        checks.refuse("quotes", source, "the path of a CSV or .xlsx file, or a pandas DataFrame")
    table = source.to_frame("vol") if source.ndim == 1 else source
    if table.columns.nlevels > 1:  # as a pivot leaves them
        table = table.droplevel(
            [k for k in range(table.columns.nlevels - 1) if len(table.columns.unique(k)) == 1], axis=1
        )
    has_figures = sum(_is_figure(str(label)) for label in table.columns)
    if table.index.nlevels == 1 and table.index.name is None and has_figures == len(table.columns):
        table = table.rename_axis(
            {"strike": "maturity", "maturity": "strike"}.get(_role(str(table.columns.name)) or "", "")
        )
    return [frame_sheet(table.rename(columns=str), "the table")]


def _numbers(sheet: Sheet, rows: list[int], cells: Sequence[Cell], mark: str, what: str) -> tuple[list[float], bool]:
    """Positive numbers, and whether they have % signs."""
    numbers, has_signs = [], any(text_of(cell).endswith("%") for cell in cells)
    for row, cell in zip(rows, cells, strict=True):
        if (number := number_in(bare(cell), mark)) is None or not number > 0:
            sheet.refuse(row, f"{text_of(cell)[:60]!r} is not {what} above 0, with the decimal mark {mark!r}")
        if has_signs and not text_of(cell).endswith("%"):
            sheet.refuse(row, f"{number:g} has no % sign, as others of its kind do")
        numbers.append(number)
    return numbers, has_signs


def _vols(sheet: Sheet, rows: list[int], table: _Quotes, mark: str, unit: str | None) -> list[float]:
    numbers, has_signs = _numbers(sheet, rows, [quote.vol for quote in table.quotes], mark, "a volatility")
    middle = sorted(numbers)[len(numbers) // 2]
    if has_signs and unit == "fraction":
        raise InputError(f"{sheet.label}: vol_unit is 'fraction', but the volatilities have % signs")
    if unit is None and (has_signs or middle > _SURELY_PERCENT):
        unit = "percent"
    elif unit is None and middle > _SURELY_FRACTIONS:
        raise InputError(
            f"{sheet.label}: the volatilities lie around {middle:g}, which may be {middle:.0%} or {middle:g}%; set "
            "vol_unit to 'fraction' or 'percent'"
        )
    for row, number in zip(rows, numbers, strict=True):
        if not 1 / 20 < number / middle < 20:
            sheet.refuse(
                row, f"the volatility is {number:g}, and the others lie around {middle:g}; is its unit theirs?"
            )
    return [number / VOL_UNITS[unit or "fraction"] for number in numbers]


def _strikes(
    sheet: Sheet, rows: list[int], table: _Quotes, mark: str, unit: str | None
) -> tuple[list[float], str | None]:
    """With their unit, or None where only the spot can settle it."""
    if re.search(_NOT_OF_THE_SPOT, table.of_strikes):
        raise InputError(
            f"{sheet.label}: the strikes are headed {table.of_strikes!r}; they must be prices or of the spot"
        )
    cells = [quote.strike for quote in table.quotes]
    is_atm = [text_of(cell).lower() in _AT_THE_MONEY for cell in cells]
    other = next((cell for cell, atm in zip(cells, is_atm, strict=True) if not atm), "100%")
    cells = [other if atm else cell for cell, atm in zip(cells, is_atm, strict=True)]
    numbers, has_signs = _numbers(sheet, rows, cells, mark, "a strike")
    if has_signs and unit not in (None, "percent"):
        raise InputError(f"{sheet.label}: strike_unit is {unit!r}, but the strikes have % signs")
    if unit is None and (has_signs or re.search(_RELATIVE, table.of_strikes)):
        unit = "percent" if has_signs or sorted(numbers)[len(numbers) // 2] > 10 else "fraction"
    if any(is_atm) and unit in (None, "price"):
        sheet.refuse(rows[is_atm.index(True)], "ATM needs strikes in percent of the spot; write them as 90%")
    at_spot = 100.0 if unit == "percent" else 1.0
    return [at_spot if atm else number for number, atm in zip(numbers, is_atm, strict=True)], unit


def _by_asset(quotes: list[_Quote], name: str) -> dict[str, list[_Quote]]:
    """Without holes. A name may stand once for several rows, and its case or a last full stop makes no other asset."""
    spellings: dict[str, str] = {}
    found: dict[str, list[_Quote]] = {}
    for quote in quotes:
        if quote.asset:
            name = spellings.setdefault(quote.asset.casefold().rstrip("."), quote.asset)
        if not is_missing(quote.vol):
            found.setdefault(name, []).append(quote)
    return found


def read_quotes(
    source: Any, asset: str | None, strike_unit: str | None, vol_unit: str | None, date_order: str | None,
    decimal: str | None,
) -> dict[str, dict[str, Any]]:  # fmt: skip
    """The arguments of a `Smile` for each asset by name, in the order of the maturities. See `Smile.from_quotes`."""
    for field, value, options in (
        ("strike_unit", strike_unit, STRIKE_UNITS),
        ("vol_unit", vol_unit, VOL_UNITS),
        ("date_order", date_order, DATE_ORDERS),
        ("decimal", decimal, DECIMALS),
    ):
        if value is not None:
            checks.choice(field, value, options)
    with within_memory("quotes"):
        sheets = _sheets(source)
    found: dict[str, dict[str, Any]] = {}
    for sheet in sheets:
        table = _table(sheet)
        for name, quotes in _by_asset(table.quotes, sheet.stem).items():
            if name in found:
                raise InputError(f"{sheet.label}: {name} has quotes on another sheet too")
            found[name] = _of_asset(sheet, table._replace(quotes=quotes), strike_unit, vol_unit, date_order, decimal)
    return found if asset is None else {asset: found[checks.choice("asset", asset, found)]}


def _of_asset(
    sheet: Sheet, table: _Quotes, strike_unit: str | None, vol_unit: str | None, date_order: str | None,
    decimal: str | None,
) -> dict[str, Any]:  # fmt: skip
    rows = [quote.row for quote in table.quotes]
    mark = decimal or decimal_mark(sheet, rows[0], [(rows, [bare(quote.vol) for quote in table.quotes])])
    column = QuoteColumn([table.of_maturities], [quote.maturity for quote in table.quotes])
    times = read_times(sheet, rows, column, mark, date_order)
    strikes, strike_unit = _strikes(sheet, rows, table, mark, strike_unit)
    quotes = sorted(zip(times, strikes, rows, _vols(sheet, rows, table, mark, vol_unit), strict=True))
    for time, _, row, _ in quotes:
        if not isinstance(time, datetime.date) and not 0 <= time <= 100:
            sheet.refuse(row, f"the maturity is {time:g} years; if it is in days, say so in the heading")
    for (*place, first_row, first), (*other, row, vol) in pairwise(quotes):
        if place == other and abs(vol / first - 1) > _SAME_QUOTE:
            sheet.refuse(row, f"its maturity and strike are those of row {first_row}; is it of another asset or day?")
    maturities, strikes, _, vols = map(list, zip(*quotes, strict=True))
    return {"maturities": maturities, "strikes": strikes, "vols": vols, "strike_unit": strike_unit}
