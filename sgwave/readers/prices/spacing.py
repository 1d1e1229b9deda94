"""Checks that returns between the dates of a history stand for equal periods, of the stated length."""

from collections.abc import Sequence

import numpy as np

from ...checks import Floats
from ..core.dates import iso
from .series import Series

TRADING_DAYS = 252.0

_PERIODS = {"weekly": 52, "fortnightly": 26, "monthly": 12, "quarterly": 4, "yearly": 1}
_LONGEST_CLOSURE = 12  # days; exchanges close this long for holidays
_LARGEST_MOVE = 1.8  # in one day; a split by two exceeds it


def _row(series: Series, day: int) -> int:
    return int(series.rows[np.searchsorted(series.days, day)])


def check_spacing(series: Sequence[Series], days: np.ndarray, periods: float | None) -> None:
    """`days` are the common dates. Data that is taken for daily and is not is refused; other doubts get a note."""
    gaps = np.diff(days)
    usual = int(np.sort(gaps)[(len(gaps) - 1) // 2])
    at = int(np.argmax(gaps == usual))
    sparsest = min(
        series, key=lambda one: np.isfinite(one.prices[(one.days >= days[0]) & (one.days <= days[-1])]).sum()
    )
    stated = TRADING_DAYS if periods is None else periods
    if usual > 4:
        name = min(_PERIODS, key=lambda name: abs(np.log(_PERIODS[name] * usual / 365.25)))
        cause = (
            f"the data looks {name}: {iso(days[at + 1])} is {usual} days after the date before it, as is usual here, "
            f"but periods_per_year is {stated:g}; for {name} data set it to {_PERIODS[name]}"
        )
        if stated > 200:
            sparsest.sheet.refuse(_row(sparsest, days[at + 1]), cause)
        if not 0.75 < stated * usual / 365.25 < 1.33:
            sparsest.sheet.note(cause, _row(sparsest, days[at + 1]))
    elif len(gaps) >= 20:
        found = 365.25 * len(gaps) / (days[-1] - days[0])
        if not (0.8 < stated / found < 1.2 or (periods is not None and 240 <= periods <= 366 and found > 210)):
            sparsest.sheet.note(f"the dates used come at {found:.0f} a year, but periods_per_year is {stated:g}")
    if len(long := np.flatnonzero(gaps > max(_LONGEST_CLOSURE, 1.9 * usual))):
        k = long[gaps[long].argmax()]
        doubt = f"the {gaps[k]} days from {iso(days[k])} to {iso(days[k + 1])} count as one period"
        if len(long) > 1:
            doubt += f", as do {len(long) - 1} other long gaps"
        sparsest.sheet.note(doubt, _row(sparsest, days[k + 1]))


def note_jumps(series: Sequence[Series], days: np.ndarray, prices: Floats) -> None:
    """A split that was not adjusted for, or a slip of the decimal mark, would dominate the asset's variance."""
    moves = np.abs(np.diff(np.log(prices), axis=0))
    for j in np.flatnonzero(moves.max(axis=0) > np.maximum(np.log(_LARGEST_MOVE), 10 * np.median(moves, axis=0)))[:5]:
        k = moves[:, j].argmax()
        doubt = f"{series[j].name} moves from {prices[k, j]:g} to {prices[k + 1, j]:g} in one period"
        series[j].sheet.note(f"{doubt}; if that is a split, use adjusted closes", _row(series[j], days[k + 1]))
