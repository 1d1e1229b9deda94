"""A note through its life: `rolled`, `cash_flows`, and the state that stands for them."""

import datetime
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sgwave as sg

START = datetime.date(2027, 1, 15)
DATES = sg.schedule(START, "2028-01-17", "3M")
MODEL = sg.BlackScholes({"A": 100.0, "B": 50.0}, [0.3, 0.25], 0.5, rate=0.04)
NOTE = sg.Note(
    "worst-of",
    {"A": 100.0, "B": 50.0},
    DATES[-1],
    start=START,
    paid="5D",
    notional=1000.0,
    spread=0.01,
    coupons=sg.Coupons(DATES, 0.04, barrier=0.85, memory=True, paid="5D"),
    calls=sg.Calls(DATES[1:-1], level=1.0, paid="5D"),
    knock_in=sg.KnockIn(0.75, watch=DATES),
)


def closes(*worst, days=DATES):
    return pd.DataFrame({"B": 60.0, "A": np.array(worst, float)}, index=pd.to_datetime(days[: len(worst)]))


def flows(note):
    return [(row.observed.date(), row.kind, round(row.amount, 9)) for row in note.cash_flows.itertuples()]


def test_the_mean_of_the_discounted_cash_flows_is_the_price():
    times = np.array([(day - START).days for day in DATES]) / 365
    steps = np.diff(times, prepend=0.0)[:, None]
    normals = stats.norm.ppf(stats.qmc.Sobol(8, seed=1).random(512)).reshape(-1, 4, 2)
    moves = (0.04 - MODEL.vols**2 / 2) * steps + np.sqrt(steps) * normals @ np.linalg.cholesky(MODEL.covariance).T
    values = []
    for path in MODEL.spots * np.exp(moves.cumsum(axis=1)):
        earned = NOTE.rolled(pd.DataFrame(path, pd.to_datetime(DATES), ["A", "B"]), "2028-06-01").cash_flows
        values.append(earned["amount"] @ np.exp(-0.05 * (earned["paid"] - pd.Timestamp(START)).dt.days / 365))
    assert np.mean(values) == pytest.approx(sg.price(MODEL, NOTE, today=START).price, abs=2 * stats.sem(values))


def test_memory_a_knock_in_and_the_final():
    ended = NOTE.rolled(closes(84, 74, 85, 90), "2028-01-17")
    assert flows(ended) == [(DATES[2], "coupon", 120), (DATES[3], "coupon", 40), (DATES[3], "final", 900)]
    assert ended.knocked_in and sg.price(MODEL, ended).price == pytest.approx(940 * np.exp(-0.05 * 7 / 365))


def test_a_called_note_is_worth_what_it_has_not_paid():
    called = NOTE.rolled(closes(90, 100), "2027-07-16")
    assert flows(called) == [(DATES[0], "coupon", 40), (DATES[1], "coupon", 40), (DATES[1], "call", 1000)]
    owed = sg.price(MODEL, called, today="2027-07-16", greeks=["delta", "rho", "theta"])
    assert owed.price == pytest.approx(1040 * np.exp(-0.05 * 6 / 365)) and not owed.greeks["delta"].any()
    assert [owed.greeks["rho"], owed.greeks["theta"]] == pytest.approx([-6 / 365 * owed.price, 0.05 * owed.price])
    given = replace(NOTE, called=DATES[1], owed={"2027-07-22": 0.04})
    assert sg.price(MODEL, given, today="2027-07-16").price == owed.price
    paid = sg.price(MODEL, called, today="2027-07-23", greeks=["rho"])
    assert paid.price == paid.expected_life == paid.probabilities["loss"] == 0 and paid.converged


def test_rolling_gives_the_state_and_may_go_in_steps():
    history, today = closes(74, 80), "2027-09-01"
    in_steps = NOTE.rolled(history[:1], "2027-05-03").rolled(history[1:], today)
    given = replace(NOTE, knocked_in=True, missed_coupons=2)
    prices = {sg.price(MODEL, note, today=today).price for note in (NOTE.rolled(history, today), in_steps, given)}
    assert len(prices) == 1 and in_steps.missed_coupons == 2
    with pytest.raises(sg.InputError, match="closes of 2027-10-15"):
        sg.price(MODEL, in_steps, today="2027-10-18")
    with pytest.raises(sg.InputError, match="rolled to"):
        sg.price(MODEL, in_steps, today="2027-08-02")


@pytest.mark.parametrize("spot", [70.0, 80.0, 90.0, 101.0])
def test_the_value_does_not_jump_when_todays_close_is_observed(spot):
    model, today = replace(MODEL, spots=[spot, 60.0]), DATES[1]
    before, after = (NOTE.rolled(history, today) for history in (closes(80), closes(80, spot)))
    assert sg.price(model, after).price == pytest.approx(sg.price(model, before).price, rel=2e-4)


def test_a_missing_close_is_refused_with_the_asset_and_the_day():
    with pytest.raises(sg.InputError, match="'A' on 2027-07-15"):
        NOTE.rolled(closes(90, np.nan, 90), "2027-11-01")
    with pytest.raises(sg.InputError, match="'A' on 2027-10-15"):
        NOTE.rolled(closes(90, 90), "2027-11-01")
    with pytest.raises(sg.InputError, match="'B'"):
        NOTE.rolled(closes(90, 90)[["A"]], "2027-08-01")


def test_a_daily_watch_needs_the_days_of_its_calendar():
    days = sg.schedule(START, "2027-01-29", "1D", calendar="XNYS")
    daily, history = replace(NOTE, knock_in=sg.KnockIn(0.75, watch="daily")), closes(*[90] * 8, 74.9, days=days)
    with pytest.raises(sg.InputError, match=r"2027-01-18.*holiday"):
        daily.rolled(history, days[-1])
    listed = replace(daily, calendar="XNYS", maturity="2028-01-18")
    assert [listed.rolled(history, day).knocked_in for day in days[-2:]] == [False, True]


def test_what_closes_cannot_show_is_given():
    note = replace(NOTE, knock_in=sg.KnockIn(0.75, watch="continuous"), calls=sg.Calls(DATES[:-1], by="issuer"))
    today = "2027-08-02"
    assert not note.rolled(closes(90, 110), today).knocked_in and note.rolled(closes(70, 110), today).knocked_in
    assert replace(note, knocked_in=True).rolled(closes(90, 110), today).knocked_in
    given_first = replace(note, called=DATES[0]).rolled(closes(90, 110), today)
    given_later = replace(note.rolled(closes(90, 110), today), called=DATES[0])
    assert flows(given_first) == flows(given_later) == [(DATES[0], "coupon", 40), (DATES[0], "call", 1000)]
    with pytest.raises(sg.InputError, match="called"):
        replace(NOTE, called=DATES[1]).rolled(closes(90, 90), today)


def test_a_job_rolls_its_note_on_the_traded_closes(tmp_path):
    for name, close in (("A", 90), ("B", 60)):
        (tmp_path / f"{name}.csv").write_text(f"Date,Close,Adj Close\n2027-04-14,{close},30\n2027-04-15,{close},30\n")
    coupons = {"dates": {"every": "3M"}, "amount": 0.04, "barrier": 0.85, "memory": True, "paid": "5D"}
    contract = {"type": "note", "on": "worst-of", "initial": NOTE.initial, "start": START, "maturity": DATES[-1]}
    contract |= {"coupons": coupons, "closes": [tmp_path / "A.csv", tmp_path / "B.csv"]}
    model = {"type": "black-scholes", "spots": {"A": 100.0, "B": 50.0}, "vols": 0.0, "correlation": 0.0}
    assert sg.run_job({"today": "2027-04-16", "model": model, "contract": contract}).price == pytest.approx(1.16)
