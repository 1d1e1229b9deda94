"""A column's heading, and its cells as numbers, dates or times."""

import datetime
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from ...checks import Floats
from .dates import PERIODS, read_dates, readings, tenor_of
from .numbers import DECIMALS, bare, is_missing, is_number, number_in
from .sheets import Cell, Sheet, key_of, shown, text_of

_COUNTERS = ("", "id", "index", "no", "nr", "row", "unnamed0")
_PERIOD_HEADINGS = {"d": r"days?|dte", "w": r"weeks?", "m": r"months?", "y": r"years?|yrs?|times?|t"}


def heading_of(name: Cell) -> str:
    """A column's name as words in lower case: impliedVolatility and IMPLIED_VOLATILITY are the same."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text_of(name)).lower().replace("_", " ")


def is_time(cell: Cell) -> bool:
    """Whether it is a tenor, or a date that is no bare number."""
    return tenor_of(cell) is not None or (not is_number(cell) and bool(readings(cell)))


def is_figure(cell: Cell) -> bool:
    """Whether it is a number, a percentage, a tenor or a date."""
    return is_number(bare(cell)) or is_time(cell)


@dataclass(frozen=True)
class Column:
    """`names` are the cells above it, since a unit may have a row of its own. `rows` number the `cells`."""

    sheet: Sheet
    names: Sequence[str]
    cells: list[Cell]
    rows: list[int]

    @cached_property
    def heading(self) -> str:
        """The words of all its names."""
        return " ".join(map(heading_of, self.names))

    @property
    def period(self) -> str | None:
        """Which of the `PERIODS` its heading names."""
        named = (period for period, words in _PERIOD_HEADINGS.items() if re.search(rf"\b({words})\b", self.heading))
        return next(named, None)

    @property
    def is_empty(self) -> bool:
        """Whether no cell has a value."""
        return all(map(is_missing, self.cells))

    @property
    def is_text(self) -> bool:
        """Whether it holds words, rather than numbers with a slip or in a spelling that is not understood."""
        has_digits = (is_number(cell) or re.match(r"[^a-zA-Z]{0,3}[0-9]", text_of(cell)) for cell in self.cells)
        return not any(has_digits) and not self.is_empty

    @property
    def is_calendar(self) -> bool:
        """Whether it holds tenors or dates. Under a heading of days, 10950 is no spreadsheet's day number."""
        may_count = self.period != "d"
        return any(tenor_of(cell) is not None or readings(cell, may_count) for cell in set(self.cells))

    @property
    def is_counter(self) -> bool:
        """Whether it only numbers the rows, as the index that pandas and R write."""
        name = key_of(self.names[-1]) if self.names else ""
        if name not in _COUNTERS or not all(re.fullmatch("[0-9]{1,9}", text_of(cell)) for cell in self.cells):
            return False
        if name == "id" and 3 * len(set(self.cells)) <= len(self.cells):  # assets 1, 2, 3 on each date
            return False
        steps = [int(after) - int(before) for before, after in pairwise(self.cells)]
        return 2 * max(steps.count(1), steps.count(-1)) > len(steps)

    def at(self, places: Iterable[int]) -> "Column":
        """With only these of its cells."""
        places = list(places)
        return replace(self, cells=[self.cells[k] for k in places], rows=[self.rows[k] for k in places])

    def without_percent_signs(self) -> tuple["Column", bool]:
        """Also whether it had them. All cells but zeros and gaps must agree."""
        cells = list(map(bare, self.cells))
        if cells == self.cells:
            return self, False
        for row, cell, number in zip(self.rows, self.cells, cells, strict=True):
            if cell == number and (number_in(cell, ".") or number_in(cell, ",")):
                self.sheet.refuse(row, f"{text_of(cell)} has no % sign, as the other values do")
        return replace(self, cells=cells), True

    def numbers(self, what: str, mark: str | None = None) -> Floats:
        """With NaN where a cell says that there is none. `what` names a cell in messages."""
        mark = mark or decimal_mark([self])
        numbers = []
        for row, cell in zip(self.rows, self.cells, strict=True):
            number = number_in(cell, mark)
            if number is None and not is_missing(cell):
                cause = f"not a number with the file's decimal mark, {mark!r}" if is_number(cell) else "not a number"
                self.sheet.refuse(row, f"{what} is {shown(cell)}, which is {cause}")
            numbers.append(math.nan if number is None else number)
        return np.array(numbers)

    def dates(self) -> list[int]:
        """Their ordinals."""
        return read_dates(self.sheet, self.rows, self.cells)

    def times(self, mark: str | None = None) -> list[Any]:
        """Years or dates, from tenors, dates, or numbers in the period of the heading."""
        tenors = list(map(tenor_of, self.cells))
        if any(tenor is not None for tenor in tenors):
            if None in tenors:
                place = tenors.index(None)
                cause = f"{shown(self.cells[place])} is not a tenor such as 3M or 10Y, as the other times are"
                self.sheet.refuse(self.rows[place], cause)
            return tenors
        if self.is_calendar:
            return list(map(datetime.date.fromordinal, self.dates()))
        numbers = self.numbers("the time", mark)
        for place in np.flatnonzero(~np.isfinite(numbers)).tolist():
            self.sheet.refuse(self.rows[place], f"{shown(self.cells[place])} is not a tenor, a date or a number")
        if self.period is None and (numbers % 1 == 0).all():
            cause = "the times may be years, months or days; say which in their heading, or write 3M and 1Y"
            self.sheet.refuse(self.rows[0], cause)
        above, below = PERIODS[self.period or "y"]
        return [number * above / below for number in numbers.tolist()]


def _only_mark(cells: Iterable[Cell]) -> str | None:
    """The decimal mark of the first cell that allows just one."""
    for cell in cells:
        if isinstance(cell, str):
            marks = [mark for mark in DECIMALS if number_in(cell.rstrip("%KMB "), mark) is not None]
            if len(marks) == 1:
                return marks[0]
    return None


def decimal_mark(columns: Sequence[Column]) -> str:
    """The caller's, or that of these columns of one sheet, or else that of the table's other numbers.

    If nothing settles it, 1.234 is taken as it reads, except between semicolons.
    """
    sheet = columns[0].sheet
    if sheet.decimal or all(str not in set(map(type, column.cells)) for column in columns):
        return sheet.decimal or "."
    first_row = min(column.rows[0] for column in columns)
    others = (cell for line in (sheet.whole or sheet).lines if line.number >= first_row for cell in line.cells)
    if mark := _only_mark(cell for column in columns for cell in column.cells) or _only_mark(others):
        return mark
    for column in columns:
        for row, cell in zip(column.rows, column.cells, strict=True):
            point, comma = (number_in(cell, mark) for mark in DECIMALS)
            if point != comma and ("," in text_of(cell) or sheet.separator == ";"):
                sheet.refuse(row, f"{cell!r} is ambiguous: it may be {point:g} or {comma:g}; set decimal to '.' or ','")
    return "."
