"""Curves under every model and contract, against markets that are flat in another clock or have the same forwards."""

from dataclasses import replace

import numpy as np
import pytest
from references.curves import FALLING, RATE, RISING, YIELD, by_differences, by_fourier, total

import sgwave as sg

PUT, BASKET_PUT = sg.Vanilla(103, "put"), sg.Basket(100, "put")
CLOCK = sg.Curve([0.25, 0.6, 1.0], [1.8, 1.0, 1.0])  # a year passes in it too, first fast and then slowly


def clock(time):
    return total(CLOCK, time)


def in_clock(number, power=1):
    return sg.Curve(CLOCK.times, number * CLOCK.values ** (1 / power))


BY_CLOCK = {
    "american": (1, 1e-4, lambda at: sg.American(PUT, at(0.8))),
    "american basket": (2, 1e-3, lambda at: sg.American(BASKET_PUT, at(0.8))),
    "american digital": (1, 1e-3, lambda at: sg.American(sg.Vanilla(90, "digital-put"), at(0.8))),
    "double barrier": (1, 1e-6, lambda at: sg.Barrier(PUT, at(0.8), "in", 80, 130, rebate=1.0)),
    "barrier on two": (2, 1e-3, lambda at: sg.Barrier(BASKET_PUT, at(0.8), "out", 70, rebate=1.0)),
    "dated barrier": (1, 1e-5, lambda at: sg.Barrier(PUT, at(0.8), "out", 85, dates=[at(0.2), at(0.5)])),
    "lookback": (1, 1e-6, lambda at: sg.Lookback(sg.Floating("put"), at(0.8), 110)),
    "compound": (1, 1e-5, lambda at: sg.Compound(PUT, at(0.8), at(0.4), 6.0, "call")),
    "best-of": (2, 1e-4, lambda at: sg.Bermudan(sg.BestOf(100, "call"), [at(0.4), at(0.8)])),
}


@pytest.mark.parametrize("name", BY_CLOCK)
def test_curves_of_one_shape_only_change_the_clock(name):
    count, rtol, contract = BY_CLOCK[name]
    spots, vols = [100, 96][:count], [0.3, 0.2][:count]
    flat = sg.BlackScholes(spots, vols, 0.4, 0.06, 0.04)
    curved = sg.BlackScholes(spots, [in_clock(vol, 2) for vol in vols], 0.4, in_clock(0.06), in_clock(0.04))
    greeks = [] if "american" in name else ["theta"]
    found = sg.price(curved, contract(float), rtol=rtol, greeks=greeks)
    wanted = sg.price(flat, contract(clock), rtol=rtol, greeks=greeks)
    assert found.converged and found.price == pytest.approx(wanted.price, rel=2 * rtol)
    assert found.greeks == pytest.approx({name: 1.8 * wanted.greeks[name] for name in greeks}, rel=60 * rtol)


@pytest.mark.parametrize("convention", ["escrowed", "spot"])
def test_cash_dividends_follow_the_clock(convention):
    def price(vol, rate, at):
        paid = [{"times": [at(0.2), at(0.5)], "amounts": [2.0, 3.0]}]
        model = sg.BlackScholes(100, vol, rate=rate, cash_dividends=paid, dividend_model=convention)
        return sg.price(model, sg.Bermudan(PUT, [at(0.4), at(0.8)])).price

    assert price(in_clock(0.3, 2), in_clock(0.06), float) == pytest.approx(price(0.3, 0.06, clock), rel=2e-4)


def test_an_expansion_with_dates_follows_the_clock():
    def price(vols, rate, dates):
        model = sg.BlackScholes([100, 96, 104], vols, 0.7, rate)
        return sg.price(model, sg.Bermudan(BASKET_PUT, dates), sg.Aggregation(rank=1), rtol=1e-3).price

    vols = [0.3, 0.2, 0.25]
    curved = price([in_clock(vol, 2) for vol in vols], in_clock(0.06), [0.4, 0.8])
    assert curved == pytest.approx(price(vols, 0.06, [clock(0.4), clock(0.8)]), rel=1e-6)


CGMY = sg.CGMY(spot=100, C=1, G=8, M=10, Y=0.7)
MODELS = {
    "heston": sg.Heston(100, 0.05, 2.0, 0.05, 0.4, -0.6),
    "merton": sg.Merton(spot=100, sigma=0.15, lam=0.7, mu_j=-0.1, sigma_j=0.15),
    "variance gamma": sg.VarianceGamma(spot=100, sigma=0.2, nu=0.5, theta=-0.15),
    "bns": sg.BNS(spot=100, v0=0.05, lam=1.0, a=1.0, b=20.0, rho=-1.0),
    "clayton": sg.ClaytonLevy(assets=[CGMY, CGMY], theta=1.0, eta=0.8),
    "multi-volatility": sg.MultiVolatility([sg.Heston(100, 0.05, 2.0, 0.05, 0.2, -0.3)] * 2, 0.3),
}


def with_quotes(model, rate, dividend):
    if hasattr(model, "assets"):
        return replace(model, rate=rate, assets=[replace(asset, dividend=dividend) for asset in model.assets])
    return replace(model, rate=rate, dividend=dividend)


@pytest.mark.parametrize("name", MODELS)
def test_a_european_feels_the_mean_rates_and_ages_at_todays(name):
    rate, dividend = total(RATE, 1.0), total(YIELD, 1.0)
    payoff = sg.Geometric(100, "put") if hasattr(MODELS[name], "assets") else sg.Vanilla(100, "call")
    asked = {"rtol": 2e-2, "greeks": ["theta", "delta", "rho"], "sensitivities": ["rate"]}
    found, flat = (
        sg.price(with_quotes(MODELS[name], *quotes), sg.European(payoff, 1.0), **asked)
        for quotes in ((RATE, YIELD), (rate, dividend))
    )
    assert found.converged and found.price == pytest.approx(flat.price, rel=1e-6)
    faster = (0.07 - rate) * flat.price - (0.07 - rate + dividend) * 100 * flat.greeks["delta"].sum()
    assert found.greeks["theta"] == pytest.approx(flat.greeks["theta"] + faster, rel=1e-5)
    weights = np.array([0.0, 0.6 * 5 / 9, 1.5 * 4 / 9, 0.0])  # a year lies 4/9 of the way from 0.6 to 1.5
    assert found.sensitivities["rate"] == pytest.approx(weights * flat.greeks["rho"], rel=1e-5)


# Without jumps or noise in the volatility these are Black-Scholes, on their own discretisations.
LOGNORMAL = {
    "heston": sg.Heston(100, 0.0625, 1.0, 0.0625, 1e-4, 0.0, rate=RATE, dividend=YIELD),
    "merton": sg.Merton(spot=100, sigma=0.25, lam=1e-9, mu_j=-0.1, sigma_j=0.1, rate=RATE, dividend=YIELD),
}


PLAIN = sg.BlackScholes(100, 0.25, rate=RATE, dividends=YIELD)


def put(spots):
    return np.maximum(103 - spots, 0)


@pytest.mark.parametrize("name", LOGNORMAL)
def test_a_wall_under_other_models(name):
    barrier = sg.price(LOGNORMAL[name], sg.Barrier(PUT, 0.5, "out", 75, rebate=2.0), rtol=1e-3)
    assert barrier.price == pytest.approx(by_differences(PLAIN, put, 0.5, 40, lower=75, rebate=2.0), rel=1e-3)


def test_a_bermudan_under_jumps_with_its_sensitivity_to_each_knot():
    def bermudan(rate):
        return by_fourier(replace(PLAIN, rate=rate), lambda spots: put(spots[0]), [0.3, 0.7, 1.0], 4096)

    result = sg.price(LOGNORMAL["merton"], sg.Bermudan(PUT, [0.3, 0.7, 1.0]), rtol=1e-3, sensitivities=["rate"])
    bumped = [bermudan(sg.Curve(RATE.times, RATE.values + 1e-5 * unit)) for unit in np.eye(4)]
    assert result.price == pytest.approx(bermudan(RATE), rel=1e-3)
    assert result.sensitivities["rate"] == pytest.approx((np.array(bumped) - bermudan(RATE)) / 1e-5, abs=0.1)


def test_a_forward_that_swings_up_to_a_wall_and_back():
    """At the mean carry, which is zero, the wall lies thirteen standard deviations away."""
    model = sg.BlackScholes(100, 0.02, rate=0.0, dividends=sg.Curve([0.5, 1.0], [0.5, 0.0]))
    result = sg.price(model, sg.Barrier(sg.Cash(), 1.0, "out", 77), rtol=1e-3)
    assert result.converged
    assert result.price == pytest.approx(by_differences(model, np.ones_like, 1.0, 250, lower=77), rel=1e-3)


def test_curves_of_opposite_shapes_on_a_worst_of():
    vols = [sg.Curve([0.5, 1.5], [0.5, 0.3]), sg.Curve([0.5, 1.5], [0.05, 0.35])]
    model, dates = sg.BlackScholes([100, 96], vols, 0.5, RATE), [0.5, 1.0, 1.5]
    coarse, fine = (by_fourier(model, lambda s: np.maximum(100 - s.min(axis=0), 0), dates, n) for n in (200, 400))
    result = sg.price(model, sg.Bermudan(sg.WorstOf(100, "put"), dates), rtol=2e-4)
    assert result.converged and result.price == pytest.approx(fine + (fine - coarse) / 3, rel=2e-4)


def test_a_convergence_run_takes_a_job_with_dates_and_curves():
    vols = [{"times": ["2027-06-15", "2028-03-15"], "values": [0.3, 0.25]}, 0.2]
    job = {
        "today": "2027-03-15",
        "model": {"type": "black-scholes", "spots": [100, 96], "vols": vols, "correlation": 0.3},
        "payoff": {"type": "geometric", "kind": "put", "strike": 100},
        "contract": {"type": "european", "maturity": "2027-12-17"},
        "sensitivities": ["vols"],
    }
    assert len(sg.converge(job, levels=[0, 1, 2]).rows) >= 2


def test_sparse_lines_take_the_mixed_terms():
    """Three assets of six have no weight to speak of, so a grid in three dimensions gives the price."""
    vols, dates = [FALLING, RISING, 0.25], [0.4, 0.8, 1.2]
    small = sg.BlackScholes([100, 96, 104], vols, 0.4, RATE)
    wanted = by_fourier(small, lambda spots: np.maximum(100 - spots.mean(axis=0), 0), dates, 80, width=5.5)
    payoff = sg.Basket(100, "put", [1 / 3] * 3 + [1e-9] * 3)
    result = sg.price(sg.BlackScholes([100, 96, 104] * 2, vols * 2, 0.4, RATE), sg.Bermudan(payoff, dates), rtol=3e-4)
    assert result.converged and result.price == pytest.approx(wanted, rel=3e-4)
