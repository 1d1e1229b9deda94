"""Notes as term sheets write them, against closed forms, quadrature and one another."""

import datetime
import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats

import sgwave as sg

RATE, YIELD, VOL = 0.03, 0.01, 0.25
ONE = sg.BlackScholes(95.0, VOL, rate=RATE, dividends=YIELD)
PAIR = sg.BlackScholes([95.0, 105.0], [0.22, 0.3], 0.5, rate=RATE, dividends=YIELD)
QUARTERS = [0.25, 0.5, 0.75, 1.0]
TODAY = datetime.date(2027, 3, 15)
PHOENIX = sg.Note(
    "worst-of",
    100.0,
    1.0,
    coupons=sg.Coupons(QUARTERS, 0.03, barrier=0.8, memory=True),
    calls=sg.Calls(QUARTERS[:-1], level=1.0),
    knock_in=sg.KnockIn(0.7),
)
FINALS = {
    "buffered": [[0, 0.2], [0.8, 1], [1, 1], [2, 2.5]],
    "dual-directional": [[0, 0], [0.7, 0.7], [0.7, 1.3], [1, 1], [1.25, 1.5], [2, 1.5]],
    "tracker": [[0, 0], [2, 1.8]],
    "outperformance": [[0, 0], [1, 1], [2, 2.5]],
    "two losses": [[0, 0.5], [0.8, 1.1], [1.1, 1.1], [1.1, 0.9], [1.3, 0.9], [1.3, 1.2], [2, 1.2]],
    "protected": [[0, 1], [1, 1], [2, 1.5]],
}


def law(time):
    return stats.lognorm(VOL * np.sqrt(time), scale=0.95 * np.exp((RATE - YIELD - VOL**2 / 2) * time))


def through(points):
    levels, amounts = np.transpose(points)
    far = amounts[-1] + (100 - levels[-1]) * (amounts[-1] - amounts[-2]) / (levels[-1] - levels[-2])
    return lambda performance: np.interp(performance, [*levels, 100], [*amounts, far])


@pytest.mark.parametrize("name", FINALS)
@pytest.mark.parametrize("on", ["basket", "worst-of"])
def test_a_final_against_quadrature(name, on):
    """Alone it is a sum of single payments. With a call that is out of reach, it is one timeline."""
    points, final = FINALS[name], through(FINALS[name])
    model = ONE if on == "basket" else sg.BlackScholes([95.0, 1e5], VOL, 0.3, rate=RATE, dividends=YIELD)
    calls = None if on == "basket" else sg.Calls([0.5], level=3.0)
    note = sg.Note(on, 100.0, 1.0, final=points, paid=1.1, spread=0.02, notional=1e6, calls=calls)
    result = sg.price(model, note, rtol=1e-5)
    density = law(1.0).pdf
    mean = integrate.quad(lambda level: final(level) * density(level), 0, 8, points=[p for p, _ in points])[0]
    assert result.price == pytest.approx(1e6 * np.exp(-1.1 * (RATE + 0.02)) * mean, rel=1e-5)
    quantiles = law(1.0).ppf((np.arange(100_000) + 0.5) / 100_000)
    assert result.probabilities["loss"] == pytest.approx((final(quantiles) < 1).mean(), abs=2e-4)
    assert result.expected_life == pytest.approx(1.0, abs=1e-4)


def test_coupons_with_barriers_and_lags_are_digitals():
    paid, barriers = np.add(QUARTERS, [0.3, 0.05, 0.0, 0.1]), [0.8, 0.9, 1.0, 1.1]
    spread = sg.Curve([0.5, 2.0], [0.01, 0.01])
    note = sg.Note("worst-of", 100, 1.0, spread=spread, coupons=sg.Coupons(QUARTERS, 0.05, barrier=barriers, paid=paid))
    coupons = 0.05 * law(np.array(QUARTERS)).sf(barriers) @ np.exp(-(RATE + 0.01) * paid)
    assert sg.price(ONE, note, rtol=1e-6).price == pytest.approx(coupons + np.exp(-RATE - 0.01), rel=1e-6)


def test_the_chance_of_one_call_and_the_expected_life():
    result = sg.price(ONE, sg.Note("basket", 100, 2.0, calls=sg.Calls([0.5], level=1.0)), rtol=1e-5)
    chance = law(0.5).sf(1.0)
    assert result.probabilities["call"] == pytest.approx([chance], abs=2e-4)
    assert result.expected_life == pytest.approx(2 - 1.5 * chance, abs=3e-4) == result.to_dict()["expected_life"]


def test_all_that_happens_on_one_date_is_a_sum_of_single_payments():
    coupons, calls = sg.Coupons([1.0], 0.08, barrier=0.8, paid=1.2), sg.Calls([1.0], level=1.1, redemption=1.05)
    note = sg.Note("basket", 100, 1.0, coupons=coupons, calls=calls, knock_in=sg.KnockIn(0.7))
    assert all(part.is_european or not len(part.aggregate.sizes) for part in note.timelines(ONE))
    end = law(1.0)
    redeemed = end.expect(lb=0, ub=0.7) + end.sf(0.7) + 0.05 * end.sf(1.1)
    result = sg.price(ONE, note, rtol=1e-6)
    assert result.price == pytest.approx(np.exp(-RATE) * redeemed + np.exp(-1.2 * RATE) * 0.08 * end.sf(0.8), rel=1e-6)
    assert [*result.probabilities["call"], result.probabilities["loss"]] == pytest.approx(
        [end.sf(1.1), end.cdf(0.7)], abs=2e-5
    )


def test_a_level_that_the_forward_meets_exactly_counts():
    note = sg.Note("basket", 100, 1.0, final=[[0, 0.5], [1, 0.5], [1, 1.2], [2, 1.2]])
    assert sg.price(sg.BlackScholes(100.0, 0.0), note).price == pytest.approx(1.2)


def test_a_buffered_basket_under_the_copula_is_its_options():
    model = sg.GaussianCopula([95.0, 105.0, 100.0], sg.SSVI(0.25, -0.5, 0.8, 0.4), 0.5, rate=RATE)
    put, call = (
        sg.price(model, sg.European(sg.Basket(strike, kind, initial=100), 1.0)).price
        for strike, kind in ((0.8, "put"), (1.0, "call"))
    )
    result = sg.price(model, sg.Note("basket", 100, 1.0, final=FINALS["buffered"]), greeks=["delta"])
    assert result.price == pytest.approx(np.exp(-RATE) - put + 1.5 * call, rel=1e-4) and result.converged


def test_fixed_coupons_are_discounted_on_the_curve():
    rates = [0.01, 0.03, 0.02, 0.05]
    note = sg.Note("basket", 100, 1.0, coupons=sg.Coupons(QUARTERS, 0.1))
    discounts = np.exp(-np.multiply(rates, QUARTERS))
    result = sg.price(replace(ONE, rate=sg.Curve(QUARTERS, rates)), note, sensitivities=["rate"])
    assert result.price == pytest.approx(discounts @ [0.1, 0.1, 0.1, 1.1], rel=1e-12)
    assert result.sensitivities["rate"] == pytest.approx(-discounts * QUARTERS * [0.1, 0.1, 0.1, 1.1], rel=1e-6)


@pytest.mark.parametrize("is_observed_early", [True, False])
def test_the_greeks_of_lags_and_a_spread_equal_differences(is_observed_early):
    def note(shift=0.0):
        dates = np.array(QUARTERS) - shift
        coupons = sg.Coupons(dates, 0.03, barrier=0.8, memory=True, paid=dates + 0.1)
        calls = sg.Calls(dates[:-1], level=1.0, paid=dates[:-1] + 0.2)
        terms = {"maturity": dates[-1], "paid": dates[-1] + 0.3, "owed": {0.05 - shift: 0.03}}
        if not is_observed_early:
            coupons, calls = replace(coupons, barrier=None), None
        return replace(PHOENIX, coupons=coupons, calls=calls, spread=0.02, **terms)

    def slope(moved):
        return (sg.price(*moved(2e-3), rtol=1e-7).price - sg.price(*moved(-2e-3), rtol=1e-7).price) / 4e-3

    greeks = sg.price(ONE, note(), rtol=1e-5, greeks=["theta", "rho"]).greeks
    assert greeks["theta"] == pytest.approx(slope(lambda step: (ONE, note(step))), rel=1e-3)
    assert greeks["rho"] == pytest.approx(slope(lambda step: (replace(ONE, rate=RATE + step), note())), rel=1e-3)


def test_an_issuer_that_may_call_from_a_level():
    """It lies between one that may always call, and one that never does. At a high redemption none would."""
    note = replace(PHOENIX, coupons=sg.Coupons(QUARTERS, 0.05, barrier=0.8, memory=True), calls=None)
    calls = sg.Calls(QUARTERS, by="issuer")
    always, from_level, dear, never = (
        sg.price(ONE, replace(note, calls=part)).price
        for part in (calls, replace(calls, level=1.1), replace(calls, redemption=1.5), None)
    )
    assert always + 2e-3 < from_level < never - 2e-3 and dear == pytest.approx(never, rel=2e-4)


def test_a_period_in_years_and_a_rate():
    coupons = {"dates": {"every": "3M"}, "rate": 0.12, "barrier": 0.8, "memory": True}
    note = replace(PHOENIX, coupons=coupons, calls={"dates": {"every": "3M", "first": 0.5}, "level": 1.0})
    listed = replace(PHOENIX, calls=sg.Calls(QUARTERS[1:], level=1.0))
    assert sg.price(PAIR, pickle.loads(pickle.dumps(note))).price == pytest.approx(
        sg.price(PAIR, listed).price, rel=1e-12
    )


def test_a_period_without_a_start_counts_from_today():
    note = sg.Note(
        "basket", 100, "2028-01-15", coupons={"dates": {"every": "5M"}, "amount": 0.1}
    )  # a Sunday, a Saturday
    days = np.array([(datetime.date(2027, 8, 16) - TODAY).days, 306, 306])
    assert sg.price(ONE, note, today=TODAY).price == pytest.approx(np.exp(-RATE * days / 365) @ [0.1, 0.1, 1])


def test_a_period_that_misses_the_maturity_is_pointed_out():
    with pytest.warns(sg.InputWarning, match="coupons.dates ends before"):
        sg.price(ONE, sg.Note("basket", 100, "2028-03-14", coupons=sg.Coupons({"every": "6M"}, 0.1)), today=TODAY)


def test_a_daily_watch_needs_no_start_once_its_state_is_given():
    terms = {"coupons": sg.Coupons(["2027-01-15", "2027-04-15"], 0.02), "knock_in": sg.KnockIn(0.9, watch="daily")}
    note = sg.Note("basket", 100, "2027-04-15", knocked_in=False, **terms)
    assert sg.price(ONE, note, today=TODAY).price == sg.price(ONE, replace(note, start="2026-10-15"), today=TODAY).price
    with pytest.raises(sg.InputError, match="knocked_in is missing"):
        sg.price(ONE, replace(note, knocked_in=None), today=TODAY)


DATED = {
    "maturity": "2028-01-17",
    "start": "2026-10-15",
    "coupons": {"dates": {"every": "3M"}, "amount": 0.02, "barrier": 0.8, "memory": True},
    "calls": None,
    "knock_in": {"level": 0.7, "watch": "daily"},
    "knocked_in": False,
    "missed_coupons": 0,
}


@pytest.mark.parametrize(
    ("terms", "field"),
    [
        ({"on": "worst"}, "on is"),
        ({"initial": None}, "initial"),
        ({"initial": [100, 100, 100]}, "initial"),
        ({"weights": [0.5, 0.5]}, "weights"),
        ({"on": "basket", "weights": [60, 40]}, "weights"),
        ({"paid": 0.9}, "paid has 0.9, which is before"),
        ({"paid": "5D"}, "paid is the lag"),
        ({"paid": "a week"}, "paid"),
        ({"calendar": "XNYS"}, "calendar"),
        ({"start": 0.1}, "start"),
        ({"spread": 120}, "spread"),
        ({"final": 100}, "final"),
        ({"final": [[0.5, 0.5], [1, 1]]}, "final starts"),
        ({"final": [[0, 0], [1, 1], [0.8, 1]]}, "final runs backward"),
        ({"final": [[0, 0], [70, 70], [100, 100]]}, "final"),
        ({"final": [[0, 0], [1, 1], [1, 2]]}, "final ends in a step"),
        ({"final": [0, 1]}, "final"),
        ({"final": [[k / 100, 1] for k in range(101)]}, "final has 101 points"),
        ({"knock_in": 0.7}, "knock_in"),
        ({"knock_in": {"level": 70}}, "knock_in.level"),
        ({"knock_in": {"level": 0.7, "watch": "weekly"}}, "knock_in.watch"),
        ({"knock_in": {"level": 0.7, "watch": [0.5, 1.5]}}, "knock_in.watch"),
        ({"maturity": 50.0, "knock_in": {"level": 0.7, "watch": "daily"}}, "knock_in.watch gives"),
        ({"coupons": {"dates": [0.5, 1.5], "amount": 0.02}}, "coupons.dates has 1.5, which is after"),
        ({"coupons": {"dates": ["2027-06-15"], "amount": 0.02}}, "coupons.dates"),
        ({"coupons": {"dates": np.arange(1, 20_001) / 2e4, "amount": 1e-6}}, "coupons.dates has 20,000"),
        ({"coupons": {"dates": QUARTERS}}, "coupons.amount"),
        ({"coupons": {"dates": QUARTERS, "amount": 2.5}}, "coupons.amount"),
        ({"coupons": {"dates": QUARTERS, "amount": [0.02, 0.02]}}, "coupons.amount has 2"),
        ({"coupons": {"dates": {"every": "3M"}, "amount": [0.02, 0.02]}}, "coupons.amount has 2"),
        ({"coupons": {"dates": QUARTERS, "amount": 0.02, "paid": 0.5}}, "coupons.paid"),
        ({"coupons": {"dates": QUARTERS, "amount": 0.02, "barier": 0.7}}, "did you mean 'barrier'"),
        ({"coupons": {"dates": QUARTERS, "rate": 0.1, "day_count": "ACT/ACT"}}, "coupons.day_count"),
        ({"calls": {"dates": QUARTERS}}, "calls.level"),
        ({"calls": {"dates": QUARTERS, "level": 100}}, "calls.level"),
        ({"calls": {"dates": QUARTERS, "by": "holder"}}, "calls.by"),
        ({"knocked_in": True}, "knocked_in"),
        ({"called": 0.3}, "called"),
        (DATED | {"start": "2027-03-16"}, "start"),
        (DATED | {"start": None, "knocked_in": True}, "knocked_in is true"),
        (DATED | {"knocked_in": None}, "knocked_in is missing"),
        (DATED | {"missed_coupons": None}, "missed_coupons is missing"),
        (DATED | {"missed_coupons": 2}, "missed_coupons counts 2"),
        (DATED | {"maturity": "2027-03-01"}, "maturity"),
        (DATED | {"coupons": {"dates": ["2027-03-12"], "amount": 0.02, "barrier": 0.8, "paid": "5D"}}, "owed"),
    ],
)
def test_bad_terms_name_their_key(terms, field):
    with pytest.raises(sg.InputError, match=field):
        sg.price(PAIR, replace(PHOENIX, **terms), today=TODAY)


@pytest.mark.parametrize(
    ("terms", "slip"),
    [
        ({"memory": True, "missed_coupons": 7}, "missed_coupons counts 7"),
        ({"memory": True}, "missed_coupons is not given"),
        ({"watch": "dates"}, "knocked_in is not given"),
        ({"knocked_in": True}, "knocked_in is true"),
        ({"coupon": 0.75}, "coupon pays 75%"),
        ({"memory": True, "missed_coupons": 0, "watch": "dates", "knocked_in": False}, None),
    ],
)
def test_an_autocallable_warns_of_a_likely_slip(terms, slip, recwarn):
    dates, put = ["2026-10-15", "2027-01-15", "2027-04-15"], sg.Vanilla(1.0, "put", initial=100)
    note = replace(sg.Autocallable(put, dates, coupon=0.02, coupon_barrier=0.8, knock_in=0.7), **terms)
    sg.price(ONE, note, today=TODAY)
    found = [(entry.category, entry.filename, slip in str(entry.message)) for entry in recwarn]
    assert found == ([] if slip is None else [(sg.InputWarning, __file__, True)])


def test_the_terms_can_be_seen_before_the_price(tmp_path):
    note = replace(PHOENIX, **DATED, initial={"<b>": 100.0, "B": 50.0}, paid="5D")
    rows = [line.split() for line in str(note).splitlines()]
    assert ["2027-01-15", "2%", "80%"] in rows and rows[-1] == ["2028-01-17", "2%", "80%", "yes", "2028-01-24"]
    assert "<td>2027-01-15</td>" in note._repr_html_() and "<b>" not in note._repr_html_()
    figure = replace(PHOENIX, final=FINALS["buffered"]).plot(tmp_path / "final.png")
    safe, knocked = (line.get_xydata() for line in figure.axes[0].lines[:2])
    assert safe[:, 1] == pytest.approx(100 * through(FINALS["buffered"])(safe[:, 0] / 100))
    assert knocked == pytest.approx(np.array([[0, 0], [70, 70]])) and (tmp_path / "final.png").exists()
