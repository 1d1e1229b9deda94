"""What the lines above a chain, and its file's name, say of it."""

import datetime
import re
from collections.abc import Sequence

from ..core import Line, Sheet, text_of
from ..core.dates import readings
from ..core.numbers import number_in

_SPOT_LABEL = r"(?i)(?:last|spot|underlying)(?: price| value)?"
_DAY_LABEL = r"(?i)(?:quote |trade |valuation )?(?:date|as of|today)"
_SOME_DAY = r"(.{6,30}?)(?:,? (?:at |@ )?\d{1,2}:\d\d.*)?"


def _labelled(lines: Sequence[Line], label: str) -> list[str]:
    """What follows the label, in its own cell or in the next."""
    found: list[str] = []
    for line in lines:
        cells = [text_of(cell)[:100] for cell in line.filled[:20]]
        for cell, following in zip(cells, [*cells[1:], ""], strict=True):
            if match := re.fullmatch(rf"{label}(?:[:=] *| +|$)(.*)", cell):
                found += [f"{match[1]}, {following}", match[1]] if match[1] else [following]
    return found


def stated_spot(lines: Sequence[Line], mark: str) -> float | None:
    """After a word such as Last, or as Cboe has it: "SPX (S&P 500 INDEX),1290.59,+7.24"."""
    texts = _labelled(lines, _SPOT_LABEL)
    texts += [text_of(line.at(1)) for line in lines[:1] if re.fullmatch(r"\S+ \(.+\)", text_of(line.at(0)))]
    numbers = (number_in(text, mark) or number_in(text, ".") for text in texts)
    return next((number for number in numbers if number and 0 < number < 1e100), None)


def stated_day(sheet: Sheet, lines: Sequence[Line]) -> datetime.date | None:
    """After a word such as Date, or before a time of day. One that can be read in two ways is none."""
    stamps = [text_of(line.at(0)) for line in lines if " @ " in text_of(line.at(0))]
    for text in _labelled(lines, _DAY_LABEL) + stamps:
        if match := re.fullmatch(_SOME_DAY, text):
            days = {day for order, day in readings(match[1]).items() if sheet.date_order in (None, order)}
            if len(days) == 1:
                return datetime.date.fromordinal(days.pop())
    return None


def named_expiry(sheet: Sheet) -> str | None:
    """The National Stock Exchange of India has it only in the file's name."""
    match = re.match(r"option-chain-[A-Z]+-.+-(\d\d-[A-Za-z]{3}-\d{4})", sheet.stem)
    return match[1] if match else None
