"""American options under Heston's model, to tolerances that take some seconds."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

import sgwave as sg
from sgwave import American, Heston

MODEL, PUT = Heston(10.0, 0.0625, 5.0, 0.16, 0.9, 0.1, rate=0.1), sg.Vanilla(10.0, "put")


def test_the_default_tolerance():
    """The value is from extrapolated finite differences."""
    result = sg.price(replace(MODEL, spot=11.0), American(PUT, 0.25))
    assert result.converged and abs(result.price - 0.2136772) <= result.error_estimate


@pytest.mark.parametrize(
    ("model", "payoff", "maturity", "wanted"),
    [
        (Heston(100, 0.04, 1.5, 0.04, 0.3, -0.7, rate=0.05), sg.Vanilla(100, "put"), 1.0, 5.98675),
        (Heston(100, 0.06, 2.0, 0.09, 0.5, -0.3, rate=0.02, dividend=0.06), sg.Vanilla(95, "call"), 1.0, 11.01709),
        (Heston(100, 0.04, 2.0, 0.04, 0.4, 0.2, rate=-0.01, dividend=-0.03), sg.Vanilla(100, "put"), 1.0, 6.91370),
        (Heston(100, 0.09, 1.0, 0.06, 0.8, -0.5, rate=0.04, dividend=0.01), sg.Vanilla(110, "put"), 2.0, 15.2619),
    ],
)
def test_against_quantlib(model, payoff, maturity, wanted):
    """FdHestonVanillaEngine with 100 steps on 200 × 50 points, extrapolated by doubling each. That is good to 2e-4."""
    result = sg.price(model, American(payoff, maturity), rtol=1e-3)
    assert result.converged and abs(result.price - wanted) <= result.error_estimate + 2e-4 * wanted


def test_greeks_converge_beside_the_boundary():
    """Each is the slope of the figure before it, from 3% outside the boundary, near 8.095, to just inside it."""
    result = sg.price(replace(MODEL, spot=8.3), American(PUT, 0.25))
    spots = np.add.outer([8.34, 8.18, 8.12, 8.07], [-0.005, 0.0, 0.005])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        greeks = result.greeks_at(spots.ravel(), ["delta", "gamma", "theta"])
    prices, deltas = result.surface(spots.ravel()).reshape(4, 3), greeks["delta"].reshape(4, 3)
    assert deltas[:, 1] == pytest.approx((prices[:, 2] - prices[:, 0]) / 0.01, rel=1e-4)
    assert greeks["gamma"].ravel()[1::3] == pytest.approx((deltas[:, 2] - deltas[:, 0]) / 0.01, rel=1e-2, abs=1e-9)
    assert (greeks["theta"][:9] < 0).all() and not greeks["theta"][9:].any()


@pytest.mark.parametrize(("kind", "spot"), [("put", 82.2), ("call", 249.0)])
def test_a_certain_variance_is_black_scholes_beside_the_boundary(kind, spot):
    """The call's boundary starts far from the strike."""
    option, names = American(sg.Vanilla(100, kind), 0.5), ["delta", "gamma", "theta", "vega", "rho"]
    found = sg.price(
        Heston(spot, 0.0484, 0, 0, 0, 0, rate=0.05, dividend=0.022 * (kind == "call")), option, greeks=names
    )
    wanted = sg.price(sg.BlackScholes(spot, 0.22, rate=0.05, dividends=0.022 * (kind == "call")), option, greeks=names)
    assert found.converged and wanted.greeks["gamma"].item() > 0
    for name in names:
        assert found.greeks[name] == pytest.approx(wanted.greeks[name], rel=3e-3), name


def test_sensitivities_match_differences_of_prices():
    option, model = American(sg.Vanilla(10.0, "call"), 0.25), replace(MODEL, dividend=0.12)
    result = sg.price(model, option, rtol=1e-3, sensitivities=["sigma"])
    low, high = (sg.price(replace(model, sigma=sigma), option, rtol=1e-3).price for sigma in (0.85, 0.95))
    assert result.converged and result.sensitivities["sigma"] == pytest.approx((high - low) / 0.1, rel=1e-2)


def test_the_estimate_covers_a_variance_that_sticks_to_zero():
    """The front's own levels agree on a price 0.25% too low. The value is the general scheme's, to 6e-4."""
    model, option = (
        Heston(100, 0.09, 1.0, 0.06, 0.8, -0.5, rate=0.04, dividend=0.01),
        American(sg.Vanilla(110, "put"), 2),
    )
    result = sg.price(model, option, rtol=3e-2)
    assert result.converged and abs(result.price - 15.2638) <= result.error_estimate


def test_a_premium_that_all_the_dates_miss_is_not_called_converged():
    """With so little volatility, the put is worth the perpetual one's K σ² / (2 e r)."""
    model, option = Heston(10.0, 1e-6, 0, 0, 0, 0, rate=0.05), American(PUT, 1.0)
    with pytest.warns(sg.AccuracyWarning):
        result = sg.price(model, option, sg.Adaptive(max_dofs=900), rtol=1e-2)
    assert abs(result.price - 1e-5 / (0.1 * np.e)) <= result.error_estimate < 1e-3
    for spot, wanted in ((9.0, 1.0), (11.0, 0.0)):
        assert sg.price(replace(model, spot=spot), option, rtol=1e-2).price == pytest.approx(wanted, abs=1e-8)
