import json
import pickle

import numpy as np
import pytest
from references import lognormal as references
from references.markets import random_basket, random_model

import sgwave as sg

KINDS = ["call", "put", "digital-call", "digital-put"]
THREE = sg.BlackScholes(100, [0.3, 0.35, 0.4], 0.5, rate=0.04)


def basket(model, weights, strike, kind, maturity, method=None, **options):
    return sg.price(model, sg.European(sg.Basket(strike, kind, weights), maturity), method, **options)


def holds(result, expected, rtol, uncertainty=0.0):
    assert result.converged
    assert np.all(np.abs(result.price - expected) <= rtol * np.abs(expected) + uncertainty)


# Parameters from Choi (2018) and Krekel et al. (2004); values by quadrature with the first factor exact.
@pytest.mark.parametrize(
    ("model", "weights", "strike", "kind", "maturity", "expected"),
    [
        (sg.BlackScholes([100, 96], [0.2, 0.1], 0.5, 0.1, 0.05), [1, -1], 4, "call", 1, 6.653065107468),
        (sg.BlackScholes([200, 100], [0.15, 0.3], 0.9), [1, -1], 100, "call", 1, 5.479272027857),
        (sg.BlackScholes(100, [0.3, 0.2], -0.7, 0.03), 0.5, 100, "put", 1, 2.983507672231),
        (sg.BlackScholes(100, [0.4] * 4, 0.5), 0.25, 100, "call", 5, 28.0073695445),
        (sg.BlackScholes(100, [0.8, 0.8, 0.8, 1.0], 0.5), 0.25, 100, "put", 5, 56.77721983874),
        (THREE, None, 100, "digital-call", 1, 0.4777536510955),
        (sg.BlackScholes([100, 90], [0.35, 0.2], 1, 0.03), [1, -1], 12, "call", 1, 6.136392480807),
        (sg.BlackScholes(100, [0.3, 0.2], -1, 0.03), 0.5, 102, "put", 1, 1.680409244519),
        (sg.BlackScholes([100, 80], [0.3, 0], 0.4, 0.03), 0.5, 95, "call", 1, 5.058053280719),
    ],
)
@pytest.mark.parametrize("rtol", [1e-3, 1e-6])
def test_known_baskets(model, weights, strike, kind, maturity, expected, rtol):
    result = basket(model, weights, strike, kind, maturity, rtol=rtol)
    holds(result, expected, rtol)
    assert abs(result.price - expected) <= result.error_estimate


@pytest.mark.parametrize("seed", range(16))
def test_random_baskets_keep_the_promise(seed):
    case = random_basket(seed, most_assets=5)
    expected, uncertainty = references.basket(*case, rtol=1e-6, most_points=2**15)
    holds(basket(*case, rtol=1e-5), expected, 1e-5, uncertainty)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("count", [1, 4, 40])
def test_geometric_payoffs_equal_the_closed_form(kind, count):
    rng = np.random.default_rng(count)
    model, weights = random_model(rng, count), rng.uniform(-0.5, 1.5, count) / count
    strikes = np.prod(model.spots**weights) * np.array([0.6, 0.9, 1.0, 1.3])
    result = sg.price(model, sg.European(sg.Geometric(strikes, kind, weights), 2.0), rtol=1e-7, atol=1e-13)
    holds(result, references.geometric(model, weights, strikes, kind, 2.0), 1e-7, 1e-13)


@pytest.mark.parametrize(("vol", "maturity"), [(1e-6, 1.0), (0.2, 1e-8), (1.5, 10.0), (3.0, 15.0)])
@pytest.mark.parametrize("kind", KINDS)
def test_extreme_variances(vol, maturity, kind):
    model = sg.BlackScholes(100, vol, rate=-0.01, dividends=-0.01)
    result = sg.price(model, sg.European(sg.Vanilla(100, kind), maturity), rtol=1e-5)
    holds(result, references.geometric(model, 1.0, 100, kind, maturity), 1e-5, 1e-9 * (1 if "digital" in kind else 100))


def test_far_out_of_the_money_keeps_its_relative_accuracy():
    model = sg.BlackScholes(100, 0.2)
    result = sg.price(model, sg.European(sg.Vanilla(330, "call"), 1.0), rtol=1e-5, atol=0)
    assert result.price < 1e-8
    holds(result, references.geometric(model, 1.0, 330, "call", 1.0), 1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_parity_bounds_and_monotonicity(seed):
    model, weights, strike, _, maturity = random_basket(100 + seed, most_assets=4)
    strikes = strike + np.linspace(-10, 10, 5)
    call, put, above, below = (basket(model, weights, strikes, kind, maturity).price for kind in KINDS)
    discount = np.exp(-model.rate * maturity)
    forward = weights @ (model.spots * np.exp(-model.dividends * maturity)) - discount * strikes
    np.testing.assert_allclose(call - put, forward, atol=2e-4 * np.maximum(call, put).max())
    np.testing.assert_allclose(above + below, discount, atol=2e-4)
    assert (call > np.maximum(forward, 0) - 1e-7).all()
    assert (np.diff(call, 2) > -1e-7).all()
    assert (-np.diff(call) / 5 <= above[:-1] + 1e-4).all()
    assert (-np.diff(call) / 5 >= above[1:] - 1e-4).all()


def test_scaling_and_the_order_of_assets():
    model, weights, strike, kind, maturity = random_basket(7, most_assets=5)
    order = np.roll(np.arange(len(weights)), 1)
    fields = (1e-30 * model.spots[order], model.vols[order], model.correlation[np.ix_(order, order)])
    moved = sg.BlackScholes(*fields, model.rate, model.dividends[order])
    expected = 1e-30 * basket(model, weights, strike, kind, maturity, rtol=1e-7).price
    holds(basket(moved, weights[order], 1e-30 * strike, kind, maturity, rtol=1e-6), expected, 1.1e-6)


def test_negative_weights_and_strikes():
    put = basket(THREE, -1 / 3, -100, "call", 1.0, rtol=1e-6)
    holds(put, 9.323846914098, 1e-6)
    always = basket(THREE, None, -5, "call", 1.0)
    holds(always, 100 + 5 * np.exp(-0.04), 1e-12)


@pytest.mark.parametrize("kind", ["call", "put"])
def test_a_singular_market_in_which_no_direction_raises_every_asset(kind):
    model = sg.BlackScholes(100, [0.3, 0.3, 0.3], -0.5)
    expected, uncertainty = references.basket(model, [1 / 3] * 3, 101, kind, 1.0)
    holds(basket(model, None, 101, kind, 1.0), expected, 1e-4, uncertainty)


def test_a_spread_whose_first_order_risk_vanishes():
    model = sg.BlackScholes([100, 50], [0.2, 0.4], 1.0)
    expected = references.Basket(model, [1, -1], 48, "call", 1.0).tensor(1)
    holds(basket(model, [1, -1], 48, "call", 1.0, rtol=1e-6), expected, 1e-6)
    assert basket(sg.BlackScholes(100, [0.2, 0.2], 1.0), [1, -1], 1, "put", 1.0).price == pytest.approx(1, rel=1e-9)


def test_nothing_left_to_solve():
    assert basket(THREE, 1, [230, 400], "call", 0.0).price.tolist() == [70, 0]
    still = sg.BlackScholes([100, 50], 0, 0.3, rate=0.05)
    result = basket(still, 1, 120, "call", 2.0, greeks=["delta", "gamma", "rho"])
    holds(result, 150 - 120 * np.exp(-0.1), 1e-14)
    np.testing.assert_allclose(result.greeks["delta"], 1)
    np.testing.assert_allclose(result.greeks["gamma"], 0, atol=1e-15)
    assert result.greeks["rho"] == pytest.approx(240 * np.exp(-0.1))
    assert sg.price(THREE, sg.European(sg.Cash(-3), 2.0)).price == pytest.approx(-3 * np.exp(-0.08))
    with pytest.warns(sg.AccuracyWarning, match="one-sided"):
        assert not basket(THREE, 1, 300, "call", 0.0, greeks=["delta"]).converged


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda s: np.maximum(100 - s.mean(axis=1), 0), 9.323846914098),
        (lambda s: s.mean(axis=1) > 100, 0.4777536510955),
        (lambda s: np.abs(s.mean(axis=1) - 100), 2 * 9.323846914098 + 100 - 100 * np.exp(-0.04)),
        (lambda s: s[:, 0] ** 4 * s[:, 1], 1e10 * np.exp(0.16 + 6 * 0.09 + 4 * 0.5 * 0.3 * 0.35)),
    ],
)
def test_payoff_functions(function, expected):
    holds(sg.price(THREE, sg.European(function, 1.0), rtol=1e-5), expected, 1e-5)


def test_a_payoff_function_with_several_kinks():
    model = sg.BlackScholes([100, 105], [0.11, 0.16], 0.63, 0.05, [0.06, 0.09])
    result = sg.price(model, sg.European(lambda s: np.maximum(s.max(axis=1) - 98, 0), 0.5))
    holds(result, 8.070077184967, 1e-4)  # Haug's call on the maximum


def test_a_payoff_function_that_is_never_seen_promises_nothing():
    with pytest.warns(sg.AccuracyWarning, match="zero wherever"):
        assert not sg.price(THREE, sg.European(lambda s: np.zeros(len(s)), 1.0)).converged


def points_on_sphere(model, maturity, radius, count, seed=0):
    normals = np.random.default_rng(seed).normal(size=(count, len(model.spots)))
    normals *= radius / np.linalg.norm(normals, axis=1, keepdims=True)
    return model.spots * np.exp(normals @ np.linalg.cholesky(model.covariance * maturity).T)


@pytest.mark.parametrize(("seed", "radius"), [(200, 1.0), (201, 1.0), (202, 1.0), (203, 2.5)])
def test_surface_keeps_its_promise(seed, radius):
    case = random_basket(seed, most_assets=3)
    result = basket(*case, sg.Adaptive(surface_radius=radius), rtol=1e-6)
    spots = points_on_sphere(case[0], case[4], radius, 5)
    expected = [references.basket(*case, spots=row, most_points=2**13)[0] for row in spots]
    np.testing.assert_allclose(result.surface(spots), expected, rtol=0, atol=30e-6 * result.price)
    with pytest.raises(sg.InputError, match="surface_radius"):
        result.surface(points_on_sphere(case[0], case[4], 1.1 * radius, 1))


def test_surface_is_flat_where_the_market_is_singular():
    model = sg.BlackScholes([100, 90], [0.35, 0.2], 1, 0.03)
    result, spots = basket(model, [1, -1], 12, "call", 1.0), model.spots * np.exp(0.9 * model.vols)
    expected = references.Basket(model, [1, -1], 12, "call", 1.0, spots).tensor(1)
    assert result.surface([spots])[0] == pytest.approx(expected, rel=1e-4)
    with pytest.raises(sg.InputError, match="flat"):
        result.surface([[101, 90]])


def test_strikes_are_one_batch():
    result = basket(THREE, None, [80, 100, 130], "put", 1.0, rtol=1e-6, greeks=["gamma", "theta"])
    for strike, price in zip([80, 100, 130], result.price, strict=True):
        assert price == pytest.approx(basket(THREE, None, strike, "put", 1.0, rtol=1e-6).price, rel=2e-6)
    assert result.error_estimate.shape == result.greeks["theta"].shape == (3,)
    assert result.greeks["gamma"].shape == (3, 3, 3)
    np.testing.assert_allclose(result.surface([THREE.spots] * 2), np.tile(result.price[:, None], 2), rtol=2e-6)


def test_results_pickle_and_turn_into_json():
    result = basket(THREE, None, 100, "put", 1.0, greeks=["delta"])
    before = result.surface([[90, 95, 100]])
    assert pickle.loads(pickle.dumps(result)).surface([[90, 95, 100]]) == before
    assert json.loads(json.dumps(result.to_dict()))["greeks"]["delta"] == result.greeks["delta"].tolist()


@pytest.mark.parametrize("limit", [{"max_dofs": 30}, {"max_dofs": 30_000}, {"max_memory": 1e6}])
def test_a_limit_gives_the_best_result_and_a_warning(limit):
    model = sg.BlackScholes(100, [0.4] * 4, -0.1)
    with pytest.warns(sg.AccuracyWarning, match="max_dofs|memory"):
        result = basket(model, None, 100, "call", 5.0, sg.Adaptive(**limit), rtol=1e-8)
    assert result.converged is False
    assert result.dofs <= max(limit.get("max_dofs", 25_000), 69)
    assert abs(result.price - 17.75691633375) <= result.error_estimate
    json.dumps(result.to_dict(), allow_nan=False)


def test_a_hundred_assets_with_a_singular_covariance():
    rng = np.random.default_rng(0)
    returns = rng.normal(size=(60, 100)) * 0.012 + rng.normal(size=(60, 1)) * 0.01
    model = sg.BlackScholes(100, covariance=252 * np.cov(returns.T))
    rule = references.Basket(model, np.full(100, 0.01), 100, "call", 1.0)
    holds(basket(model, None, 100, "call", 1.0), rule.sobol(12), 1e-4, 2e-5)


def test_progress_is_reported():
    lines = []
    basket(sg.BlackScholes(100, [0.4] * 4, -0.1), None, 100, "call", 5.0, progress=lines.append)
    assert "unknowns" in lines[-1]
