"""Numbers with a decimal point or comma, thousands separators and currency signs."""

import re

from .sheets import Cell

DECIMALS = (".", ",")

_MISSING = {"", "-", "--", "–", "—", ".", "?", "na", "n/a", "n.a.", "#n/a", "#n/a n/a", "#na", "nan", "null", "none"}
_MISSING |= {"nd"}  # the Federal Reserve's "no data"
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


def bare(cell: Cell) -> Cell:
    """Without a % sign."""
    return cell.removesuffix("%").rstrip() if isinstance(cell, str) else cell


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
