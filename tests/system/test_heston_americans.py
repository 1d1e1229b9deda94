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


def test_greeks_warn_only_near_the_boundary():
    result = sg.price(replace(MODEL, spot=9.0), American(PUT, 0.25), sg.Adaptive(max_dofs=3000), rtol=1e-3)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        delta = result.greeks_at([10.0])["delta"]
    assert delta[0, 0] == pytest.approx(np.diff(result.surface([9.95, 10.05]))[0] / 0.1, rel=3e-3)
    with pytest.warns(sg.AccuracyWarning, match="On the surface"):
        assert result.greeks_at(np.linspace(7.8, 9.0, 200))["gamma"].min() >= 0


def test_a_premium_that_all_the_dates_miss_is_not_called_converged():
    """With so little volatility, the put is worth the perpetual one's K σ² / (2 e r)."""
    model, option = Heston(10.0, 1e-6, 0, 0, 0, 0, rate=0.05), American(PUT, 1.0)
    with pytest.warns(sg.AccuracyWarning):
        result = sg.price(model, option, sg.Adaptive(max_dofs=900), rtol=1e-2)
    assert abs(result.price - 1e-5 / (0.1 * np.e)) <= result.error_estimate < 1e-3
    for spot, wanted in ((9.0, 1.0), (11.0, 0.0)):
        assert sg.price(replace(model, spot=spot), option, rtol=1e-2).price == pytest.approx(wanted, abs=1e-8)
