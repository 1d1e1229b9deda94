from dataclasses import replace

import numpy as np
import pytest
from references import lognormal as references
from references.markets import random_basket, random_model

import sgwave as sg

ALL = ["delta", "gamma", "vega", "theta", "rho", "correlation"]


def slope(function, step):
    return (8 * (function(step) - function(-step)) - function(2 * step) + function(-2 * step)) / (12 * step)


def bumped_greeks(value, model, maturity):
    """Fourth-order differences of `value(model, maturity)`."""
    unit = np.eye(len(model.spots))

    def delta(model):
        steps = 2e-3 * np.sqrt(maturity) * model.spots
        return np.array(
            [
                slope(lambda h, e=e: value(replace(model, spots=model.spots + h * e), maturity), step)
                for e, step in zip(unit, steps, strict=True)
            ]
        )

    def pair(i, j):
        both = np.outer(unit[i], unit[j]) + np.outer(unit[j], unit[i])
        return slope(lambda h: value(replace(model, correlation=model.correlation + h * both), maturity), 1e-3)

    return {
        "delta": lambda: delta(model),
        "gamma": lambda: [slope(lambda h, e=e: delta(replace(model, spots=model.spots + h * e)), 0.1) for e in unit],
        "vega": lambda: [
            slope(lambda h, e=e: value(replace(model, vols=model.vols + h * e), maturity), 1e-3) for e in unit
        ],
        "theta": lambda: -slope(lambda h: value(model, maturity + h), maturity / 200),
        "rho": lambda: slope(lambda h: value(replace(model, rate=model.rate + h), maturity), 1e-3),
        "correlation": lambda: [[pair(i, j) if i != j else 0 for j in range(len(unit))] for i in range(len(unit))],
        "dividends": lambda: [
            slope(lambda h, e=e: value(replace(model, dividends=model.dividends + h * e), maturity), 1e-3) for e in unit
        ],
    }


def check(found, expected, rtol):
    for name, values in found.items():
        wanted = np.array(expected[name]())
        slack = 100 if name in ("gamma", "correlation") else 30
        np.testing.assert_allclose(values, wanted, rtol=0, atol=slack * rtol * np.abs(wanted).max(), err_msg=name)


def quadrature(weights, strike, kind, points=900):
    return lambda model, maturity: references.Basket(model, weights, strike, kind, maturity, lean=1.0).tensor(points)


@pytest.mark.parametrize("seed", range(300, 306))
def test_greeks_of_random_baskets(seed):
    model, weights, strike, kind, maturity = random_basket(seed, most_assets=3)
    kind = f"digital-{kind}" if seed % 3 == 0 else kind
    option = sg.European(sg.Basket(strike, kind, weights), maturity)
    result = sg.price(model, option, rtol=1e-6, greeks=ALL, sensitivities=["dividends", "vols"])
    expected = bumped_greeks(quadrature(weights, strike, kind, 30 ** (len(weights) - 1) * 3), model, maturity)
    assert result.converged
    check(result.greeks | {"dividends": result.sensitivities["dividends"]}, expected, 1e-6)
    np.testing.assert_array_equal(result.sensitivities["vols"], result.greeks["vega"])


@pytest.mark.parametrize("kind", ["call", "digital-put"])
def test_greeks_of_a_geometric_payoff(kind):
    model, weights = random_model(np.random.default_rng(1), 4), np.array([0.5, -0.2, 0.0, 0.7])
    strike = 0.9 * np.prod(model.spots**weights)
    result = sg.price(model, sg.European(sg.Geometric(strike, kind, weights), 1.5), rtol=1e-7, greeks=ALL)
    expected = bumped_greeks(lambda m, t: references.geometric(m, weights, strike, kind, t), model, 1.5)
    check(result.greeks, expected, 1e-7)


@pytest.mark.parametrize(("vols", "correlation"), [([0.35, 0.2], 1.0), ([0.3, 0.0], 0.4), ([0.3, 1e-7], 0.4)])
def test_greeks_across_a_singular_market(vols, correlation):
    model = sg.BlackScholes([100, 90], vols, correlation, 0.03)
    names = ["delta", "gamma", "theta", "rho"]
    result = sg.price(model, sg.European(sg.Basket(12, "call", [1, -1]), 1.0), rtol=1e-6, greeks=names)
    assert result.converged
    check(result.greeks, bumped_greeks(quadrature([1, -1], 12, "call", 5), model, 1.0), 1e-6)


def test_greeks_of_a_payoff_function():
    model = sg.BlackScholes([100, 96], [0.2, 0.1], 0.5, 0.1, 0.05)
    result = sg.price(model, sg.European(lambda s: np.maximum(s[:, 0] - s[:, 1] - 4, 0), 1.0), rtol=1e-5, greeks=ALL)
    check(result.greeks, bumped_greeks(quadrature([1, -1], 4, "call", 30), model, 1.0), 1e-5)


def test_greeks_anywhere_on_the_surface():
    model = sg.BlackScholes(100, [0.3, 0.35, 0.4], 0.5, rate=0.04)
    spots = [[114, 90, 123], [86, 72, 78]]
    found = sg.price(model, sg.European(sg.Basket(100, "put"), 1.0), rtol=1e-6).greeks_at(spots)
    for row, point in enumerate(spots):
        expected = bumped_greeks(quadrature([1 / 3] * 3, 100, "put", 200), replace(model, spots=point), 1.0)
        check({name: values[row] for name, values in found.items()}, expected, 1e-6)


def many_assets():
    rng = np.random.default_rng(0)
    return sg.BlackScholes(rng.uniform(50, 150, 14), rng.uniform(0.15, 0.4, 14), 0.35, 0.03, 0.01)


def test_gamma_of_many_assets_against_its_density_formula():
    """Γᵢⱼ = wᵢ wⱼ E[Rᵢ Rⱼ δ(basket − strike)], with the returns R, by conditioning on all factors but the first."""
    model = many_assets()
    result = sg.price(model, sg.European(sg.Basket(model.spots.sum(), "call", 1), 1.0), rtol=1e-5, greeks=["gamma"])
    expected = references.Basket(model, np.ones(14), model.spots.sum(), "call", 1.0).curvature(15)
    expected /= np.outer(model.spots, model.spots)
    np.testing.assert_allclose(result.greeks["gamma"], expected, rtol=0, atol=1e-3 * expected.max())


@pytest.mark.parametrize("kind", ["call", "put", "digital-call", "digital-put"])
def test_shifted_greeks_agree_with_differences(kind, monkeypatch):
    """The route for many assets, on few enough that quadrature can be bumped."""
    monkeypatch.setattr("sgwave.engines.gaussian.shifted.FEW_ASSETS", 1)
    model = sg.BlackScholes([100, 80, 120], [0.3, 0.2, 0.25], 0.4, 0.03, [0.0, 0.01, 0.04])
    weights, strikes = np.array([1.0, 0.0, -0.3]), [50, 80]
    result = sg.price(model, sg.European(sg.Basket(strikes, kind, weights), 1.5), rtol=1e-6, greeks=ALL)
    for k, strike in enumerate(strikes):
        expected = bumped_greeks(quadrature(weights, strike, kind, 150), model, 1.5)
        check({name: values[k] for name, values in result.greeks.items()}, expected, 1e-6)
    moved = replace(model, spots=[110, 85, 115])
    found = {name: values[0, 0] for name, values in result.greeks_at([moved.spots]).items()}
    check(found, bumped_greeks(quadrature(weights, strikes[0], kind, 150), moved, 1.5), 1e-6)
