"""The looks of a watch: those that "daily" stands for, and how they enter a timeline."""

import datetime
from dataclasses import replace
from typing import Any

import numpy as np

from ..checks import Floats
from ..errors import InputError
from ..marketdata.calendars import check_calendar, trading_days
from ..times import DAYS_A_YEAR, NONE_LEFT, has_dates
from .timeline import Timeline, Watch
from .watches import spelled_out


def is_daily(watch: object) -> bool:
    """Whether it is that word, and no list."""
    return isinstance(watch, str) and watch == "daily"


def check_daily_calendar(calendar: Any, field: str, watch: object, maturity: Any) -> str | None:
    """The calendar of a contract that needs one only for its daily watch."""
    if calendar is not None and not (is_daily(watch) and has_dates(maturity)):
        raise InputError(f"calendar is given, but only {field} = 'daily' with a date as the maturity takes one")
    return check_calendar(calendar)


def daily_looks(field: str, today: datetime.date, maturity: datetime.date, calendar: str | None) -> Floats:
    """The trading days from today to the maturity, in years."""
    days = trading_days(field, today, maturity, calendar)
    return np.array([(day - today).days / DAYS_A_YEAR for day in days]) if days else NONE_LEFT


def watched(timeline: Timeline, watch: Watch) -> Timeline:
    """With this watch. Looks on dates that the timeline has anyway are plain events."""
    if watch.times is not None and not len(watch.times):
        return timeline
    whole = replace(timeline, watch=watch)
    if watch.times is not None and np.isin(watch.times, [0.0, *timeline.dates]).all():
        [whole] = spelled_out(whole)
    return whole
