"""Where a sheet's table of prices lies: its column of dates and its first row."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from ...checks import listed
from ...errors import InputError
from ..core import HEAD, Cell, Line, Sheet, Table, key_of, table_under, text_of
from ..core.dates import is_date, is_date_name, is_time_of_day, readings, refuse_date, unix_days
from ..core.numbers import is_number

_CLOCK_NAME = re.compile(r"time|date|unix|epoch|^ts?$")
_SAMPLE = 40


class NoTable(InputError):
    """A sheet without a column of dates."""


def _may_be_date(cell: Cell) -> bool:
    return bool(readings(cell, True))


def _holds_unix_times(lines: Sequence[Line], place: int) -> bool:
    """Volumes can be as large as Unix times, but have no name like open_time and are not whole days apart."""
    cells = [line.at(place) for line in lines]
    times = [days for days in map(unix_days, cells) if days is not None]
    if any(_CLOCK_NAME.search(key_of(cell)) for cell in cells[:HEAD]):
        return 2 * len(times) > sum(map(is_number, cells))
    gaps = [after - before for before, after in pairwise(sorted(set(times)))]
    whole = [gap for gap in gaps if 0.5 < gap < 35 and abs(gap - round(gap)) < 0.05]  # summer time moves an hour
    return len(whole) >= 2 and len(whole) >= 0.8 * len(gaps)


def _unix_columns(sheet: Sheet) -> set[int]:
    middle = sheet.lines[len(sheet.lines) // 2 :][:3]
    large = {k for line in middle for k, cell in enumerate(line.cells) if unix_days(cell) is not None}
    return {k for k in large if _holds_unix_times(sheet.lines, k)}


def _date_columns(sheet: Sheet) -> list[int]:
    """The columns that hold mostly dates, the likeliest first."""
    sample = sheet.lines[:: max(1, len(sheet.lines) // _SAMPLE)]
    named = {k for line in sheet.lines[:HEAD] for k, cell in enumerate(line.cells) if is_date_name(cell)}
    unix = _unix_columns(sheet)
    counts = Counter(
        k
        for line in sample
        for k, cell in enumerate(line.cells)
        if is_date(cell) or ((k in named or k in unix) and _may_be_date(cell))
    )
    if not counts:
        if named and len(sheet.lines) > 1:
            middle = sheet.lines[len(sheet.lines) // 2]
            refuse_date(sheet, middle.number, middle.at(min(named)))
        cause = "the table is empty" if not sheet.lines else "no rows with dates were found"
        raise NoTable(f"{sheet.label}: {cause}; it needs a header, then rows with a date such as 2024-01-31 and prices")
    columns = [k for k, count in counts.items() if 2 * count > max(counts.values())]
    return sorted(columns, key=lambda k: (k not in named, k in unix, k))


def _first_row(sheet: Sheet, column: int) -> int:
    """A title may hold a date too, but no number beside it. Rows whose date is misspelt belong to the data."""

    def has_number(line: Line) -> bool:
        return any(is_number(cell) for k, cell in enumerate(line.cells) if k != column)

    def is_data(line: Line) -> bool:
        fractions = any(is_number(cell) and not text_of(cell).isdigit() for cell in line.cells)
        misspelt = bool(re.search("[0-9]{2}", text_of(line.at(column)))) and has_number(line)
        return _may_be_date(line.at(column)) or fractions or misspelt

    dated = (k for k, line in enumerate(sheet.lines) if _may_be_date(line.at(column)) and has_number(line))
    if (first := next(dated, None)) is None:
        raise NoTable(f"{sheet.label}: no row has both a date and a number")
    while first and is_data(sheet.lines[first - 1]):
        first -= 1
    if not first:
        sheet.refuse(sheet.lines[0].number, "the header is missing; the row above the prices must name the columns")
    return first


def _without_live_rows(sheet: Sheet, first: int, column: int) -> Sheet:
    """A live quote stands at either end, with a time of day for its date."""
    dated = [line.number for line in sheet.lines[first:] if _may_be_date(line.at(column))]
    ends = (line for line in sheet.lines[first:] if not dated[0] <= line.number <= dated[-1])
    if not (live := {line.number for line in ends if is_time_of_day(line.at(column))}):
        return sheet
    rows = listed(sorted(live))
    sheet.note(f"skipped live rows, which have a time of day for a date: {rows}; to price at such quotes, set spots")
    return replace(sheet, lines=[line for line in sheet.lines if line.number not in live])


def find_body(sheet: Sheet) -> tuple[Table, list[int]]:
    """The table, whose key is its column of dates, and the places of any further such columns."""
    column, *others = _date_columns(sheet)
    first = _first_row(sheet, column)
    table = table_under(_without_live_rows(sheet, first, column), first - 1, column, _may_be_date)
    if table.skipped:
        sheet.note(f"skipped rows without a date: {listed(line.number for line in table.skipped)}")
    if not table.lines:
        raise NoTable(f"{sheet.label}: no row has both a date and a number")
    for line in table.lines:
        if not _may_be_date(line.at(column)):
            refuse_date(sheet, line.number, line.at(column))
    table.check_full_rows()
    return table, [k for k in others if any(_may_be_date(line.at(k)) for line in table.lines)]  # not just in titles
