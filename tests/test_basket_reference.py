"""The basket sweep's cheap reference, against the plain one."""

import numpy as np
import pytest
import references

from benchmarks.basket_reference import Basket
from benchmarks.suites.basket_sweep import market, verdict


@pytest.mark.parametrize("seed", [0, 17, 38])
def test_conditional_prices_are_exact(seed):
    basket = Basket(*market(seed), lean=0.0)
    forwards = basket._sobol_forwards(8, 0)
    exact = basket.discount * references.conditional_prices(forwards, basket.rates, *basket.terms, 96)
    np.testing.assert_allclose(basket.conditional_prices(forwards.T), exact, atol=1e-8 * exact.mean(), rtol=0)


def test_a_price_is_confirmed_only_within_its_tolerance(monkeypatch):
    monkeypatch.setattr("benchmarks.suites.basket_sweep.LAST_POWER", 13)
    case = market(5)
    price = np.mean([references.Basket(*case).sobol(13, seed) for seed in range(4)])
    assert [verdict(case, price * (1 + miss)) for miss in (0, 2e-5)] == ["confirmed", "off"]
