"""A curve from a table as people save it. What a cell or a heading leaves open is refused, and never guessed."""

import datetime
import os
import re
from itertools import pairwise, zip_longest
from pathlib import Path
from typing import Any, NamedTuple

from .. import checks
from ..checks import listed
from ..errors import InputError
from ..text import within_memory
from ..times import DAYS_A_YEAR
from .amounts import DECIMALS, decimal_mark, is_number, number_in
from .dates import DATE_ORDERS, read_dates, readings
from .sheets import Cell, Line, Sheet, file_sheets, frame_sheet, text_of

UNITS = {"fraction": 1.0, "percent": 100.0, "bp": 1e4, "discount": 1.0}  # what a value is divided by

_PERIODS = {"d": (1, DAYS_A_YEAR), "w": (7, DAYS_A_YEAR), "m": (1, 12), "y": (1, 1)}  # years, as fractions
_TENOR = re.compile(r"(\d+(?:[.,]\d+)?)[ -]?(d|days?|w|wks?|weeks?|m|mos?|mths?|months?|y|yrs?|years?)\.?", re.I)
_OVERNIGHT = ("on", "o/n", "overnight")
_TIME_HEADINGS = {"d": r"days?", "w": r"weeks?", "m": r"months?", "y": r"years?|yrs?|times?|t"}
_UNIT_HEADINGS = {
    "percent": r"%|per ?cent|pct",
    "bp": r"\bbps?\b|basis",
    "discount": r"\bdfs?\b|discounts?\b(?! rate)|factor",
}
_NO_ZERO_RATES = r"\b(forward|fwd|par|swap)\b"
_PLAUSIBLE_RATE, _PLAUSIBLE_VOL = 0.2, 2.0  # above these, a bare number is as likely to be a percentage


class QuoteColumn(NamedTuple):
    """`names` are the cells above it, in lower case. A unit may have a row of its own."""

    names: list[str]
    cells: list[Cell]

    @property
    def heading(self) -> str:
        """All of the names."""
        return " ".join(self.names)


def _name(cell: Cell) -> str:
    return text_of(cell).lower().replace("_", " ")


def tenor_of(cell: Cell) -> float | None:
    """The years that 3M or 10 years stands for."""
    text = text_of(cell).lower()
    if text in _OVERNIGHT:
        return 1 / DAYS_A_YEAR
    if not (match := _TENOR.fullmatch(text)):
        return None
    above, below = _PERIODS[match[2][0]]
    return float(match[1].replace(",", ".")) * above / below


def is_date(cell: Cell) -> bool:
    """Whether it can be one, and is no tenor."""
    return tenor_of(cell) is None and bool(readings(cell, True))


def bare(cell: Cell) -> Cell:
    """Without a % sign."""
    return cell.removesuffix("%").rstrip() if isinstance(cell, str) else cell


def _is_figure(cell: Cell) -> bool:
    return is_number(bare(cell)) or tenor_of(cell) is not None or is_date(cell)


def _sheet(source: Any) -> Sheet:
    if isinstance(source, str | os.PathLike):
        first, *others = file_sheets(Path(source))
        if others:
            raise InputError(f"{source}: the workbook has several sheets; save the curve's sheet by itself")
        return first
    if not hasattr(source, "reset_index"):
        checks.refuse("file", source, "the path of a CSV or .xlsx file, or a pandas Series or DataFrame")
    table = source.to_frame("" if source.name is None else source.name) if source.ndim == 1 else source
    if table.index.dtype.kind == "m":
        table = table.set_axis(table.index.total_seconds() / 86_400).rename_axis("days")
    if table.index.dtype.kind in "iuf" and checks.labels_of(table) is not None and table.index.name is None:
        table = table.rename_axis("years")
    return frame_sheet(table.rename(columns=str), "the table")


def _upright(sheet: Sheet) -> list[Line]:
    """The rows of the table. One whose tenors run along a row is turned."""
    for start, line in enumerate(sheet.lines):
        if sum(tenor_of(cell) is not None for cell in line.cells) >= 2:
            columns = zip_longest(*(own.cells for own in sheet.lines[start:]), fillvalue="")
            return [Line(line.number, list(cells)) for cells in columns if cells[0] != "" or any(cells[1:])]
    return sheet.lines


def _has_knot(line: Line) -> bool:
    """A date after other cells may be that of the quotes, in a title."""
    return is_date(line.cells[0]) or any(is_number(bare(cell)) or tenor_of(cell) for cell in line.cells)


def _table(sheet: Sheet, most_rows: int) -> tuple[list[int], list[QuoteColumn]]:
    """The numbers of the rows, and the columns, without the titles above them and the notes below."""
    lines = _upright(sheet)
    if len(lines) > 2 * most_rows:
        raise InputError(f"{sheet.label}: {len(lines):,} rows; a curve has at most {most_rows:,} knots")
    is_data = [
        sum(map(_is_figure, line.cells)) >= 2 and any(is_number(bare(cell)) for cell in line.cells) for line in lines
    ]
    if not any(is_data):
        raise InputError(f"{sheet.label}: no row has a time and a value, such as 3M and 4.5%")
    start, stop = is_data.index(True), len(lines)
    while start and _has_knot(lines[start - 1]):
        start -= 1  # a row with a slip in it is no heading
    while not any(map(_is_figure, lines[stop - 1].cells)):
        stop -= 1
    headings = lines[start - 1].cells if start else []
    above = [line.cells for line in lines[max(start - 2, 0) : start] if len(line.cells) == len(headings) > 1]
    columns = zip_longest(*(line.cells for line in lines[start:stop]), fillvalue="")
    named = [
        QuoteColumn([_name(row[k]) for row in above if k < len(row) and row[k] != ""], list(cells))
        for k, cells in enumerate(columns)
        if any(map(_is_figure, cells))
    ]
    for line in lines[start:stop]:
        if len(headings) > 1 and any(cell != "" for cell in line.cells[len(headings) :]):
            sheet.refuse(line.number, "it has more cells than there are headings; is a decimal comma not quoted?")
    if len(named) > 2 and not named[0].heading and _counts_rows(named[0]):
        del named[0]
    return [line.number for line in lines[start:stop]], named


def _counts_rows(column: QuoteColumn) -> bool:
    """Whether it is the index that pandas and R write."""
    texts = list(map(text_of, column.cells))
    return any(texts == [str(first + k) for k in range(len(texts))] for first in (0, 1))


def _is_calendar(column: QuoteColumn) -> bool:
    return any(tenor_of(cell) is not None or is_date(cell) for cell in column.cells)


def _time_column(columns: list[QuoteColumn]) -> QuoteColumn:
    """The first of tenors or dates, else the first of numbers. One date in every row is that of the quotes."""
    varying = [column for column in columns if len(set(column.cells)) > 1] or columns
    with_unit = [column for column in varying if _period(column.heading)]
    return next(filter(_is_calendar, varying), (with_unit or varying)[0])


def _value_column(sheet: Sheet, columns: list[QuoteColumn], name: str | None) -> QuoteColumn:
    headings = listed((repr(column.heading) for column in columns), 8)
    if name is not None:
        columns = [column for column in columns if _name(str(name)) in (column.heading, *column.names)]
        if len(columns) != 1:
            raise InputError(f"{sheet.label}: column is {name!r}; it must name just one of {headings}")
    elif not columns:
        raise InputError(f"{sheet.label}: no column of values stands beside the times")
    elif len(columns) > 1:
        raise InputError(f"{sheet.label}: several columns hold values; set column to one of {headings}")
    elif re.search(_NO_ZERO_RATES, columns[0].heading):
        raise InputError(
            f"{sheet.label}: a curve is quoted from today, but the heading is {headings}; if it holds zero rates or "
            "implied volatilities, name it as column"
        )
    return columns[0]


def _period(heading: str) -> str | None:
    return next((period for period, words in _TIME_HEADINGS.items() if re.search(rf"\b({words})\b", heading)), None)


def _numbers(sheet: Sheet, rows: list[int], cells: list[Cell], mark: str, allowed: str) -> list[float]:
    numbers = []
    for row, cell in zip(rows, cells, strict=True):
        if (number := number_in(cell, mark)) is None:
            sheet.refuse(row, f"{text_of(cell)[:60]!r} is not {allowed}, with the decimal mark {mark!r}")
        numbers.append(number)
    return numbers


def read_times(sheet: Sheet, rows: list[int], column: QuoteColumn, mark: str, date_order: str | None) -> list[Any]:
    """Years or dates, from a column of tenors, dates or numbers."""
    period, tenors = _period(column.heading), list(map(tenor_of, column.cells))
    if any(tenor is not None for tenor in tenors):
        for row, cell, tenor in zip(rows, column.cells, tenors, strict=True):
            if tenor is None:
                sheet.refuse(row, f"{text_of(cell)[:60]!r} is not a tenor such as 3M or 10Y, as the other times are")
        return tenors
    if _is_calendar(column) and not (period == "d" and all(map(is_number, column.cells))):
        return list(map(datetime.date.fromordinal, read_dates(sheet, rows, column.cells, date_order)))
    numbers = _numbers(sheet, rows, column.cells, mark, "a tenor, a date or a number")
    if period is None and all(number.is_integer() for number in numbers):
        sheet.refuse(rows[0], "the times may be years, months or days; say which in their heading, or write 3M and 1Y")
    above, below = _PERIODS[period or "y"]
    return [number * above / below for number in numbers]


def _unit(sheet: Sheet, rows: list[int], column: QuoteColumn, numbers: list[float], given: str | None) -> str:
    """That of the cells' own signs, else the caller's, else the heading's, else fractions if that is plausible."""
    is_signed = [text_of(cell).endswith("%") for cell in column.cells]
    if any(is_signed):
        for row, has_sign, number in zip(rows, is_signed, numbers, strict=True):
            if number and not has_sign:
                sheet.refuse(row, f"{number:g} has no % sign, as the other values do")
        if given not in (None, "percent"):
            raise InputError(f"{sheet.label}: unit is {given!r}, but the values have % signs")
        return "percent"
    if given is not None:
        return given
    stated = next((unit for unit, words in _UNIT_HEADINGS.items() if re.search(words, column.heading)), None)
    largest = max(map(abs, numbers))
    is_small = largest <= (_PLAUSIBLE_VOL if re.search(r"vol|sigma|\biv\b", column.heading) else _PLAUSIBLE_RATE)
    if stated == "percent" and is_small and largest:  # a spreadsheet shows 0.045 as 4.5%
        raise InputError(f"{sheet.label}: the heading says percent, but the values look like fractions; set unit")
    if stated is None and not is_small:
        raise InputError(
            f"{sheet.label}: the values reach {largest:g}, and nothing says in what unit; set unit to one of "
            f"{', '.join(map(repr, UNITS))}"
        )
    return stated or "fraction"


def read_curve(
    source: Any, most_rows: int, column: str | None, unit: str | None, date_order: str | None, decimal: str | None
) -> dict[str, list[Any]]:
    """The arguments of a `Curve`, with the times in rising order. See `Curve.read`."""
    for field, value, options in (
        ("unit", unit, UNITS),
        ("date_order", date_order, DATE_ORDERS),
        ("decimal", decimal, DECIMALS),
    ):
        if value is not None:
            checks.choice(field, value, options)
    with within_memory("file"):
        sheet = _sheet(source)
    rows, columns = _table(sheet, most_rows)
    of_times = _time_column(columns)
    others = [own for own in columns if own is not of_times and not _is_calendar(own) and not _period(own.heading)]
    of_values = _value_column(
        sheet, others if column is None else [own for own in columns if own is not of_times], column
    )
    cells = list(map(bare, of_values.cells))
    mark = decimal or decimal_mark(sheet, rows[0], [(rows, cells)])
    numbers = _numbers(sheet, rows, cells, mark, "a number")
    unit = _unit(sheet, rows, of_values, numbers, unit)
    knots = sorted(zip(read_times(sheet, rows, of_times, mark, date_order), rows, numbers, strict=True))
    for (before, first_row, _), (time, row, _) in pairwise(knots):
        if time == before:
            sheet.refuse(row, f"its time is that of row {first_row}")
    values = [number / UNITS[unit] for _, _, number in knots]
    return {"times": [time for time, _, _ in knots], "discounts" if unit == "discount" else "values": values}
