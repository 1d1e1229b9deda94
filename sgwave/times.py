"""Times, which are years from today or calendar dates, and the one place where dates become years.

A model or contract keeps the dates that it is given, by `check_time` and `check_times`. `in_years` then builds it anew
from numbers, which runs all its checks. So nothing past `price` ever sees a date.
"""

import dataclasses
import datetime
from collections.abc import Mapping
from functools import cache
from itertools import compress, pairwise
from typing import Any, TypeVar

import numpy as np

from . import checks
from .checks import Floats
from .errors import InputError

LONGEST_MATURITY = 100.0
MOST_DATES = 10_000  # every trading day of almost 40 years
DAYS_A_YEAR = 365
SAME_TIME = 1e-13  # years
NONE_LEFT = np.zeros(0)  # a list whose entries all lie in the past; an empty one from a caller is a mistake
NONE_LEFT.flags.writeable = False

_A_TIME = "a number of years, or a date such as 2027-03-15"

Holder = TypeVar("Holder")


def _is_calendar(value: object) -> bool:
    return isinstance(value, str | datetime.date | np.datetime64)


def check_date(field: str, value: Any, allowed: str = "a date such as 2027-03-15") -> datetime.date:
    """A date, from an ISO string, a `date`, or a timestamp at midnight."""
    moment = value
    if isinstance(value, np.datetime64):
        moment = str(np.datetime_as_string(value))
    if isinstance(moment, str):
        try:
            moment = datetime.datetime.fromisoformat(moment) if moment[4:5] == "-" else None
        except ValueError:
            moment = None
    if not isinstance(moment, datetime.date) or moment != moment:  # pandas' NaT is a datetime, and unequal to itself
        checks.refuse(field, value, allowed)
    if isinstance(moment, datetime.datetime) and moment.time() != datetime.time():
        raise InputError(f"{field} is {moment}, which has a time of day; give the date alone, or a number of years")
    return datetime.date(moment.year, moment.month, moment.day)


def _bound(latest: Any) -> float:
    """A bound that is a date is checked once both are years."""
    return LONGEST_MATURITY if isinstance(latest, datetime.date) else float(latest)


def check_time(field: str, value: Any, latest: Any = LONGEST_MATURITY) -> Any:
    """Years from 0 up to `latest`, or a date."""
    if _is_calendar(value):
        return check_date(field, value, _A_TIME)
    return checks.number(field, value, 0.0, _bound(latest))


def with_dates(field: str, value: Any, longest: int = MOST_DATES) -> tuple[Any, ...] | None:
    """The times as a tuple of dates and numbers, if any of them is a date."""
    if _is_calendar(value):
        return (check_time(field, value),)
    is_numeric = getattr(getattr(value, "dtype", None), "kind", "O") in "iuf"
    if is_numeric or isinstance(value, Mapping) or not 0 < (checks.length_of(value) or 0) <= longest:
        return None
    if isinstance(value, set | frozenset) or not any(map(_is_calendar, value)):
        return None
    return tuple(check_time(f"{field}[{i}]", entry) for i, entry in enumerate(value))


def check_times(field: str, value: Any, latest: Any = LONGEST_MATURITY, *, longest: int = MOST_DATES) -> Any:
    """Times in rising order: an array of years from 0 up to `latest`, or a tuple if any of them is a date."""
    if value is NONE_LEFT:
        return value
    if (dated := with_dates(field, value, longest)) is not None:
        for before, after in pairwise(entry for entry in dated if isinstance(entry, datetime.date)):
            if after <= before:
                raise InputError(f"{field} has {after} after {before}; each time must be later than the one before")
        return dated
    times = np.atleast_1d(checks.array(field, value, 0.0, _bound(latest), longest=longest))
    if (np.diff(times) <= 0).any():
        checks.refuse(field, times, "a list of times, each later than the one before")
    return times


def on_dates(times: Floats, dates: Floats, within: float = SAME_TIME) -> Floats:
    """A time that differs from one of the rising `dates` only by rounding, as 3 × 0.1 does from 0.3, is that date."""
    next_dates = np.append(dates, np.inf)[np.searchsorted(dates, times - within)]
    return np.where(next_dates <= times + within, next_dates, times)


def has_dates(times: object) -> bool:
    """Whether a checked time, or a checked list of them, still needs `today`."""
    return any(isinstance(entry, datetime.date) for entry in (times if isinstance(times, tuple) else [times]))


def years(field: str, time: Any, today: datetime.date | None, *, may_be_past: bool = False) -> float:
    """A checked time in years from today, actual/365."""
    if not isinstance(time, datetime.date):
        return float(time)
    if today is None:
        raise InputError(f"{field} has the date {time}, but today is missing; give today, or times in years")
    if time < today and not may_be_past:
        raise InputError(f"{field} has the date {time}, which is before today, {today}")
    return (time - today).days / DAYS_A_YEAR


@cache
def _field_names(kind: type) -> tuple[str, ...]:
    return tuple(field.name for field in dataclasses.fields(kind)) if dataclasses.is_dataclass(kind) else ()


def _still_to_come(holder: Any, name: str, field: str, today: datetime.date | None) -> dict[str, Any]:
    """A schedule without its past dates, and the lists that go with it without their entries."""
    times = [years(field, time, today, may_be_past=True) for time in getattr(holder, name)]
    kept = [time >= 0 for time in times]
    if kept != sorted(kept):
        raise InputError(f"{field} has a date before today, {today}, after a later time; they must be in rising order")
    lists = {name: times} | {other: getattr(holder, other) for other in holder.schedules[name]}
    return {
        key: list(compress(entries, kept)) or NONE_LEFT
        for key, entries in lists.items()
        if checks.length_of(entries) == len(kept)  # one number may stand for all dates
    }


def in_years(field: str, holder: Holder, today: datetime.date | None) -> Holder:
    """A model or contract with years in place of dates. A class with a method of this name makes that itself."""
    return holder.in_years(today) if hasattr(holder, "in_years") else fields_in_years(field, holder, today)


def fields_in_years(field: str, holder: Holder, today: datetime.date | None) -> Holder:
    """A copy with years in place of dates, wherever in its fields they are.

    A date before today is refused, unless its field is among the class's `schedules`: it is then dropped, with the
    entries of the fields that `schedules` lists for it. A class may have `settle_past(today)`, which checks its record
    of the dropped dates, and returns the fields that it sets from them.
    """
    if isinstance(holder, datetime.date):
        return years(field, holder, today)  # type: ignore[return-value]
    if isinstance(holder, tuple):
        if all(isinstance(entry, str | float) for entry in holder):
            return holder
        entries = tuple(in_years(f"{field}[{i}]", entry, today) for i, entry in enumerate(holder))
        return holder if all(new is old for new, old in zip(entries, holder, strict=True)) else entries  # type: ignore[return-value]
    changes: dict[str, Any] = holder.settle_past(today) if today and hasattr(holder, "settle_past") else {}
    for name in _field_names(type(holder)):  # type: ignore[arg-type]
        value = getattr(holder, name)
        if name in changes or value is None or isinstance(value, float | str | np.ndarray) or callable(value):
            continue
        if name in getattr(holder, "schedules", ()) and has_dates(value):
            changes |= _still_to_come(holder, name, f"{field}.{name}", today)
        elif (converted := in_years(f"{field}.{name}", value, today)) is not value:
            changes[name] = converted
    if not changes:
        return holder
    try:
        return dataclasses.replace(holder, **changes)  # type: ignore[type-var]
    except InputError as error:
        raise InputError(f"{field}, with its dates in years from {today}: {error}") from None
