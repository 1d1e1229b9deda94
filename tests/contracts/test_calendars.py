"""Schedules, lags and daily watches, against QuantLib's calendars and day counts."""

import datetime
import itertools
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import QuantLib as ql

import sgwave as sg
from sgwave.marketdata.calendars import moved, trading_days

NYSE = ql.UnitedStates(ql.UnitedStates.NYSE)
TODAY = datetime.date(2027, 3, 15)
ONE = sg.BlackScholes(100.0, 0.3, rate=0.03)


def date_of(day):
    return datetime.date(day.year(), day.month(), day.dayOfMonth())


@pytest.mark.parametrize("every", ["1W", "1M", "3M", "1Y"])
@pytest.mark.parametrize(("code", "calendar"), [("XNYS", NYSE), (None, ql.WeekendsOnly())])
def test_a_schedule_counts_from_its_start_and_moves_forward(every, code, calendar):
    start, end = ql.Date(31, 8, 2026), ql.Date(31, 8, 2031)
    unmoved = (start + ql.Period(every) * count for count in range(1, 400 if every == "1W" else 61))
    expected = [date_of(calendar.adjust(day)) for day in unmoved if day <= end]
    assert sg.schedule("2026-08-31", "2031-08-31", every, calendar=code) == expected


@pytest.mark.parametrize("lag", [0, 1, 5])
def test_a_lag_counts_trading_days(lag):
    days = [datetime.date(2029, 12, 15) + datetime.timedelta(later) for later in range(40)]
    assert moved(days, lag, "XNYS") == [date_of(NYSE.advance(ql.Date.from_date(day), lag, ql.Days)) for day in days]


@pytest.mark.parametrize(
    ("name", "day_count"),
    [("ACT/365", ql.Actual365Fixed()), ("ACT/360", ql.Actual360()), ("30/360", ql.Thirty360(ql.Thirty360.BondBasis))],
)
def test_a_rate_accrues_by_its_day_count(name, day_count):
    days = [datetime.date(2027, month, day) for month, day in ((1, 31), (2, 28), (3, 31), (5, 31), (9, 15))]
    note = sg.Note("basket", 100, days[-1], start=days[0], coupons=sg.Coupons(days[1:], rate=0.08, day_count=name))
    dates = list(map(ql.Date.from_date, days))
    expected = [0.08 * day_count.yearFraction(*period) for period in itertools.pairwise(dates)]
    assert [coupon.amount for coupon in note.outstanding(days[0]).coupons] == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("arguments", "field"),
    [
        ({"calendar": "NEW YORK"}, "calendar"),
        ({"every": "3 months"}, "every"),
        ({"every": "0M"}, "every"),
        ({"every": "5Y"}, "every"),
        ({"start": 0.0}, "start"),
        ({"end": "2199-01-01", "every": "1D"}, "10,000"),
        ({"end": "9999-12-31", "every": "100Y", "calendar": "XNYS"}, "not known"),
        ({"end": "2080-01-01", "calendar": "XSHG"}, "not known"),
    ],
)
def test_a_bad_schedule_is_named(arguments, field):
    with pytest.raises(sg.InputError, match=field):
        sg.schedule(**{"start": "2027-01-15", "end": "2029-01-15", "every": "3M"} | arguments)


def test_only_a_named_calendar_loads_its_library():
    code = "import sys, sgwave; sgwave.schedule('2027-01-15', '2028-01-15', '3M'); print('pandas' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "False\n"


@pytest.mark.parametrize("calendar", ["years", None, "XNYS"])
def test_daily_is_the_list_of_its_days(calendar):
    """Good Friday falls within these three weeks."""
    maturity = 0.06 if calendar == "years" else TODAY + datetime.timedelta(21)
    named = {"calendar": calendar} if calendar == "XNYS" else {}
    days = np.arange(1, 16) / 252 if calendar == "years" else trading_days("", TODAY, maturity, calendar)
    assert len(days) == (16 if calendar is None else 15)
    barrier = sg.Barrier(sg.Vanilla(100.0, "call"), maturity, "out", 97.0, dates="daily", **named)
    put = sg.Vanilla(1.0, "put", initial=100.0)
    note = sg.Autocallable(put, [maturity], knock_in=0.93, watch="daily", **named)
    for daily, key in ((barrier, "dates"), (note, "watch")):
        listed = replace(daily, calendar=None, **{key: days})
        assert sg.price(ONE, daily, today=TODAY).price == sg.price(ONE, listed, today=TODAY).price


def test_a_calendar_without_a_daily_watch_on_dates_is_refused():
    with pytest.raises(sg.InputError, match="calendar"):
        sg.Barrier(sg.Vanilla(100.0, "call"), 1.0, "out", 90.0, dates="daily", calendar="XNYS")
