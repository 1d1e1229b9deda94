"""Calendar dates in place of years."""

import datetime
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from references.jobs import sgwave

import sgwave as sg

TODAY = datetime.date(2027, 3, 15)
PUT, FLAT = sg.Vanilla(100, "put"), sg.BlackScholes(100, 0.2, rate=0.03)
SPELLINGS = [lambda day: day, str, np.datetime64, pd.Timestamp, lambda day: pd.Timestamp(day, tz="Asia/Tokyo")]
SPELLINGS += [lambda day: np.datetime64(day, "ns"), lambda day: datetime.datetime(day.year, day.month, day.day)]
CONTRACTS = [
    lambda a, b, c: sg.European(PUT, c),
    lambda a, b, c: sg.Bermudan(PUT, [a, b, c]),
    lambda a, b, c: sg.American(PUT, a),
    lambda a, b, c: sg.Barrier(PUT, c, "out", 80, dates=[a, b]),
    lambda a, b, c: sg.Compound(PUT, c, b, 3.0, "call"),
    lambda a, b, c: sg.Lookback(PUT, c),
    lambda a, b, c: sg.Asian(PUT, [a, b], maturity=c),
]


def day(count):
    return TODAY + datetime.timedelta(count)


def price(contract, model=FLAT, **options):
    return sg.price(model, contract, rtol=1e-2, today=TODAY, **options).price


@pytest.mark.parametrize(("contract", "spelt"), list(zip(CONTRACTS, SPELLINGS, strict=True)))
@settings(max_examples=2, deadline=None, derandomize=True)
@given(st.lists(st.integers(30, 400), min_size=3, max_size=3).map(np.cumsum))
def test_dates_equal_their_year_fractions(contract, spelt, days):
    def priced(times, today):
        model = sg.BlackScholes(
            100, sg.Curve(times[:2], [0.2, 0.25]), rate={"times": times[1:], "values": [0.04, 0.03]}
        )
        return sg.price(model, contract(*times), rtol=1e-2, today=today).price

    assert priced([spelt(day(int(count))) for count in days], spelt(TODAY)) == priced(days / 365, None)


def test_arrays_of_dates_and_lists_that_mix_them_with_years():
    dates, wanted = pd.DatetimeIndex([day(73), day(365)]), price(sg.Bermudan(PUT, [0.2, 1.0]))
    for given_dates in (dates, dates.to_numpy(), pd.Series(dates), [day(73), 1.0], dates.to_numpy().astype("M8[D]")):
        assert price(sg.Bermudan(PUT, given_dates)) == wanted
    result = sg.price(FLAT, sg.European(PUT, 0.2), maturities=dates, today=TODAY)
    assert list(result.by_maturity) == [result.price, sg.price(FLAT, sg.European(PUT, 1.0)).price]


def test_the_curves_of_a_model_s_assets_take_dates():
    def model(time):
        curve = sg.Curve([time], [0.03])
        return sg.MultiVolatility([sg.Heston(100, 0, 1, 0, 0, 0, rate=curve, dividend=sg.Curve(time, 0.1))], rate=curve)

    assert price(sg.European(PUT, 1), model(day(73))) == pytest.approx(100 * (np.exp(-0.03) - np.exp(-0.1)))


def test_past_dates_are_dropped_and_today_is_kept():
    deep = sg.Vanilla(150, "put")
    assert price(sg.Bermudan(deep, [day(-9), TODAY, day(365)])) == 50
    assert price(sg.Bermudan(deep, [day(-1), day(365)])) == price(sg.Bermudan(deep, [1.0])) < 47
    unwatched = sg.Barrier(PUT, day(365), "out", 99, dates=[day(-20), day(-1)])
    assert price(unwatched) == price(sg.European(PUT, 1.0))
    seasoned = sg.Asian(PUT, [day(-9), day(-2), day(73), day(146)], fixed=[97, 99])
    assert price(seasoned) == price(sg.Asian(PUT, [0.2, 0.4], fixed=[97, 99]))
    fixed = sg.Asian(PUT, [day(-9), day(-2)], fixed=[97, 99], maturity=day(73))
    assert price(fixed) == pytest.approx(2 * np.exp(-0.03 * 0.2))


def test_today_in_a_job_a_book_and_on_the_command_line(tmp_path):
    tables = '[model]\ntype = "black-scholes"\nspots = 100\nvols = 0.2\nrate = 0.03\n[payoff]\ntype = "vanilla"\n'
    tables += 'kind = "put"\nstrike = 100\n[contract]\ntype = "european"\nmaturity = 2028-03-14\n'
    (path := tmp_path / "job.toml").write_text("today = 2027-03-15\n" + tables)
    year, later = (sg.price(FLAT, sg.European(PUT, maturity)).price for maturity in (1.0, 0.8))
    assert sg.run_job(path).price == year
    assert sg.run_job(path, today=day(73)).price == sg.run_book([path], today=day(73))[0].price == later
    assert json.loads(sgwave("price", str(path), "--json", "--today", str(day(73)))[1])["price"] == later


def test_the_law_of_the_extremum_takes_a_date():
    dated, plain = sg.extremum_law(FLAT, day(73), 110, today=TODAY), sg.extremum_law(FLAT, 0.2, 110)
    assert dated.probability == plain.probability


def curved(**fields):
    return price(sg.European(PUT, 1), sg.BlackScholes(100, **{"vols": 0.2} | fields))


REFUSED = {
    "contract.maturity .* today is missing": lambda: sg.price(FLAT, sg.European(PUT, day(1))),
    "contract.dates .* today is missing": lambda: sg.price(FLAT, sg.Bermudan(PUT, [day(1)])),
    r"maturities\[0\] .* today is missing": lambda: sg.price(FLAT, sg.European(PUT, 1), maturities=[day(1)]),
    "today is 0.5": lambda: sg.price(FLAT, sg.European(PUT, 1), today=0.5),
    "maturity is '03/04/2027'": lambda: sg.European(PUT, "03/04/2027"),
    "maturity is '2027-02-30'": lambda: sg.European(PUT, "2027-02-30"),
    "maturity is NaT": lambda: sg.European(PUT, pd.NaT),
    "maturity is None": lambda: sg.European(PUT, np.datetime64("NaT")),
    "maturity .* time of day": lambda: sg.European(PUT, "2027-12-17T16:00"),
    "maturity .* before today": lambda: price(sg.European(PUT, day(-1))),
    "outer_maturity is 0.4": lambda: price(sg.Compound(PUT, day(73), day(146), 1.0, "call")),
    r"dates\[0\] is 0.4": lambda: price(sg.Barrier(PUT, day(73), "out", 80, dates=[day(146)])),
    "dates has 2027-03-16 after 2027-03-17": lambda: sg.Bermudan(PUT, [day(2), day(1)]),
    "dates has a date before today": lambda: price(sg.Bermudan(PUT, [0.5, day(-1)])),
    "dates are all before today": lambda: price(sg.Bermudan(PUT, [day(-1)])),
    "fixed has 0 entries": lambda: price(sg.Asian(PUT, [day(-1), day(1)])),
    r"model.rate.times\[0\] .* before today": lambda: curved(rate=sg.Curve([day(-7), day(9)], [0.1, 0.1])),
    r"vols\[0\] has a total variance that falls": lambda: curved(vols=sg.Curve([day(73), day(99)], [0.4, 0.2])),
}


@pytest.mark.parametrize("message", REFUSED)
def test_bad_dates_name_their_field(message):
    with pytest.raises(sg.InputError, match=message):
        REFUSED[message]()
