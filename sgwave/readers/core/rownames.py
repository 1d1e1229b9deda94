"""Tables as R writes them, whose rows start with a name that has no cell in the header."""

from collections import Counter
from dataclasses import replace

from .dates import is_date, is_date_name, is_time_of_day
from .numbers import is_number
from .sheets import Cell, Line, Sheet, key_of, text_of


def _with_times_joined(line: Line) -> Line:
    cells: list[Cell] = []
    for cell in line.cells:
        if cells and is_time_of_day(cell) and is_date(cells[-1]):
            cells[-1] = f"{cells[-1]} {cell}"
        else:
            cells.append(cell)
    return Line(line.number, cells)


def _rejoined(sheet: Sheet) -> Sheet:
    """Spaces between cells also part a date from its time of day, which has a column only if the header says so."""
    if sheet.separator != " " or any(key_of(cell) == "time" for line in sheet.lines[:3] for cell in line.cells):
        return sheet
    return replace(sheet, lines=list(map(_with_times_joined, sheet.lines)))


def with_header_aligned(sheet: Sheet) -> Sheet:
    """The sheet with each name above its column. A header that is short for any other reason is left to be refused."""
    if sheet.separator is None or not sheet.lines:
        return sheet
    sheet = _rejoined(sheet)
    width = Counter(len(line.cells) for line in sheet.lines).most_common(1)[0][0]
    full = (k for k, line in enumerate(sheet.lines) if len(line.cells) == width and any(map(is_number, line.cells)))
    if not (first := next(full, 0)):
        return sheet
    header, lines = sheet.lines[first - 1], sheet.lines[first:]
    if len(header.cells) != width - 1 or "" in header.cells:
        return sheet
    is_from_r = sheet.separator == " " or sheet.quotes_first_cells
    if is_date(lines[0].cells[0]):
        names_the_dates = is_date_name(header.cells[0]) or key_of(header.cells[0]) in ("index", "time")
        if names_the_dates or not is_from_r or all(line.at(width - 1) == "" for line in lines):
            return sheet
    elif _are_row_numbers(header, lines, is_from_r):
        lines = [Line(line.number, ["", *line.cells[1:]]) if len(line.cells) > 1 else line for line in lines]
    else:
        return sheet
    return replace(sheet, lines=[*sheet.lines[: first - 1], Line(header.number, ["", *header.cells]), *lines])


def _are_row_numbers(header: Line, lines: list[Line], is_from_r: bool) -> bool:
    """Whether the rows start with R's count, or with distinct whole numbers that push the dates from their name."""
    numbers = [text_of(line.cells[0]).removesuffix(":") for line in lines if len(line.cells) > 1]  # data.table: "1:"
    if len(set(numbers)) < len(numbers) or not all(number.isdigit() for number in numbers):
        return False
    if is_from_r and numbers == [str(k + 1) for k in range(len(numbers))]:
        return True
    return any(
        is_date_name(name) and is_date(cell) for name, cell in zip(header.cells, lines[0].cells[1:], strict=True)
    )
