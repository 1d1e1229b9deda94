"""`solve_for` finds the term again that a price was made with."""

from dataclasses import replace

import pytest
from scipy import optimize, stats

import sgwave as sg

PAIR = sg.BlackScholes([95.0, 105.0], [0.22, 0.3], 0.5, rate=0.03, dividends=0.01)
QUARTERS = [0.25, 0.5, 0.75, 1.0]


def phoenix(coupon=0.03, coupon_barrier=0.8, autocall=1.0, redemption=1.0, knock_in=0.7, spread=0.0, by="level"):
    coupons = sg.Coupons(QUARTERS, [coupon, coupon, coupon, 2 * coupon], barrier=coupon_barrier, memory=True)
    level = None if by == "issuer" else [autocall, autocall - 0.05, autocall - 0.1]
    calls = sg.Calls(QUARTERS[:-1], level=level, redemption=redemption, by=by)
    return sg.Note("worst-of", 100, 1.0, coupons=coupons, calls=calls, knock_in=sg.KnockIn(knock_in), spread=spread)


def assert_found(found, value):
    assert found.converged and abs(found - value) <= found.error_estimate < 0.02 * max(abs(value), 0.05)


@pytest.mark.parametrize(
    ("term", "value"),
    [
        ("coupon", 0.045),
        ("redemption", 1.04),
        ("coupon_barrier", 0.92),
        ("knock_in", 0.62),
        ("autocall", 1.15),
        ("spread", 0.015),
    ],
)
def test_a_term_of_a_note(term, value):
    target = sg.price(PAIR, phoenix(**{term: value}), rtol=1e-7).price
    found = sg.solve_for(PAIR, phoenix(), term, price=target, rtol=1e-5)
    assert_found(found, value)
    assert (found.solves == 1) == (term in ("coupon", "redemption"))
    assert sg.price(found.model, found.contract, rtol=1e-6).price == pytest.approx(target, rel=2e-5)


def test_a_coupon_that_moves_the_issuers_choice():
    one = sg.BlackScholes(95.0, 0.25, rate=0.03)
    target = sg.price(one, phoenix(0.02, by="issuer"), rtol=1e-6).price
    assert_found(sg.solve_for(one, phoenix(by="issuer"), "coupon", price=target), 0.02)


def test_the_correlation_that_a_price_implies():
    note = sg.Autocallable(sg.WorstOf(1.0, "put", initial=100), QUARTERS, coupon=0.02, autocall=1.0, knock_in=0.8)
    target = sg.price(replace(PAIR, correlation=0.75), note, rtol=1e-7).price
    assert_found(sg.solve_for(PAIR, note, "correlation", price=target, rtol=1e-5), 0.75)


def test_the_coupon_of_an_autocallable_that_has_none():
    note = sg.Autocallable(sg.WorstOf(1.0, "put", initial=100), QUARTERS, autocall=1.0, knock_in=0.8)
    found = sg.solve_for(PAIR, note, "coupon", price=0.985)
    assert found.solves == 1 and sg.price(PAIR, found.contract).price == pytest.approx(0.985, rel=2e-4)


def test_the_strike_of_an_american():
    model, put = sg.BlackScholes(100.0, 0.25, rate=0.03), sg.American(sg.Vanilla(110.0, "put"), 1.0)
    guess = replace(put, payoff=sg.Vanilla(100.0, "put"))
    assert_found(sg.solve_for(model, guess, "strike", price=sg.price(model, put, rtol=1e-6).price), 110.0)


def test_a_strike_against_blacks_formula():
    def black(strike):
        upper = stats.norm.ppf(stats.lognorm(0.2, scale=strike).cdf(100.0)) + 0.1
        return 100 * stats.norm.cdf(upper) - strike * stats.norm.cdf(upper - 0.2)

    call = sg.European(sg.Vanilla(100.0, "call"), 1.0)
    found = sg.solve_for(sg.BlackScholes(100.0, 0.2), call, "strike", price=3.0)
    assert_found(found, optimize.brentq(lambda strike: black(strike) - 3, 80, 150))


@pytest.mark.parametrize(
    ("term", "price", "message"),
    [
        ("coupon", 0.5, r"no coupon from 0 to 0.5 meets; those give prices from 0.9\d+ to"),
        ("knock_in", 1.2, r"no knock_in .* prices from 0.9\d+ to 1.0"),
        ("cupon", 1.0, "did you mean 'coupon'"),
        ("coupon", "par", "price"),
    ],
)
def test_a_refusal_says_what_can_be_met(term, price, message):
    with pytest.raises(sg.InputError, match=message):
        sg.solve_for(PAIR, phoenix(), term, price=price)
