"""Prices with a decimal point or comma, thousands separators and currency signs."""

import math
import re
from collections.abc import Iterable, Sequence

from ..checks import LARGEST
from .sheets import Cell, Sheet, text_of

DECIMALS = (".", ",")

_MISSING = {"", "-", "--", "–", "—", ".", "?", "na", "n/a", "n.a.", "#n/a", "#n/a n/a", "#na", "nan", "null", "none"}
CURRENCY_SIGN = r"(?:(?:US|[ACR])?\$|[€£¥₹]|USD|EUR|GBP|JPY|CHF|CAD|AUD)"
_CURRENCY = re.compile(rf"^([-+(]?){CURRENCY_SIGN} ?| ?{CURRENCY_SIGN}$")
_FORMS = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}([{other} '’])(?:\d{{2,3}}\1)*\d{{3}})"
        rf"(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_WITHOUT_GROUPS = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}


def is_missing(cell: Cell) -> bool:
    """Whether the cell says that there is no value."""
    return isinstance(cell, str) and (cell.lower() in _MISSING or cell.startswith("#N/A "))  # Bloomberg adds why


def number_in(cell: Cell, mark: str) -> float | None:
    """The number that the cell is under this decimal mark."""
    if not isinstance(cell, str):
        return cell
    if len(cell) > 60:
        return None
    if cell.isascii() and cell.replace(mark, "", 1).isdigit():  # nearly every cell
        return float(cell.replace(",", "."))
    if not _FORMS[mark].fullmatch(cell):
        cell = _CURRENCY.sub(r"\1", cell.lstrip("'").replace("−", "-"))
        cell = f"-{cell[1:-1]}" if cell.startswith("(") and cell.endswith(")") else cell
        if not _FORMS[mark].fullmatch(cell):
            return None
    return float(cell.translate(_WITHOUT_GROUPS[mark]))


def is_number(cell: Cell) -> bool:
    """Whether the cell is a number under either decimal mark."""
    return number_in(cell, ".") is not None or number_in(cell, ",") is not None


def is_text(cells: Sequence[Cell]) -> bool:
    """Whether a column holds words, rather than prices with a slip or in a spelling that is not understood."""
    has_digits = (is_number(cell) or re.match(r"[^a-zA-Z]{0,3}[0-9]", text_of(cell)) for cell in cells)
    return not any(has_digits) and not all(map(is_missing, cells))


def numbers_in(cells: Iterable[Cell], mark: str) -> list[float]:
    """The cells' numbers, with NaN for anything that could not be a price."""
    values = (number_in(cell, mark) for cell in cells)
    return [value if value is not None and 1 / LARGEST <= value <= LARGEST else math.nan for value in values]


def _only_mark(cells: Iterable[Cell]) -> str | None:
    """The decimal mark of the first cell that allows just one."""
    for cell in cells:
        if isinstance(cell, str):
            marks = [mark for mark in DECIMALS if number_in(cell.rstrip("%KMB"), mark) is not None]
            if len(marks) == 1:
                return marks[0]
    return None


def decimal_mark(sheet: Sheet, first_row: int, columns: Sequence[tuple[Sequence[int], Sequence[Cell]]]) -> str:
    """From the prices, given with their rows, or else from the table's other numbers.

    If nothing settles it, 1.234 is taken as it reads, except between semicolons.
    """
    if all(str not in set(map(type, column)) for _, column in columns):
        return "."
    others = (cell for line in (sheet.whole or sheet).lines if line.number >= first_row for cell in line.cells)
    if mark := _only_mark(cell for _, column in columns for cell in column) or _only_mark(others):
        return mark
    for rows, column in columns:
        for row, cell in zip(rows, column, strict=True):
            point, comma = (number_in(cell, mark) for mark in DECIMALS)
            if point != comma and ("," in text_of(cell) or sheet.separator == ";"):
                sheet.refuse(row, f"{cell!r} is ambiguous: it may be {point:g} or {comma:g}; set decimal to '.' or ','")
    return "."


def read_prices(
    sheet: Sheet, name: str, rows: Sequence[int], cells: Sequence[Cell], mark: str, *, signed: bool = False
) -> list[float]:
    """One asset's prices, with NaN where there is none. If they are `signed`, a minus sign is no fault."""
    prices = []
    for row, cell in zip(rows, cells, strict=True):
        value = number_in(cell, mark)
        if value is None and not is_missing(cell):
            cause = f"not a number with the file's decimal mark, {mark!r}" if is_number(cell) else "not a number"
            sheet.refuse(row, f"the price of {name} is {text_of(cell)[:60]!r}, which is {cause}")
        if value is not None and not 1 / LARGEST <= (abs(value) if signed else value) <= LARGEST:
            allowed = "positive" if value <= 0 else "between 1e-100 and 1e100"
            sheet.refuse(
                row, f"the price of {name} is {text_of(cell)}; it must be {allowed}, or empty if there is none"
            )
        prices.append(math.nan if value is None else value)
    return prices
