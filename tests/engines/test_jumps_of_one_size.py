"""Merton's model as `sigma_j` falls to 0, against his series."""

import numpy as np
import pytest
from scipy.special import ndtr
from scipy.stats import poisson

import sgwave as sg

MARKET = {"spot": 110.0, "rate": 0.03, "dividend": 0.01, "sigma": 0.2, "lam": 0.8}
STRIKE, MATURITY = 100.0, 1.5
CALL = sg.European(sg.Vanilla(STRIKE, "call"), MATURITY)


def series(spot, rate, dividend, sigma, lam, mu_j, sigma_j):
    counts, growth = np.arange(60), mu_j + sigma_j**2 / 2
    forwards = spot * np.exp((rate - dividend - lam * np.expm1(growth)) * MATURITY + counts * growth)
    spreads = np.sqrt(sigma**2 * MATURITY + counts * sigma_j**2) + 1e-100
    upper = np.log(forwards / STRIKE) / spreads + spreads / 2
    calls = forwards * ndtr(upper) - STRIKE * ndtr(upper - spreads)
    return np.exp(-rate * MATURITY) * poisson.pmf(counts, lam * MATURITY) @ calls


@pytest.mark.parametrize("sigma_j", [0.0, 1e-200, 1e-15, 1e-11, 1e-7, 9.99e-5, 1e-4])
@pytest.mark.parametrize("mu_j", [-0.25, 0.0, 0.13])
def test_the_price_follows_the_series(mu_j, sigma_j):
    terms = MARKET | {"mu_j": mu_j, "sigma_j": sigma_j}
    assert sg.price(sg.Merton(**terms), CALL, rtol=1e-8).price == pytest.approx(series(**terms), rel=1e-8)


@pytest.mark.parametrize(("mu_j", "sigma_j"), [(-0.2, 0.0), (-0.03125, 0.0), (0.0, 0.0), (0.1, 3e-5), (-0.2, 1e-4)])
def test_the_sensitivities_follow_the_series(mu_j, sigma_j):
    terms, names, step = MARKET | {"mu_j": mu_j, "sigma_j": sigma_j}, ["lam", "mu_j", "sigma_j", "sigma"], 1e-5
    result = sg.price(sg.Merton(**terms), CALL, sensitivities=names)
    for name in names:
        higher, lower = (series(**terms | {name: terms[name] + move}) for move in (step, -step))
        assert result.sensitivities[name] == pytest.approx((higher - lower) / (2 * step), rel=1e-3, abs=1e-6)


def test_jumps_of_one_size_need_no_diffusion():
    terms = MARKET | {"sigma": 0.0, "mu_j": -0.2, "sigma_j": 0.0}
    assert sg.price(sg.Merton(**terms), CALL).price == pytest.approx(series(**terms), rel=1e-4)
