"""A curve from a table of times and values."""

import re
from itertools import pairwise
from typing import Any

import numpy as np

from .. import checks
from ..checks import Floats, listed
from ..errors import InputError
from .core import Column, Line, Sheet, decimal_mark, heading_of, is_figure, read_sheets, table_under, text_of, warn_of
from .core.dates import readings, tenor_of
from .core.numbers import bare, is_missing, is_number

UNITS = {"fraction": 1.0, "percent": 100.0, "bp": 1e4, "discount": 1.0}  # what a value is divided by

_UNIT_HEADINGS = {
    "percent": r"%|per ?cent|pct",
    "bp": r"\bbps?\b|basis",
    "discount": r"\bdfs?\b|discounts?\b(?! rate)|factor",
}
_NO_ZERO_RATES = r"\b(forward|fwd|par|swap)\b"
_PLAUSIBLE_RATE, _PLAUSIBLE_VOL = 0.2, 2.0  # above these, a bare number is as likely to be a percentage


def _with_named_index(source: Any) -> Any:
    """A pandas table whose index holds the times says so in its name."""
    if not hasattr(source, "reset_index"):
        return source
    table = source.to_frame("" if source.name is None else source.name) if source.ndim == 1 else source
    if table.index.dtype.kind == "m":
        table = table.set_axis(table.index.total_seconds() / 86_400).rename_axis("days")
    if table.index.dtype.kind in "iuf" and checks.labels_of(table) is not None and table.index.name is None:
        table = table.rename_axis("years")
    return table.rename(columns=str)


def _has_knot(line: Line) -> bool:
    """A date after other cells may be that of the quotes, in a title."""
    return bool(readings(line.at(0), True)) or any(is_number(bare(cell)) or tenor_of(cell) for cell in line.cells)


def _down(sheet: Sheet) -> list[Column]:
    """The columns of a table with a row for each time."""
    for start, line in enumerate(sheet.lines):
        figures = [k for k, cell in enumerate(line.cells) if is_figure(cell)]
        if len(figures) >= 2 and any(is_number(bare(cell)) for cell in line.cells):
            while start and _has_knot(sheet.lines[start - 1]):
                start -= 1  # a row with a slip in it is no heading
            table = table_under(sheet, start - 1, figures[0], is_figure)
            table.note_skipped_numbers()
            columns = [column for column in table.columns if any(map(is_figure, column.cells))]
            return columns[1:] if len(columns) > 2 and columns[0].is_counter else columns
    raise InputError(f"{sheet.label}: no row has a time and a value, such as 3M and 4.5%")


def _across(sheet: Sheet) -> list[Column] | None:
    """The rows of a table whose tenors run along one, each as a column."""
    for start, header in enumerate(sheet.lines):
        places = [k for k, cell in enumerate(header.cells) if tenor_of(cell) is not None]
        if len(places) >= 2:
            return [
                Column(
                    sheet,
                    [text_of(cell) for cell in line.cells[: places[0]] if cell != ""],
                    [line.at(k) for k in range(places[0], header.width)],
                    [line.number] * (header.width - places[0]),
                )
                for line in [header, *table_under(sheet, start, places[0], is_figure).lines]
            ]
    return None


def _time_column(columns: list[Column]) -> Column:
    """The first of tenors or dates, else the first of numbers. One date in every row is that of the quotes."""
    varying = [column for column in columns if len(set(column.cells)) > 1] or columns
    likely = [column for column in varying if column.is_calendar] or [column for column in varying if column.period]
    return (likely or varying)[0]


def _value_column(sheet: Sheet, columns: list[Column], name: str | None) -> Column:
    if name is None:
        columns = [column for column in columns if not column.is_calendar and not column.period]
    headings = listed((repr(column.heading) for column in columns), 8)
    if name is not None:
        wanted = heading_of(str(name))
        columns = [column for column in columns if wanted in (column.heading, *map(heading_of, column.names))]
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


def _unit(column: Column, numbers: Floats, has_signs: bool, given: str | None) -> str:
    """That of the cells' own signs, else the caller's, else the heading's, else fractions if that is plausible."""
    label = column.sheet.label
    if has_signs and given not in (None, "percent"):
        raise InputError(f"{label}: unit is {given!r}, but the values have % signs")
    if has_signs or given is not None:
        return given or "percent"
    stated = next((unit for unit, words in _UNIT_HEADINGS.items() if re.search(words, column.heading)), None)
    largest = np.abs(numbers).max()
    is_small = largest <= (_PLAUSIBLE_VOL if re.search(r"vol|sigma|\biv\b", column.heading) else _PLAUSIBLE_RATE)
    if stated == "percent" and is_small and largest:  # a spreadsheet shows 0.045 as 4.5%
        raise InputError(f"{label}: the heading says percent, but the values look like fractions; set unit")
    if stated is None and not is_small:
        raise InputError(
            f"{label}: the values reach {largest:g}, and nothing says in what unit; set unit to one of "
            f"{', '.join(map(repr, UNITS))}"
        )
    return stated or "fraction"


def read_curve(
    source: Any, column: str | None, unit: str | None, date_order: str | None, decimal: str | None
) -> dict[str, list[Any]]:
    """The arguments of a `Curve`, with the times in rising order. See `Curve.read`."""
    if unit is not None:
        checks.choice("unit", unit, UNITS)
    sheet, *others = read_sheets(_with_named_index(source), "file", date_order, decimal)
    if others:
        raise InputError(f"{source}: the workbook has several sheets; save the curve's sheet by itself")
    columns = _across(sheet) or _down(sheet)
    times = _time_column(columns)
    values = _value_column(sheet, [other for other in columns if other is not times], column)
    filled = [k for k, cell in enumerate(values.cells) if not is_missing(cell)]
    if gaps := [row for row, cell in zip(values.rows, values.cells, strict=True) if is_missing(cell)]:
        sheet.note(f"skipped times without a value, in the rows {listed(gaps)}")
    values, has_signs = values.at(filled).without_percent_signs()
    mark = decimal_mark([values])
    numbers = values.numbers("the value", mark)
    unit = _unit(values, numbers, has_signs, unit)
    knots = sorted(zip(times.at(filled).times(mark), values.rows, numbers / UNITS[unit], strict=True))
    for (before, first_row, _), (time, row, _) in pairwise(knots):
        if time == before:
            sheet.refuse(row, f"its time is that of row {first_row}")
    warn_of([sheet])
    return {
        "times": [knot[0] for knot in knots],
        "discounts" if unit == "discount" else "values": [k[2] for k in knots],
    }
