"""A grid of volatilities, with maturities down the side and strikes along the top, or the reverse."""

import re

import numpy as np

from ..core import Cell, Column, Sheet, Table, is_figure, table_under, text_of
from ..core.columns import is_time
from ..core.dates import tenor_of
from ..core.numbers import bare, number_in
from ..core.sheets import shown
from .headings import MATURITY, STRIKE, role_of

AT_THE_MONEY = ("atm", "atms")
BY_DELTA = "quotes by delta are not read, since a delta has many conventions; give strikes, as prices or % of the spot"

_DELTA = re.compile(r"(?i)^-?\d{1,2}(\.\d)? ?(d ?[cp]|d? ?(put|call|rr|bf|fly)|delta.*|Δ.*|[cp])$|^(rr|bf) ?\d\d")
_DELTA_TITLE = re.compile(r"(?i)\bdeltas?\b(?! air)")
_FORWARD_TITLE = re.compile(r"(?i)\b(forward|fwd|log)[ -]?moneyness|\bk ?/ ?f\b|\bof (the )?(forward|fwd)\b|\batmf\b")


def is_place(cell: Cell) -> bool:
    """Whether it can be a strike or a maturity."""
    return is_figure(cell) or text_of(cell).lower() in AT_THE_MONEY


def _number(cell: Cell) -> float:
    return number_in(bare(cell), ".") or number_in(bare(cell), ",") or 0.0


def _strikes_run_down(table: Table, side: Column, across: list[Cell]) -> bool:
    """Tenors, dates and % signs settle it, then the corner's first word, then that maturities are the smaller."""
    for is_of_times, test in ((True, is_time), (False, lambda cell: text_of(cell).endswith("%"))):
        if any(map(test, across)) != any(map(test, side.cells)):
            return any(map(test, across)) == is_of_times
    matches = {True: re.search(STRIKE, side.heading), False: re.search(MATURITY, side.heading)}
    words = [(match.start(), is_strike) for is_strike, match in matches.items() if match]
    if len(words) == 1:
        return words[0][1]
    top = list(map(_number, across))
    down = list(map(_number, side.cells))
    if max(top) < min(down) or max(down) < min(top):
        return max(top) < min(down)
    if not words:
        table.refuse("either side of the grid may hold the maturities; head the first column 'maturity'")
    return min(words)[1]


def _check_strikes(table: Table, strikes: Column, has_unit: bool) -> None:
    """Deltas and shares of the forward would pass for shares of the spot."""
    titles = " ".join(text_of(cell) for line in table.header for cell in line.filled)
    places = {_number(cell) for cell in set(strikes.cells)}
    usual_deltas = {0.25, 0.5, 0.75} <= places and max(places) < 1
    usual_deltas = usual_deltas or ({10, 25, 50, 75, 90} <= places and max(places) < 100)
    are_tenors = any(tenor_of(cell) for cell in set(strikes.cells))  # 25D
    if are_tenors or (not has_unit and (_DELTA_TITLE.search(titles) or usual_deltas)):
        table.refuse(BY_DELTA)
    if match := _FORWARD_TITLE.search(titles):
        table.refuse(f"the strikes are headed {match[0]!r}, but forward moneyness is not read; give them as prices")


def grid_columns(sheet: Sheet, start: int, has_unit: bool) -> dict[str, Column] | None:
    """The columns that the grid under this line would have as a long table, by their roles."""
    header = sheet.lines[start]
    if sum(bool(_DELTA.search(text_of(cell))) for cell in header.cells) >= 2:
        sheet.refuse(header.number, BY_DELTA)
    places = [k for k, cell in enumerate(header.cells) if is_place(cell)]
    if len(places) < 2 or not (table := table_under(sheet, start, max(places[0] - 1, 0), is_place)).lines:
        return None
    if any(_DELTA.search(text_of(line.at(0))) for line in (*table.lines, *table.skipped)):
        table.refuse(BY_DELTA)
    others = [k for k in range(len(header.cells)) if k not in places]
    with_figures = [k for k in others if any(map(is_place, table.columns[k].cells))]
    sides = [k for k in with_figures if role_of(header.cells[k]) in ("maturity", "strike", "moneyness")]
    if not (sides := sides or [k for k in with_figures if k < places[0]][-1:]):
        table.refuse("the headings are missing: maturity, strike and vol, or a grid with a free corner")
    for k in with_figures:
        if k > min(sides[0], places[0]) and k != sides[0] and role_of(header.cells[k]) is None:
            table.refuse(f"{shown(header.cells[k])} is no strike or maturity, as the other headings are")
    table = table_under(sheet, start, sides[0], is_place)
    table.note_skipped_numbers()
    side = table.column(sides[0])
    across = [header.cells[k] for k in places]
    each_row = np.arange(len(table.lines)).repeat(len(places))
    down = side.at(each_row)
    top = Column(sheet, side.names, across * len(table.lines), down.rows)
    maturities, strikes = (top, down) if _strikes_run_down(table, side, across) else (down, top)
    _check_strikes(table, strikes, has_unit)
    vols = Column(sheet, [], [line.at(k) for line in table.lines for k in places], down.rows)
    columns = {"maturity": maturities, "strike": strikes, "vol": vols}
    for k in reversed([k for k in others if k not in with_figures]):
        if role_of(header.cells[k]) in ("ticker", "name", "spot") or (not k and not header.cells[0]):
            columns["asset"] = table.column(k).at(each_row)
    return columns
