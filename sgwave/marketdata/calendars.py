"""Trading days, and the schedules that are laid on them. A calendar is an exchange's code, or None for weekdays."""

import datetime
import re
from calendar import monthrange
from functools import lru_cache
from typing import Any

import numpy as np

from .. import checks
from ..checks import Floats
from ..errors import InputError
from ..times import DAYS_A_YEAR, MOST_DATES, check_date, on_dates

TRADING_DAYS_A_YEAR = 252
_LONGEST_CLOSURE = 45  # days; the Athens exchange was shut for five weeks in 2015
_TYPED_TIME = 1e-4  # years: 0.0833 means the 21st trading day
_KNOWN_YEARS = range(1900, 2200)  # of any exchange; pandas' timestamps end soon after
_MONTHS_IN = {"M": 1, "Y": 12}
_DAYS_IN = {"D": 1, "W": 7}


def check_calendar(value: Any) -> str | None:
    """An exchange's code, such as XNYS, or None. Only a code loads `exchange_calendars`."""
    if value is None:
        return None
    import exchange_calendars

    codes = exchange_calendars.get_calendar_names()
    if not isinstance(value, str) or value.upper() not in codes:
        hint = checks.suggestion(value, map(str.lower, codes))
        checks.refuse("calendar", value, f"the code of an exchange, such as 'XNYS' or 'XETR'{hint}")
    return value.upper()


@lru_cache(maxsize=64)
def _sessions(calendar: str, first_year: int, last_year: int) -> tuple[np.ndarray, datetime.date, datetime.date]:
    """The trading days within these years, and the first and last day that the calendar knows of them."""
    import exchange_calendars

    exchange = type(exchange_calendars.get_calendar(calendar))
    first = datetime.date(first_year, 1, 1)
    last = datetime.date(last_year, 12, 31)
    if exchange.bound_min() is not None:
        first = max(first, exchange.bound_min().date())
    if exchange.bound_max() is not None:
        last = min(last, exchange.bound_max().date())
    if first >= last:
        return np.zeros(0, "datetime64[D]"), first, last
    return exchange(start=str(first), end=str(last)).sessions.to_numpy().astype("datetime64[D]"), first, last


def _unknown(calendar: str, day: object) -> InputError:
    return InputError(
        f"calendar is {calendar!r}, whose holidays are not known around {day}; list the dates, or leave calendar out "
        "for weekdays"
    )


def _open_days(first: datetime.date, last: datetime.date, calendar: str | None, beyond: int = 0) -> np.ndarray:
    """From `first` to `last`, and as far as they are known for some days `beyond`."""
    start = np.datetime64(first)
    end = np.datetime64(last) + beyond
    if calendar is None:
        days = np.arange(start, end + 1)
        return days[np.is_busday(days)]
    for day in (first, last):
        if day.year not in _KNOWN_YEARS:
            raise _unknown(calendar, day)
    sessions, earliest, latest = _sessions(calendar, first.year // 10 * 10, end.item().year // 10 * 10 + 9)
    if first < earliest or last > latest:
        raise _unknown(calendar, last if last > latest else first)
    return sessions[(start <= sessions) & (sessions <= end)]


def moved(days: list[datetime.date], lag: int, calendar: str | None) -> list[datetime.date]:
    """The `lag`-th trading day after each of the rising days. With a lag of 0, the first on or after it."""
    open_days = _open_days(days[0], days[-1], calendar, 2 * lag + _LONGEST_CLOSURE)
    given = np.array(days, "datetime64[D]")
    places = np.searchsorted(open_days, given, "right") + lag - 1 if lag else np.searchsorted(open_days, given)
    if places[-1] >= len(open_days) or open_days[places[-1]] > np.datetime64(datetime.date.max):
        raise _unknown(calendar or "weekdays", days[-1])
    return open_days[places].tolist()


def _check_count(field: str, count: float) -> None:
    if count > MOST_DATES:
        raise InputError(f"{field} gives about {count:,.0f} dates; at most {MOST_DATES:,} are allowed")


def trading_days(field: str, first: datetime.date, last: datetime.date, calendar: str | None) -> list[datetime.date]:
    """From `first` to `last`, both included."""
    _check_count(field, (last - first).days * 5 / 7)
    return _open_days(first, last, calendar).tolist() if first <= last else []


def daily_times(field: str, dates: Floats) -> Floats:
    """The times k / 252 after today, up to the last of a contract's rising dates, and on those that they nearly hit."""
    count = int((dates[-1] + _TYPED_TIME) * TRADING_DAYS_A_YEAR)
    _check_count(field, count)
    return on_dates(np.arange(1, count + 1) / TRADING_DAYS_A_YEAR, dates, _TYPED_TIME)


def check_period(field: str, value: Any) -> tuple[int, str]:
    """The count and the unit of a period such as 3M."""
    parts = re.fullmatch(r"([1-9][0-9]{0,3})([DWMY])", value.strip().upper()) if isinstance(value, str) else None
    if parts is None:
        checks.refuse(field, value, "a period such as '1D', '2W', '3M' or '1Y'")
    return int(parts[1]), parts[2]


def _months_after(day: datetime.date, months: int) -> datetime.date:
    """A day that the month lacks becomes its last."""
    year, month = divmod(12 * day.year + day.month - 1 + months, 12)
    return datetime.date(year, month + 1, min(day.day, monthrange(year, month + 1)[1]))


def regular_days(field: str, start: datetime.date, end: datetime.date, every: Any, calendar: str | None) -> list[Any]:
    """See `schedule`. `field` names the period."""
    count, unit = check_period(field, every)
    if unit in _DAYS_IN:
        step = count * _DAYS_IN[unit]
        _check_count(field, (end - start).days / step * (5 / 7 if step == 1 else 1))
        days = [start + datetime.timedelta(later) for later in range(step, (end - start).days + 1, step)]
    else:
        step = count * _MONTHS_IN[unit]
        months = 12 * (end.year - start.year) + end.month - start.month
        _check_count(field, months / step)
        days = [day for later in range(step, months + 1, step) if (day := _months_after(start, later)) <= end]
    if not days:
        raise InputError(f"{field} is {every!r}, which gives no date after {start} up to {end}")
    return list(dict.fromkeys(moved(days, 0, calendar)))


def regular_times(field: str, start: float, end: float, every: Any) -> list[Any]:
    """The same in years, where a day is a 252nd of a year and a month a twelfth."""
    count, unit = check_period(field, every)
    step = count * {"D": 1 / TRADING_DAYS_A_YEAR, "W": 7 / DAYS_A_YEAR, "M": 1 / 12, "Y": 1.0}[unit]
    periods = int((end + _TYPED_TIME - start) / step)
    _check_count(field, periods)
    if not periods:
        raise InputError(f"{field} is {every!r}, which gives no time after {start:g} up to {end:g}")
    return on_dates(start + step * np.arange(1, periods + 1), np.unique([0.0, end]), _TYPED_TIME).tolist()


def schedule(start: Any, end: Any, every: str, *, calendar: str | None = None) -> list[datetime.date]:
    """The dates after `start` up to `end`, `every` apart: a count of days, weeks, months or years, such as "3M".

    Each is counted from `start`, and then moves forward to a trading day of the `calendar`: an exchange's code such as
    "XNYS", by default every weekday. So the last may lie a few days after `end`.
    """
    return regular_days("every", check_date("start", start), check_date("end", end), every, check_calendar(calendar))
