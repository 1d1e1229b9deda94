"""What the symbol of a listed option says of it."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from ..core import Cell, text_of
from ..core.dates import iso, readings
from .headings import side_of

# The OCC's, as AAPL251003C00110000; Cboe's until 2019, whose letter is the month; Deribit's; and Barchart's
_OCC = re.compile(r"(?:O:)?([A-Z][A-Z0-9.]{0,6}?) *(\d{6})([CP])(\d{8})", re.A)
_CBOE = re.compile(r"\d\d [A-Za-z]{3} (\d+\.?\d*) \(([A-Z][A-Z0-9]*?)(\d\d)(\d\d)([A-X])[\d.]+(-[A-Z0-9])?\)", re.A)
_DERIBIT = re.compile(r"([A-Z0-9_]+)-(\d{1,2}[A-Z]{3}\d\d|\d{6})-(\d+(?:[.d]\d+)?)-([CP])(?:-[A-Z]+)?", re.A)
_BARCHART = re.compile(r"\$?([A-Z][A-Z0-9.]*)\|(\d{8})\|(\d+\.?\d*)W?([CP])", re.A)
_ROOT_ENDING = re.compile(r"(W|PM|Q|\d)$|(?<=^NDX)P$")  # weekly, afternoon, quarterly and adjusted series


class OptionSymbol(NamedTuple):
    """`expiry` is in ISO form. On the exchanges of coins, prices may be in units of the asset."""

    root: str
    expiry: str
    strike: float
    side: int
    is_on_coin: bool = False


def _symbol(root: str, expiry: str, strike: float, side: int, is_on_coin: bool = False) -> OptionSymbol | None:
    days = readings(f"20{expiry}" if len(expiry) == 6 and expiry.isdigit() else expiry, True)
    return OptionSymbol(root, iso(days["ymd"]), strike, side, is_on_coin) if "ymd" in days else None


def option_in(cell: Cell) -> OptionSymbol | None:
    """The option that a cell names, if any."""
    text = text_of(cell)
    if not 10 < len(text) < 60:
        return None
    if match := _OCC.fullmatch(text):
        return _symbol(match[1], match[2], int(match[4]) / 1000, side_of(match[3]))
    if match := _CBOE.fullmatch(text):
        is_put, month = divmod(ord(match[5]) - ord("A"), 12)
        expiry = f"{match[3]}{month + 1:02}{match[4]}"
        return _symbol(match[2], expiry, float(match[1]), side_of("p" if is_put else "c"))
    if match := _DERIBIT.fullmatch(text):
        return _symbol(match[1], match[2], float(match[3].replace("d", ".")), side_of(match[4]), is_on_coin=True)
    if match := _BARCHART.fullmatch(text):
        return _symbol(match[1], match[2], float(match[3]), side_of(match[4]))
    return None


def assets_of(roots: Iterable[str]) -> dict[str, str]:
    """Each root's asset: SPX and SPXW are options on one."""
    stems = {root: _ROOT_ENDING.sub("", root) for root in roots}
    is_shared = {stem: sum(stem in (root, other) for root, other in stems.items()) > 1 for stem in stems.values()}
    return {root: stem if is_shared[stem] else root for root, stem in stems.items()}
