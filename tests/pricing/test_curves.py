"""Curves of rates, yields and volatilities, under Black-Scholes. tests/system has the other models."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from references.curves import FALLING, RATE, RISING, YIELD, between, by_differences, by_fourier, covariance, total
from scipy.special import ndtr

import sgwave as sg
from sgwave.io.tables import result_rows

ONE = sg.BlackScholes(100, FALLING, rate=RATE, dividends=YIELD)
TWO = sg.BlackScholes([100, 96], [FALLING, RISING], -0.3, RATE, [YIELD, 0.01])
PUT, BASKET_PUT, DATES = sg.Vanilla(103, "put"), sg.Basket(100, "put"), [0.3, 0.5, 0.9, 1.2]


def geometric_call(model, maturity, strike=98.0, start=0.0):
    """Black's formula, seen from a day `start`."""
    spread, weights = covariance(model, start, maturity), np.full(len(model.spots), 1 / len(model.spots))
    interest, deviation = between(model.rate, start, maturity), np.sqrt(weights @ spread @ weights)
    carries = interest - np.array([between(own, start, maturity) for own in model.dividends])
    upper = (weights @ (np.log(model.spots / strike) + carries - spread.diagonal() / 2)) / deviation + deviation
    forward = strike * np.exp(upper * deviation - deviation**2 / 2)
    return np.exp(-interest) * (forward * ndtr(upper) - strike * ndtr(upper - deviation))


def by_bumps(price, model, parameter, step=1e-5):
    """The derivatives in every quoted value of a parameter, in one row."""
    quotes, found = [model.rate] if parameter == "rate" else list(getattr(model, parameter)), []
    for place, quote in enumerate(quotes):
        for unit in np.eye(len(quote.times)) if isinstance(quote, sg.Curve) else [1.0]:
            prices = []
            for move in (step * unit, -step * unit):
                moved = list(quotes)
                moved[place] = (
                    replace(quote, values=quote.values + move) if isinstance(quote, sg.Curve) else quote + move
                )
                prices.append(price(replace(model, **{parameter: moved[0] if parameter == "rate" else moved})))
            found.append((prices[0] - prices[1]) / (2 * step))
    return np.array(found)


def check_by_knot(result, price, model, rtol):
    for parameter, greek in (("rate", "rho"), ("dividends", None), ("vols", "vega")):
        wanted, found = by_bumps(price, model, parameter), result.sensitivities[parameter]
        assert np.hstack(found) == pytest.approx(wanted, abs=rtol * np.abs(wanted).max())
        if greek:
            sums = found.sum() if parameter == "rate" else [np.sum(own) for own in found]
            assert result.greeks[greek] == pytest.approx(sums, rel=1e-9)


@pytest.mark.parametrize("maturity", [0.1, 0.7, 5.0])
def test_a_european_and_its_greeks_before_on_and_past_the_knots(maturity):
    asked = {"greeks": ["rho", "vega", "theta", "correlation"], "sensitivities": ["rate", "dividends", "vols"]}
    result = sg.price(TWO, sg.European(sg.Geometric(98, "call"), maturity), rtol=1e-7, **asked)
    assert result.converged and result.price == pytest.approx(geometric_call(TWO, maturity), rel=1e-7)
    check_by_knot(result, lambda model: geometric_call(model, maturity), TWO, 3e-6)
    aged = geometric_call(TWO, maturity, start=1e-7) - geometric_call(TWO, maturity)
    assert result.greeks["theta"] == pytest.approx(aged / 1e-7, rel=2e-5)
    below, above = (geometric_call(replace(TWO, correlation=-0.3 + move), maturity) for move in (-1e-5, 1e-5))
    assert result.greeks["correlation"][0, 1] == pytest.approx((above - below) / 2e-5, rel=1e-5)


def test_a_large_basket_has_the_greeks_of_the_small_one_that_it_repeats():
    """Thirteen assets take another way to their Greeks."""
    twins = np.arange(14) % 2
    model = sg.BlackScholes(
        TWO.spots[twins], [FALLING, RISING] * 7, TWO.correlation[np.ix_(twins, twins)], RATE, [YIELD, 0.01] * 7
    )
    asked = {"greeks": ["theta", "rho"], "sensitivities": ["vols", "dividends"]}
    large, small = (sg.price(own, sg.European(BASKET_PUT, 1.2), **asked) for own in (model, TWO))
    assert large.converged and large.greeks == pytest.approx(small.greeks, rel=3e-3)
    for parameter in asked["sensitivities"]:
        found, wanted = np.hstack(large.sensitivities[parameter][:2]), np.hstack(small.sensitivities[parameter])
        assert 7 * found == pytest.approx(wanted, abs=3e-3 * np.abs(wanted).max())


def test_a_bermudan_whose_steps_have_mixed_terms():
    def reference(model, cells=96):
        return by_fourier(model, lambda spots: np.maximum(100 - spots.mean(axis=0), 0), DATES, cells)

    contract = sg.Bermudan(BASKET_PUT, DATES)
    result = sg.price(TWO, contract, rtol=1e-5)
    assert result.converged and result.price == pytest.approx(reference(TWO, 400), rel=1e-5)
    result = sg.price(TWO, contract, greeks=["rho", "vega"], sensitivities=["rate", "dividends", "vols"])
    check_by_knot(result, reference, TWO, 3e-3)


def test_an_american_put():
    result = sg.price(ONE, sg.American(PUT, 0.18), rtol=3e-4, greeks=["theta", "delta", "gamma"])
    wanted = by_differences(ONE, lambda spots: np.maximum(103 - spots, 0), 0.18, 200, american=True)
    assert result.converged and result.price == pytest.approx(wanted, rel=3e-4)
    ageing = 0.07 * (result.price - 100 * result.greeks["delta"][0]) - 45**2 / 2 * result.greeks["gamma"][0, 0]
    assert result.greeks["theta"] == pytest.approx(ageing, rel=1e-2)


def test_a_yield_that_is_zero_on_average_can_make_a_call_worth_exercising():
    model = sg.BlackScholes(100, 0.15, rate=0.01, dividends=[sg.Curve([0.5, 1.0], [-0.1, 0.0])])
    wanted = by_differences(model, lambda spots: np.maximum(spots - 95, 0), 1.0, 180, american=True)
    assert sg.price(model, sg.American(sg.Vanilla(95, "call"), 1.0), rtol=1e-3).price == pytest.approx(wanted, rel=1e-3)


def test_a_barrier_with_a_rebate_and_its_further_maturities():
    def reference(model, maturity=0.3):
        return by_differences(model, lambda spots: np.maximum(103 - spots, 0), maturity, 20, lower=75, rebate=2.0)

    asked = {"greeks": ["rho", "vega"], "sensitivities": ["rate", "dividends", "vols"], "maturities": [0.18]}
    result = sg.price(ONE, sg.Barrier(PUT, 0.3, "out", 75, rebate=2.0), **asked)
    assert result.converged
    assert [result.price, *result.by_maturity] == pytest.approx([reference(ONE), reference(ONE, 0.18)], rel=1e-4)
    check_by_knot(result, reference, ONE, 3e-3)


def test_without_variance_the_forward_follows_its_curve():
    """It rises by 10% in half a year, and falls back."""
    rate = sg.Curve([0.5, 1.0], [0.2, 0.0])
    model = sg.BlackScholes(100, 0.0, rate=rate)
    touched = sg.price(model, sg.Barrier(sg.Cash(0.0), 1.0, "out", upper=105, rebate=1.0), greeks=["delta", "theta"])
    assert touched.price == pytest.approx(100 / 105)
    assert touched.greeks == {"delta": pytest.approx([1 / 105]), "theta": pytest.approx(0.0, abs=1e-12)}
    american = sg.price(model, sg.American(sg.Vanilla(90, "call"), 1.0), greeks=["theta"], sensitivities=["rate"])
    assert american.price == pytest.approx(100 - 90 * np.exp(-0.1))
    assert american.greeks["theta"] == pytest.approx(-0.2 * 90 * np.exp(-0.1))
    assert american.sensitivities["rate"] == pytest.approx([45 * np.exp(-0.1), 0.0], abs=1e-6)


CONTRACTS = [sg.European(BASKET_PUT, 1.2), sg.Bermudan(BASKET_PUT, DATES)]
KNOTS = st.lists(st.integers(1, 300), min_size=1, max_size=4, unique=True).map(lambda days: np.sort(days) / 100)
few = settings(max_examples=6, deadline=None, derandomize=True)


@few
@given(KNOTS, KNOTS, st.floats(0.01, 0.1), st.floats(0.1, 0.5), st.sampled_from(CONTRACTS))
def test_a_flat_curve_equals_its_number(times, others, rate, vol, contract):
    rates, vols = sg.Curve(times, discounts=np.exp(-rate * times)), sg.Curve(others, vol + 0 * others)
    curved = sg.BlackScholes([100, 96], [vols, 0.2], 0.3, rates, sg.Curve(others, 0.02 + 0 * others))
    flat = sg.BlackScholes([100, 96], [vol, 0.2], 0.3, rate, 0.02)
    found, wanted = (sg.price(model, contract, rtol=1e-3, greeks=["rho"]) for model in (curved, flat))
    assert [found.price, found.greeks["rho"]] == pytest.approx([wanted.price, wanted.greeks["rho"]], rel=1e-8)


@few
@given(KNOTS, st.sampled_from(CONTRACTS))
def test_further_knots_on_the_curve_change_nothing(extra, contract):
    def denser(curve, power=1):
        times = np.union1d(curve.times, extra)
        return sg.Curve(times, [(total(curve, time, power) / time) ** (1 / power) for time in times])

    model = replace(TWO, vols=[denser(FALLING, 2), RISING], rate=denser(RATE), dividends=[denser(YIELD), 0.01])
    assert sg.price(model, contract).price == pytest.approx(sg.price(TWO, contract).price, rel=1e-9)


def test_a_job_takes_tables_by_name_and_reports_each_knot():
    curve = {"times": [0.5, 2.0], "values": [0.3, 0.25]}
    model = {"type": "black-scholes", "spots": {"A": 100, "B": 96}, "vols": {"B": 0.2, "A": curve}, "correlation": 0.3}
    job = {
        "model": model | {"rate": {"times": [0, 1], "discounts": [1, 0.96]}},
        "payoff": {"type": "basket", "kind": "put", "strike": [95, 100]},
        "contract": {"type": "european", "maturity": 1.0},
        "sensitivities": ["vols", "rate"],
    }
    result = sg.run_job(job)
    plain = sg.BlackScholes([100, 96], [sg.Curve(**curve), 0.2], 0.3, -np.log(0.96))
    assert result.price[1] == pytest.approx(sg.price(plain, sg.European(BASKET_PUT, 1.0)).price, rel=2e-4)
    (first, second), other = result.to_dict()["sensitivities"]["vols"][1]
    assert {key: value for key, value in result_rows(result)[1].items() if key.startswith("d/d")} == {
        "d/d vols[A][knot 0]": first,
        "d/d vols[A][knot 1]": second,
        "d/d vols[B]": other,
        "d/d rate[knot 0]": 0.0,
        "d/d rate[knot 1]": result.sensitivities["rate"][1, 1],
    }


def test_assets_may_be_named_like_the_keys_of_a_curve():
    model = sg.BlackScholes({"times": 100, "values": 96}, {"values": 0.2, "times": RISING}, 0.0)
    assert model.vols == (RISING, 0.2)


STILL = sg.BlackScholes(100, sg.Curve([1, 4], [0.2, 0.1]))
REFUSED = {
    "times is .* later than the one before": lambda: sg.Curve([1, 0.5], [0.1, 0.1]),
    r"times\[0\] is -1": lambda: sg.Curve([-1, 1], [0.1, 0.1]),
    "times is .* after today": lambda: sg.Curve([0], [0.1]),
    "times has 2,001 entries": lambda: sg.Curve(np.arange(2001) / 100, np.zeros(2001)),
    "values has 1 entries": lambda: sg.Curve([1, 2], [0.1]),
    "values and discounts": lambda: sg.Curve([1], [0.1], discounts=[0.9]),
    r"discounts\[1\] is 0": lambda: sg.Curve([1, 2], discounts=[0.9, 0]),
    r"discounts\[0\] is 0.99": lambda: sg.Curve([0, 2], discounts=[0.99, 0.9]),
    r"vols\[1\] has a total variance that falls": lambda: replace(TWO, vols=[0.2, sg.Curve([1, 2], [0.4, 0.2])]),
    r"vols.values\[0\] is 25": lambda: replace(ONE, vols=sg.Curve([1], [25])),
    "vols has discounts": lambda: replace(ONE, vols=sg.Curve([1], discounts=[0.9])),
    "vols has 3 entries": lambda: replace(TWO, vols=[RISING] * 3),
    r"rate.values\[0\] is 4.5": lambda: replace(ONE, rate=sg.Curve([1], [4.5])),
    "rate implies a short rate": lambda: replace(ONE, rate=sg.Curve([1, 2], discounts=[96, 93])),
    "rate has the unknown key 'value'": lambda: replace(ONE, rate={"times": [1], "value": [0.1]}),
    r"dividends\[0\].times is missing": lambda: replace(ONE, dividends=[{"values": [0.1]}]),
    "sigma is": lambda: sg.Merton(spot=100, sigma=RISING, lam=1, mu_j=0, sigma_j=0.1),
    "vols has a curve, so": TWO.spectrum,
    "vols .* stands still": lambda: sg.price(STILL, sg.European(PUT, 2), greeks=["vega"]),
    "rate changes .* classic": lambda: sg.price(ONE, sg.European(PUT, 1), sg.Grid(level=3, classic=True)),
    "rate changes .* lookback": lambda: sg.price(replace(ONE, vols=0), sg.Lookback(PUT, 1)),
    "aggregation, .* one shape": lambda: sg.price(TWO, CONTRACTS[1], sg.Aggregation(rank=1)),
    "vols has curves .* 52 assets": lambda: sg.price(
        sg.BlackScholes([1] * 52, [FALLING, RISING] * 26, 0.3, 0.1), CONTRACTS[1]
    ),
}


@pytest.mark.parametrize("message", REFUSED)
def test_bad_input_names_its_field(message):
    with pytest.raises(sg.InputError, match=message):
        REFUSED[message]()
