"""Where a sheet's table lies: its header, its column of dates and its rows."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, zip_longest

from ..checks import listed
from ..errors import InputError
from .amounts import is_missing, is_number
from .dates import is_time_of_day, readings, unix_days
from .sheets import Cell, Line, Sheet, check_cells, text_of

_DATE_NAMES = {"date", "dates", "datetime", "timestamp", "day", "tradedate", "datum", "data", "fecha", "dtyyyymmdd"}
_DATE_NAMES |= {"datadate", "caldt", "dlycaldt", "mthcaldt", "trddt", "pricedate"}  # research databases
_CLOCK_NAME = re.compile(r"time|date|unix|epoch|^ts?$")
_TOTALS = {"total", "totals", "sum", "average", "mean"}
_SAMPLE = 40
HEAD = 40  # rows, among which the header is sought


class NoTable(InputError):
    """A sheet without a column of dates."""


def key_of(name: Cell) -> str:
    """A column's name without case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", text_of(name).casefold())


def is_date_name(name: Cell) -> bool:
    """Whether a column of this name holds dates."""
    return key_of(name) in _DATE_NAMES


def cell_at(line: Line, column: int) -> Cell:
    """The cell, or an empty one past the row's end."""
    return line.cells[column] if column < len(line.cells) else ""


def _filled(line: Line) -> list[Cell]:
    return [cell for cell in line.cells if cell != ""]


def is_date(cell: Cell) -> bool:
    """Whether the cell is a date whatever its column's name. Of bare numbers, only those like 20210511 are."""
    text = text_of(cell)
    if text.replace(".", "", 1).isdigit():
        return len(text) == 8 and text.isdigit() and text.startswith(("19", "20")) and bool(readings(cell, True))
    return bool(readings(cell))


@dataclass(frozen=True)
class Body:
    """`header` holds the rows above the data, titles included. `other_dates` are further columns of dates."""

    header: list[Line]
    lines: list[Line]
    date_column: int
    other_dates: list[int]

    @cached_property
    def _columns(self) -> list[list[Cell]]:
        return list(map(list, zip_longest(*(line.cells for line in self.lines), fillvalue="")))

    def column(self, place: int) -> list[Cell]:
        """The cells of one column."""
        return self._columns[place] if place < len(self._columns) else [""] * len(self.lines)


def _holds_unix_times(lines: Sequence[Line], place: int) -> bool:
    """Volumes can be as large as Unix times, but have no name like open_time and are not whole days apart."""
    cells = [cell_at(line, place) for line in lines]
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
        if is_date(cell) or ((k in named or k in unix) and readings(cell, True))
    )
    if not counts:
        for line in sheet.lines[len(sheet.lines) // 2 :] if named and len(sheet.lines) > 1 else ():
            cell = text_of(cell_at(line, min(named)))
            sheet.refuse(line.number, f"{cell[:60]!r} is not a date; write dates like 2024-01-31")
        cause = "the table is empty" if not sheet.lines else "no rows with dates were found"
        raise NoTable(f"{sheet.label}: {cause}; it needs a header, then rows with a date such as 2024-01-31 and prices")
    columns = [k for k, count in counts.items() if 2 * count > max(counts.values())]
    return sorted(columns, key=lambda k: (k not in named, k in unix, k))


def _first_row(sheet: Sheet, column: int) -> int:
    """A title may hold a date too, but no number beside it. Rows whose date is misspelt belong to the data."""

    def has_number(line: Line) -> bool:
        return any(is_number(cell) for k, cell in enumerate(line.cells) if k != column)

    def is_data(line: Line) -> bool:
        date = cell_at(line, column)
        fractions = any(is_number(cell) and not text_of(cell).isdigit() for cell in line.cells)
        misspelt = bool(re.search("[0-9]{2}", text_of(date))) and has_number(line)
        return bool(readings(date, True)) or fractions or misspelt

    dated = (k for k, line in enumerate(sheet.lines) if readings(cell_at(line, column), True) and has_number(line))
    if (first := next(dated, None)) is None:
        raise NoTable(f"{sheet.label}: no row has both a date and a number")
    while first and is_data(sheet.lines[first - 1]):
        first -= 1
    if not first:
        sheet.refuse(sheet.lines[0].number, "the header is missing; the row above the prices must name the columns")
    return first


def _is_remark(cells: Sequence[Cell]) -> bool:
    return text_of(cells[0]).startswith("# ") or (len(cells) == 1 and not is_number(cells[0]))


def _data_lines(sheet: Sheet, first: int, column: int, notes: list[str]) -> list[Line]:
    """Without remarks, repeats of the header, the labelled rows of a footer, and live quotes at either end."""
    dated = [k for k, line in enumerate(sheet.lines[first:], first) if readings(cell_at(line, column), True)]
    earliest, last = dated[0], dated[-1]
    headers, lines, remarks = [line.cells for line in sheet.lines[max(0, first - 3) : first]], [], []
    live = []
    for place, line in enumerate(sheet.lines[first:], first):
        date, filled = cell_at(line, column), _filled(line)
        if not earliest <= place <= last and is_time_of_day(date):
            live.append(line.number)
        elif readings(date, True) or re.match("[0-9]", text_of(date)):
            lines.append(line)
        elif line.cells in headers or all(map(is_missing, filled)):
            continue
        elif _is_remark(filled) or (place > last and (not is_missing(date) or key_of(filled[0]) in _TOTALS)):
            remarks.append(line.number)
        else:
            lines.append(line)
    if remarks:
        notes.append(f"{sheet.label}: skipped rows without a date: {listed(remarks)}")
    if live:
        notes.append(
            f"{sheet.label}: skipped live rows, which have a time of day for a date: {listed(live)}; "
            "to price at such quotes, set spots"
        )
    return lines


def _check_widths(sheet: Sheet, header: Sequence[Line], lines: Sequence[Line]) -> None:
    """A separator too many or too few would move prices under the wrong name. Typed sources cannot have either."""
    if sheet.separator is None:
        return
    usual = Counter(len(line.cells) for line in lines).most_common(1)[0][0]
    named = max(k + 1 for k, cell in enumerate(header[-1].cells) if cell != "")
    if len(_filled(header[-1])) == 1:  # yfinance's bare date row
        named = min(usual, len(header[-1].cells))
    for line in lines:
        used = len(line.cells) - next(k for k, cell in enumerate(reversed(line.cells)) if cell != "")
        if (used > 1 and len(line.cells) < named) or used > max(len(header[-1].cells), min(usual, named)):
            sheet.refuse(
                line.number,
                f"it has {len(line.cells)} cells, but the header in row {header[-1].number} has "
                f"{len(header[-1].cells)}; is the row cut off, or a {sheet.separator!r} in a number left unquoted?",
            )


def find_body(sheet: Sheet, notes: list[str]) -> Body:
    """The table of a sheet. What is skipped is added to `notes`."""
    column, *others = _date_columns(sheet)
    first = _first_row(sheet, column)
    header, lines = sheet.lines[:first], _data_lines(sheet, first, column, notes)
    if not lines:
        raise NoTable(f"{sheet.label}: no row has both a date and a number")
    for line in lines:
        if not readings(date := cell_at(line, column), True):
            sheet.refuse(line.number, f"{text_of(date)[:60]!r} is not a date; write dates like 2024-01-31")
    while len(header) > 1 and all(re.fullmatch(r"[-=:+ ]*", text_of(cell)) for cell in header[-1].cells):
        header = header[:-1]  # a ruled line
    _check_widths(sheet, header, lines)
    check_cells(sheet.label, len(lines) * max(len(line.cells) for line in lines))
    others = [k for k in others if any(readings(cell_at(line, k), True) for line in lines)]  # not just in the titles
    return Body(header, lines, column, others)
