"""Dates and tenors in their many spellings. The order of day and month comes from a whole column, never a guess."""

import datetime
import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NoReturn

from ...times import DAYS_A_YEAR
from .sheets import Cell, Sheet, key_of, shown, text_of

DATE_ORDERS = ("dmy", "mdy", "ymd")
PERIODS = {"d": (1, DAYS_A_YEAR), "w": (7, DAYS_A_YEAR), "m": (1, 12), "y": (1, 1)}  # years, as fractions

_TENOR = re.compile(r"(\d+(?:[.,]\d+)?)[ -]?(d|days?|w|wks?|weeks?|m|mos?|mths?|months?|y|yrs?|years?)\.?", re.A)
_OVERNIGHT = ("on", "o/n", "overnight")
_DATE_NAMES = {"date", "dates", "datetime", "timestamp", "day", "tradedate", "datum", "data", "fecha", "dtyyyymmdd"}
_DATE_NAMES |= {"datadate", "caldt", "dlycaldt", "mthcaldt", "trddt", "pricedate"}  # research databases
_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:length]: k for k, name in enumerate(_MONTH_NAMES.split(), 1) for length in (3, 4, 9)}
_CLOCK = r"\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]\.?m\.?)? ?(?:[a-z]{1,4})? ?(?:[+-][\d:]{2,5})?"
_TIME = re.compile(rf"(?:T|,? ){_CLOCK}$", re.I)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]* ", re.I)
_THREE_NUMBERS = re.compile(r"(\d{1,4})(?:([-/.]) ?(\d{1,2})\2 ?|[年년] ?(\d{1,2})[月월] ?)(\d{1,4})[.日일]?", re.A)
_EXCEL_EPOCH, _UNIX_EPOCH = datetime.date(1899, 12, 30).toordinal(), datetime.date(1970, 1, 1).toordinal()
_DAY = 86_400  # seconds
_TICKS_A_SECOND = {9: 1, 10: 1, 12: 10**3, 13: 10**3, 15: 10**6, 16: 10**6, 18: 10**9, 19: 10**9}  # by number of digits


def _day(year: str, month: str | int, day: str) -> int | None:
    """The date's ordinal. Two-digit years run from 1969 to 2068."""
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    full = int(year) if len(year) == 4 else 1969 + (int(year) - 69) % 100
    try:
        return datetime.date(full, int(month), int(day)).toordinal() if 1800 <= full < 2200 else None
    except ValueError:
        return None


def _by_month_name(text: str) -> int | None:
    parts = re.findall(r"[a-z]+|[0-9]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text.lower()))
    words, numbers = [part for part in parts if part.isalpha()], [part for part in parts if part.isdigit()]
    if len(words) != 1 or words[0] not in _MONTHS or len(numbers) not in (1, 2):
        return None
    if len(numbers) == 1:
        return _day(numbers[0], _MONTHS[words[0]], "1") if len(numbers[0]) == 4 else None
    year, day = numbers if len(numbers[0]) == 4 else numbers[::-1]
    return _day(year, _MONTHS[words[0]], day)


def unix_days(cell: Cell) -> float | None:
    """The days since 1970, if the cell can be a Unix time in seconds, or in milli-, micro- or nanoseconds."""
    match = re.fullmatch(r"([0-9]+)(\.[0-9]*)?", cell if isinstance(cell, str) else f"{cell:f}")
    if not match or not (ticks := _TICKS_A_SECOND.get(len(match[1]))):
        return None
    days = int(match[1]) // ticks / _DAY
    return days if days <= 50_000 else None


def _by_count(cell: Cell, text: str) -> int | None:
    """20210511, a spreadsheet's day number, or a Unix time."""
    if (days := unix_days(text if isinstance(cell, str) else cell)) is not None:
        return _UNIX_EPOCH + int(days)
    if not (match := re.fullmatch(r"([0-9]+)(\.[0-9]*)?", text)):
        return None
    digits = match[1]
    if len(digits) == 8:
        return _day(digits[:4], digits[4:6], digits[6:])
    return _EXCEL_EPOCH + int(digits) if len(digits) == 5 else None


@lru_cache(maxsize=1 << 15)
def readings(cell: Cell, counts: bool = False) -> dict[str, int]:
    """The date's ordinal under each order in which the cell is a date. With `counts`, a bare number may be one."""
    text = text_of(cell)
    if len(text) > 60:
        return {}
    text = _WEEKDAY.sub("", _TIME.sub("", " ".join(text.replace("–", "-").replace("−", "-").lstrip("'").split())))
    if match := _THREE_NUMBERS.fullmatch(text):
        a, b, c = match[1], match[3] or match[4], match[5]
        if len(a) < 4:
            found = {"dmy": _day(c, b, a), "mdy": _day(c, a, b), "ymd": _day(a, b, c)}
            return {order: day for order, day in found.items() if day}
        day = _day(a, b, c)
    elif match := re.fullmatch(r"([0-9]{4})[-/]([0-9]{2})", text):
        day = _day(match[1], match[2], "1")
    else:
        day = (_by_count(cell, text) if counts else None) or _by_month_name(text)
    return dict.fromkeys(DATE_ORDERS, day) if day else {}


def is_date(cell: Cell) -> bool:
    """Whether the cell is a date whatever its column's name. Of bare numbers, only those like 20210511 are."""
    text = text_of(cell)
    if text.replace(".", "", 1).isdigit():
        return len(text) == 8 and text.isdigit() and text.startswith(("19", "20")) and bool(readings(cell, True))
    return bool(readings(cell))


def is_date_name(name: Cell) -> bool:
    """Whether a column of this name holds dates."""
    return key_of(name) in _DATE_NAMES


@lru_cache(maxsize=1 << 12)
def tenor_of(cell: Cell) -> float | None:
    """The years that 3M, 1Y6M or 10 years stands for."""
    text = text_of(cell).lower()
    if text in _OVERNIGHT:
        return 1 / DAYS_A_YEAR
    if match := re.fullmatch(r"(\d{1,3}) ?y(?:r|ear)?s? ?(\d{1,2}) ?m(?:o|onth)?s?", text, re.A):
        return (12 * int(match[1]) + int(match[2])) / 12
    if len(text) > 60 or not (match := _TENOR.fullmatch(text)):
        return None
    above, below = PERIODS[match[2][0]]
    return float(match[1].replace(",", ".")) * above / below


def is_time_of_day(cell: Cell) -> bool:
    """Whether the cell is a time like 16:00 or 4:00 PM ET, without a date."""
    return isinstance(cell, str) and bool(re.fullmatch(_CLOCK, cell, re.I))


def same_day(first: Cell, second: Cell) -> bool:
    """Whether two cells can be the same date, however each is written."""
    return first == second or not set(readings(first, True).values()).isdisjoint(readings(second, True).values())


def iso(day: int) -> str:
    """An ordinal as YYYY-MM-DD."""
    return datetime.date.fromordinal(int(day)).isoformat()


def refuse_date(sheet: Sheet, row: int, cell: Cell) -> NoReturn:
    """Raise the error of a cell that should be one."""
    sheet.refuse(row, f"{shown(cell)} is not a date; write dates like 2024-01-31")


def read_dates(sheet: Sheet, rows: Sequence[int], cells: Sequence[Cell]) -> list[int]:
    """The ordinals of a column of dates."""
    order = sheet.date_order
    orders = [order] if order else list(DATE_ORDERS)
    decided = ""
    found = [readings(cell, True) for cell in cells]
    for row, cell, reading in zip(rows, cells, found, strict=True):
        if not reading:
            refuse_date(sheet, row, cell)
        left = [candidate for candidate in orders if candidate in reading]
        if not left:
            rule = f"date_order is {order!r}" if order else decided
            sheet.refuse(row, f"{cell!r} is a date only in the order {' or '.join(reading)}, but {rule}")
        if left != orders:
            orders, decided = left, f"row {row} has {cell!r}"
    days = {candidate: [reading[candidate] for reading in found] for candidate in orders}
    if "ymd" in days and len(days) > 1:  # two-digit years: reading days as years scatters the dates over decades
        spans = {candidate: max(values) - min(values) for candidate, values in days.items()}
        others = min(span for candidate, span in spans.items() if candidate != "ymd")
        if spans["ymd"] > 5 * others:
            del days["ymd"]
        elif others > 5 * spans["ymd"]:
            days = {"ymd": days["ymd"]}
    for row, cell, *choices in zip(rows, cells, *days.values(), strict=True):
        if len(set(choices)) > 1:
            sheet.refuse(
                row,
                f"the date order is ambiguous: {cell!r} may be {' or '.join(map(iso, choices))}, and no row settles "
                f"it; set date_order to {' or '.join(map(repr, days))}",
            )
    return next(iter(days.values()))
