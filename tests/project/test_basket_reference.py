"""The basket sweep's cheap reference, against plain sums and the solver."""

import numpy as np
import pytest

import sgwave as sg
from benchmarks.basket_reference import Basket
from benchmarks.suites import basket_sweep


@pytest.mark.parametrize("seed", [0, 17, 38])
def test_conditional_prices_equal_a_fine_trapezoidal_sum(seed):
    basket = Basket(*basket_sweep.market(seed), lean=0.0)
    forwards, (strike, side, _), x = basket._sobol_forwards(6, 0), basket.terms, np.linspace(-9, 9, 18_001)
    paid = np.maximum(side * (forwards @ np.exp(np.outer(basket.rates, x).T - basket.rates**2 / 2).T - strike), 0)
    exact = basket.discount * np.trapezoid(paid * np.exp(-x * x / 2), x) / np.sqrt(2 * np.pi)
    np.testing.assert_allclose(basket.conditional_prices(forwards.T), exact, atol=1e-6 * exact.mean(), rtol=0)


@pytest.mark.parametrize("seed", [5, 12])
def test_a_price_is_confirmed_only_within_its_tolerance(seed, monkeypatch):
    monkeypatch.setattr(basket_sweep, "LAST_POWER", 13)
    model, weights, strike, kind, maturity = case = basket_sweep.market(seed)
    price = sg.price(model, sg.European(sg.Basket(strike, kind, weights), maturity), rtol=1e-6).price
    assert [basket_sweep.verdict(case, price * (1 + miss)) for miss in (0, 1.2 * basket_sweep.RTOL)] == [
        "confirmed",
        "off",
    ]
