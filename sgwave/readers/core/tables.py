"""A sheet's table, without all that people write around it and into it."""

import os
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import zip_longest
from pathlib import Path
from typing import Any, NoReturn

from ... import checks
from ...text import within_memory
from .columns import Column, is_figure, is_time
from .dates import DATE_ORDERS
from .numbers import DECIMALS, is_missing, is_number
from .rownames import with_header_aligned
from .sheets import Cell, Line, Sheet, check_cells, file_sheets, frame_sheet, key_of, text_of

HEAD = 40  # rows, among which a header is sought

_TOTALS = {"total", "totals", "sum", "average", "mean"}


def read_sheets(source: Any, field: str, date_order: str | None = None, decimal: str | None = None) -> list[Sheet]:
    """Those of a path, or of a pandas DataFrame or Series. `field` is the argument that gave it."""
    if date_order is not None:
        checks.choice("date_order", date_order, DATE_ORDERS)
    if decimal is not None:
        checks.choice("decimal", decimal, DECIMALS)
    with within_memory(field):
        if isinstance(source, str | os.PathLike):
            sheets = file_sheets(Path(source))
        elif hasattr(source, "iloc"):
            sheets = [frame_sheet(source, field)]
        else:
            checks.refuse(field, source, "the path of a CSV or .xlsx file, or a pandas DataFrame")
        return [replace(with_header_aligned(sheet), date_order=date_order, decimal=decimal) for sheet in sheets]


@dataclass(frozen=True)
class Table:
    """`header` holds the rows above the data, titles included. `skipped` are remarks and totals among the `lines`."""

    sheet: Sheet
    header: list[Line]
    lines: list[Line]
    key: int
    skipped: list[Line]

    @cached_property
    def columns(self) -> list[Column]:
        """All, from the left."""
        rows = [line.number for line in self.lines]
        cells = list(map(list, zip_longest(*(line.cells for line in self.lines), fillvalue="")))
        width = max([len(cells), *(len(line.cells) for line in self.header[-2:])])
        cells += [[""] * len(rows)] * (width - len(cells))
        names = [line for line in self.header[-1:] if len(line.cells) > 1]
        if len(self.header) > 1 and names and _may_name_columns(self.header[-2], names[0]):
            names = self.header[-2:]
        return [
            Column(self.sheet, [text_of(line.at(k)) for line in names if line.at(k) != ""], cells[k], rows)
            for k in range(width)
        ]

    def name(self, place: int) -> str:
        """The header's last cell above a column."""
        return text_of(self.header[-1].at(place))

    def column(self, place: int) -> Column:
        """A column under that cell alone."""
        return replace(self.columns[place], names=[self.name(place)])

    def refuse(self, cause: str) -> NoReturn:
        """Raise an error of the header."""
        self.sheet.refuse(self.header[-1].number, cause)

    def check_full_rows(self) -> None:
        """Refuse a row that is shorter than the header: its values may stand under the wrong names."""
        if self.sheet.separator is None:
            return
        header = self.header[-1]
        named = header.width
        if len(header.filled) == 1:  # yfinance's bare date row
            usual = Counter(len(line.cells) for line in self.lines).most_common(1)[0][0]
            named = min(usual, len(header.cells))
        for line in self.lines:
            if len(line.cells) < named and line.width > 1:
                self.sheet.refuse(line.number, f"{_widths(line, header)}; is the row cut off?")

    def note_skipped_numbers(self) -> None:
        """A remark needs no mention, but a row with numbers may be one whose key is misspelt."""
        if rows := [line.number for line in self.skipped if any(map(is_number, line.cells))]:
            self.sheet.note(f"skipped rows at the table's end: {checks.listed(rows)}")


def _may_name_columns(upper: Line, lower: Line) -> bool:
    return len(upper.cells) == len(lower.cells) and upper.width > 1


def _widths(line: Line, header: Line) -> str:
    return f"it has {len(line.cells)} cells, but the header in row {header.number} has {len(header.cells)}"


def _without_side_notes(header: Sequence[Line], lines: list[Line]) -> list[Line]:
    """Notes stand to the right of the last heading, past an empty column."""
    width = max((line.width for line in header[-3:]), default=0)
    if width < 2 or all(len(line.cells) <= width for line in lines) or any(line.at(width) != "" for line in lines):
        return lines
    cut = (Line(line.number, line.cells[:width]) for line in lines)
    return [line for line in cut if line.width]


def _is_remark(cells: Sequence[Cell]) -> bool:
    if text_of(cells[0]).startswith("# "):
        return True
    return not is_number(cells[0]) if len(cells) == 1 else not any(map(is_figure, cells))


def _totals(lines: Sequence[Line]) -> list[Line]:
    """A last row of sums may have a number where the key is. SUM is a ticker too, but then has dates or more rows."""
    if len(lines) < 2 or key_of(lines[-1].filled[0]) not in _TOTALS or any(map(is_time, lines[-1].cells)):
        return []
    return [] if any(lines[-1].filled[0] in line.cells for line in lines[:-1]) else [lines[-1]]


def table_under(sheet: Sheet, place: int, key: int, is_key: Callable[[Cell], bool]) -> Table:
    """The table below the line at this place, which is −1 if it has no header.

    A row belongs to it if its cell in the column `key` passes `is_key`. So does one that may hold a slip there, which
    its reader will then refuse.
    """
    header = sheet.lines[: place + 1]
    while len(header) > 1 and all(re.fullmatch(r"[-=:+ ]*", text_of(cell)) for cell in header[-1].cells):
        header = header[:-1]  # a ruled line
    repeats = [line.cells for line in sheet.lines[max(place - 2, 0) : place + 1]]
    below = _without_side_notes(header, [line for line in sheet.lines[place + 1 :] if line.cells not in repeats])
    totals = _totals(below)
    below = below[: len(below) - len(totals)]
    last = next((line.number for line in reversed(below) if is_key(line.at(key))), 0)
    lines: list[Line] = []
    skipped: list[Line] = []
    for line in below:
        cell = line.at(key)
        if is_key(cell) or re.match("[0-9]", text_of(cell)):
            lines.append(line)
        elif not all(map(is_missing, line.cells)):
            is_footer = line.number > last and (not is_missing(cell) or key_of(line.filled[0]) in _TOTALS)
            (skipped if is_footer or _is_remark(line.filled) else lines).append(line)
    skipped += totals
    for line in lines if header and len(header[-1].cells) > 1 and sheet.separator else ():
        if len(line.cells) > len(header[-1].cells) and line.width > len(header[-1].cells):
            cause = f"is a decimal comma, or another {sheet.separator!r} in a cell, left unquoted?"
            sheet.refuse(line.number, f"{_widths(line, header[-1])}; {cause}")
    check_cells(sheet.label, len(lines) * max((len(line.cells) for line in lines), default=0))
    return Table(sheet, header, lines, key, skipped)
