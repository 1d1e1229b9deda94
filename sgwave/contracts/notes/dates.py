"""A note's terms date by date. A day is a calendar date, or else in the whole note a number of years."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...errors import InputError
from ...marketdata.calendars import daily_times, moved, regular_days, regular_times, trading_days
from ...times import DAYS_A_YEAR, has_dates, on_dates
from .parts import Calls, Coupons, check_length

if TYPE_CHECKING:
    from .note import Note

Day = Any


class Coupon(NamedTuple):
    """`amount` is earned on the day `observed`, if the performance is at least `level` or there is none."""

    observed: Day
    paid: Day
    amount: float
    level: float | None


class Call(NamedTuple):
    """The same for a redemption, which may also need the issuer's choice."""

    observed: Day
    paid: Day
    amount: float
    level: float | None
    by_issuer: bool


@dataclass(frozen=True)
class NoteDates:
    """Each list is in the order of time. `looks` are the days of the knock-in's watch, if it is not continuous."""

    coupons: list[Coupon]
    calls: list[Call]
    looks: list[Day]
    paid: Day


def shown(day: Day) -> str:
    """A date, or years."""
    return str(day) if has_dates(day) else f"{day:.6g}"


def check_kind(field: str, day: Day, maturity: Day) -> None:
    """Refuse a mix of dates and years, whose order nobody can tell without today."""
    if has_dates(day) != has_dates(maturity):
        raise InputError(
            f"{field} has {shown(day)}, but maturity is {shown(maturity)}; a note's times are all dates or all years"
        )


def _days(field: str, given: Any, note: "Note", start: Day) -> list[Day]:
    """A regular date that a holiday would move past the maturity stays on the maturity."""
    maturity = note.maturity
    if isinstance(given, Mapping):
        if start is None:
            raise InputError(f"start is missing; {field} counts from it")
        if has_dates(maturity):
            days = regular_days(f"{field}.every", start, maturity, given["every"], note.calendar)
        else:
            days = regular_times(f"{field}.every", start, maturity, given["every"])
        first = given.get("first", start)
        check_kind(f"{field}.first", first, maturity)
        if not has_dates(maturity):
            days = on_dates(np.array(days), np.array([first]), 1e-4).tolist()
        if first > maturity or first > days[-1]:
            raise InputError(f"{field}.first is {shown(first)}, after the last date, {shown(days[-1])}")
        return list(dict.fromkeys(min(day, maturity) for day in days if day >= first))
    days = (
        list(given)
        if has_dates(given)
        else on_dates(given, np.array([0 if has_dates(maturity) else maturity])).tolist()
    )
    for day in days:
        check_kind(field, day, maturity)
    if days[-1] > maturity:
        raise InputError(f"{field} has {shown(days[-1])}, which is after the maturity, {shown(maturity)}")
    if note.start is not None and days[0] < note.start:
        raise InputError(f"{field} has {shown(days[0])}, which is before start, {shown(note.start)}")
    return days


def _payment_days(field: str, paid: Any, days: list[Day], calendar: str | None) -> list[Day]:
    if paid is None:
        return days
    if isinstance(paid, str):
        if not has_dates(days[-1]):
            raise InputError(f"{field} is the lag {paid!r}, which needs calendar dates; with years, give the times")
        return moved(days, int(paid[:-1]), calendar)
    payments = _each(field, paid, days)
    for observed, payment in zip(days, payments, strict=True):
        check_kind(field, payment, observed)
        if payment < observed and (has_dates(payment) or observed - payment > 1e-9):
            raise InputError(f"{field} has {shown(payment)}, which is before its observation, {shown(observed)}")
    return list(map(max, payments, days))


def _each(field: str, values: Any, days: list[Day]) -> list[Any]:
    """One entry for each day."""
    check_length(field, values, len(days))
    if isinstance(values, np.ndarray):
        return values.tolist()
    return list(values) if isinstance(values, tuple) else [values] * len(days)


def _accrual(earlier: Day, later: Day, day_count: str) -> float:
    """The share of a year between two days. 30/360 is the bond basis."""
    if not has_dates(later):
        return float(later - earlier) * (DAYS_A_YEAR / 360 if day_count == "ACT/360" else 1.0)
    if day_count != "30/360":
        return float((later - earlier).days / int(day_count[-3:]))
    first = min(earlier.day, 30)
    last = min(later.day, 30) if first == 30 else later.day
    return float((360 * (later.year - earlier.year) + 30 * (later.month - earlier.month) + last - first) / 360)


def _coupons(part: Coupons, note: "Note", start: Day) -> list[Coupon]:
    days = _days("coupons.dates", part.dates, note, start)
    if part.rate is None:
        amounts = _each("coupons.amount", part.amount, days)
    elif start is None:
        raise InputError("start is missing; coupons.rate accrues from it")
    else:
        periods = zip(_each("coupons.rate", part.rate, days), [start, *days], days, strict=False)
        amounts = [rate * _accrual(earlier, later, part.day_count) for rate, earlier, later in periods]
    paid = _payment_days("coupons.paid", part.paid, days, note.calendar)
    return list(map(Coupon, days, paid, amounts, _each("coupons.barrier", part.barrier, days)))


def _calls(part: Calls, note: "Note", start: Day) -> list[Call]:
    days = _days("calls.dates", part.dates, note, start)
    paid = _payment_days("calls.paid", part.paid, days, note.calendar)
    amounts = _each("calls.redemption", part.redemption, days)
    levels = _each("calls.level", part.level, days)
    return list(map(Call, days, paid, amounts, levels, [part.by == "issuer"] * len(days)))


def _looks(note: "Note", start: Day, watched_after: Day, other_days: list[Day]) -> list[Day]:
    knock_in = note.knock_in
    if knock_in is None or knock_in.is_watched("continuous"):
        return []
    if knock_in.is_watched("maturity"):
        return [note.maturity]
    if not knock_in.is_watched("daily"):
        days = _days("knock_in.watch", knock_in.watch, note, start)
        return days if has_dates(note.maturity) else on_dates(np.array(days), np.unique(other_days)).tolist()
    if not has_dates(note.maturity):
        return daily_times("knock_in.watch", np.unique(other_days)).tolist()
    return trading_days(
        "knock_in.watch",
        watched_after + datetime.timedelta(watched_after < note.maturity),
        note.maturity,
        note.calendar,
    )


def dates_of(note: "Note", start: Day, watched_after: Day = None) -> NoteDates:
    """Those of a note that starts on this day. If that is not known, a daily watch is listed from a later one on."""
    coupons = [] if note.coupons is None else _coupons(note.coupons, note, start)
    calls = [call for part in note.call_parts for call in _calls(part, note, start)]
    if not has_dates(note.maturity) and coupons:
        coupon_days = np.array([coupon.observed for coupon in coupons])
        calls = [call._replace(observed=float(on_dates(np.array(call.observed), coupon_days))) for call in calls]
    calls.sort(key=lambda call: (call.observed, call.by_issuer))
    days = [*(coupon.observed for coupon in coupons), *(call.observed for call in calls), note.maturity]
    [paid] = _payment_days("paid", note.paid, [note.maturity], note.calendar)
    return NoteDates(coupons, calls, _looks(note, start, watched_after or start, days), paid)
