from dataclasses import replace

import numpy as np
import pytest
import QuantLib as ql
from references import lognormal as references
from references.markets import random_basket
from scipy.special import ndtr
from test_aggregation import expansion, market
from test_greeks import ALL, bumped_greeks, check, slope

import sgwave as sg
from benchmarks import peers

THREE = sg.BlackScholes(100, [0.3, 0.35, 0.4], 0.5, rate=0.04)
ONE = sg.BlackScholes(100, 0.25, rate=0.06, dividends=0.01)


def american(model, strike, kind, maturity):
    """One asset, by QuantLib's fixed-point iteration on the exercise boundary."""
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if kind == "call" else ql.Option.Put, float(strike))
    option = ql.VanillaOption(payoff, ql.AmericanExercise(peers.TODAY, peers.date(maturity)))
    option.setPricingEngine(
        ql.QdFpAmericanEngine(peers.processes(model)[0], ql.QdFpAmericanEngine.highPrecisionScheme())
    )
    return option.NPV()


@pytest.mark.parametrize("seed", range(8))
def test_one_asset_against_quantlib(seed):
    rng = np.random.default_rng(seed)
    model = sg.BlackScholes(100, rng.uniform(0.08, 0.6), rate=rng.uniform(0, 0.1), dividends=rng.uniform(0, 0.08))
    kind, maturity = ("put", "call")[seed % 2], int(rng.integers(7, 1000)) / 365
    strike = 100 * np.exp(rng.uniform(-1, 1) * model.vols[0] * np.sqrt(maturity))
    result = sg.price(model, sg.American(sg.Vanilla(strike, kind), maturity))
    assert result.converged
    assert result.price == pytest.approx(american(model, strike, kind, maturity), rel=1e-4)


def test_a_basket_against_a_tensor_grid():
    """The value is from a cosine propagator, extrapolated from 64, 128 and 256 dates."""
    assert sg.price(THREE, sg.American(sg.Basket(100, "put"), 1.0), rtol=3e-4).price == pytest.approx(
        9.720554, rel=3e-4
    )


@pytest.mark.parametrize("seed", range(500, 504))
def test_bermudan_pairs_against_convolution(seed):
    model, weights, strike, kind, maturity = random_basket(seed, most_assets=2)
    dates, side = np.arange(1, 7) * maturity / 6, 1 if kind == "call" else -1
    expected = references.bermudan_pair(model, lambda s: np.maximum(side * (s @ weights - strike), 0), dates, 501)
    assert sg.price(model, sg.Bermudan(sg.Basket(strike, kind, weights), dates)).price == pytest.approx(
        expected, rel=1e-4
    )


def reduction(model, weights):
    """A geometric basket is one lognormal asset."""
    variance = weights @ model.covariance @ weights
    dividend = model.rate - weights @ (model.rate - model.dividends - model.vols**2 / 2) - variance / 2
    return sg.BlackScholes(np.prod(model.spots**weights), np.sqrt(variance), rate=model.rate, dividends=dividend)


def test_a_geometric_basket_and_its_greeks_equal_the_reduction():
    model, weights = sg.BlackScholes([38, 40, 43], [0.2, 0.3, 0.25], 0.25, 0.06), np.array([0.5, 0.2, 0.3])
    result = sg.price(model, sg.American(sg.Geometric(40, "put", weights), 1.0), greeks=["delta", "gamma", "vega"])

    def value(moved, maturity):
        return american(reduction(moved, weights), 40, "put", maturity)

    assert result.price == pytest.approx(value(model, 1.0), rel=1e-4)
    check(result.greeks, bumped_greeks(value, model, 1.0), 1e-4)


def test_greeks_of_a_bermudan_spread_equal_its_differences():
    model = sg.BlackScholes([100, 90], [0.3, 0.2], 0.4, 0.05, [0.08, 0.01])
    dates, payoff = np.array([0.3, 0.5, 1.0]), sg.Basket(8, "call", [1, -1])

    def value(moved, maturity):
        return sg.price(moved, sg.Bermudan(payoff, dates + maturity - 1), rtol=1e-6).price

    result = sg.price(model, sg.Bermudan(payoff, dates), rtol=1e-5, greeks=["delta", "vega", "theta"])
    check(result.greeks, bumped_greeks(value, model, 1.0), 1e-5)
    moved = replace(model, spots=[112, 88])
    check({"vega": result.greeks_at([moved.spots], ["vega"])["vega"][0]}, bumped_greeks(value, moved, 1.0), 1e-5)


@pytest.mark.parametrize("seed", [400, 401, 403])
def test_more_dates_are_worth_more(seed):
    model, weights, strike, kind, maturity = random_basket(seed, most_assets=2)
    payoff = sg.Basket(strike, kind, weights)
    contracts = [
        sg.European(payoff, maturity),
        *(sg.Bermudan(payoff, np.arange(1, n + 1) * maturity / n) for n in (1, 4)),
    ]
    prices = np.array([sg.price(model, c, rtol=1e-3).price for c in (*contracts, sg.American(payoff, maturity))])
    assert prices[1] == pytest.approx(prices[0], rel=2e-3)
    assert (np.diff(prices) > -2e-3 * prices[-1]).all()
    assert prices[-1] >= (weights @ model.spots - strike) * (1 if kind == "call" else -1) - 1e-12


@pytest.mark.parametrize(("rate", "kind"), [(0.05, "call"), (0.0, "call"), (0.0, "put"), (-0.01, "put")])
def test_no_premium_where_waiting_costs_nothing(rate, kind):
    model, payoff = sg.BlackScholes([100, 80], [0.3, 0.2], 0.5, rate), sg.Basket(95, kind)
    assert sg.price(model, sg.American(payoff, 1.0)).price == pytest.approx(
        sg.price(model, sg.European(payoff, 1.0)).price, rel=1e-4
    )


def test_deep_in_the_exercise_region():
    two = sg.BlackScholes(100, [0.3, 0.4], 0.5, rate=0.04)
    result = sg.price(two, sg.American(sg.Basket(300, "put"), 1.0), greeks=["delta", "gamma", "theta", "vega"])
    assert result.price == pytest.approx(200, rel=1e-14)
    np.testing.assert_allclose(result.greeks["delta"], -1 / 2)
    np.testing.assert_allclose(
        [*result.greeks["gamma"].ravel(), *result.greeks["vega"], result.greeks["theta"]], 0, atol=1e-12
    )
    assert sg.price(THREE, sg.Bermudan(sg.Basket(300, "put"), [0, 1])).price == pytest.approx(200, rel=1e-14)


def test_an_option_that_never_pays():
    result = sg.price(THREE, sg.Bermudan(sg.Basket(-5, "put"), [0.5, 1.0]))
    assert (result.price, result.converged) == (0, True)


@pytest.mark.parametrize("vol", [0.0, 1e-4])
def test_without_volatility_the_best_date_is_known(vol):
    model, times = sg.BlackScholes(100, vol, rate=0.1, dividends=0.05), np.linspace(0, 20, 200_001)
    expected = (100 * np.exp(-0.05 * times) - 90 * np.exp(-0.1 * times)).max()
    assert sg.price(model, sg.American(sg.Vanilla(90, "call"), 20.0)).price == pytest.approx(expected, rel=1e-4)


@pytest.mark.filterwarnings("ignore::sgwave.AccuracyWarning")
@pytest.mark.parametrize("vol", [0.001, 0.01])
def test_a_premium_that_is_earned_before_the_first_date_is_in_the_estimate(vol):
    """The drift soon carries the spot away from the strike, so the perpetual put has the same value."""
    power = 2 * 0.05 / vol**2
    result = sg.price(sg.BlackScholes(100, vol, rate=0.05), sg.American(sg.Vanilla(100, "put"), 1.0), rtol=1e-2)
    assert abs(result.price - 100 / (1 + power) * (power / (1 + power)) ** power) <= result.error_estimate


@pytest.mark.parametrize("spot", [99.95, 99.97, 100.0])
def test_the_estimate_holds_beside_the_exercise_boundary(spot):
    result = sg.price(sg.BlackScholes(spot, 0.01, rate=0.05), sg.American(sg.Vanilla(100, "put"), 1.0), rtol=3e-2)
    assert abs(result.price - 100 / 1001 * (1e5 / 1001 / spot) ** 1000) <= result.error_estimate  # the perpetual put


def test_surface_and_exercise_region():
    result, spots = sg.price(ONE, sg.American(sg.Vanilla(110, "put"), 1.0)), np.linspace(78, 128, 26)
    expected = np.array([american(replace(ONE, spots=spot), 110, "put", 1.0) for spot in spots])
    found, gain = result.surface(spots), expected - (110 - spots)
    np.testing.assert_allclose(found, expected, rtol=0, atol=30e-4 * result.price)
    assert (found >= np.maximum(110 - spots, 0) - 1e-12).all()
    exercised = result.exercise_now(spots)
    assert exercised[0]
    assert not exercised[gain > 30e-4 * result.price].any()


def test_the_exercise_region_of_a_basket_has_no_holes():
    model = sg.BlackScholes(100, [0.3, 0.4], 0.3, 0.06)
    result = sg.price(model, sg.American(sg.Basket(100, "put"), 1.0), sg.Adaptive(surface_radius=2), rtol=3e-3)
    normals = np.random.default_rng(0).uniform(-2, 2, (4000, 2))
    spots = 100 * np.exp(normals[np.linalg.norm(normals, axis=1) < 2] @ np.linalg.cholesky(model.covariance).T)
    exercised, means = result.exercise_now(spots), spots.mean(axis=1)
    assert exercised[means < 68].all()
    assert not exercised[means > 78].any()


@pytest.mark.filterwarnings("ignore::sgwave.AccuracyWarning")  # gamma jumps at the boundary, and says so
def test_gamma_stays_positive_across_the_boundary():
    result = sg.price(ONE, sg.American(sg.Vanilla(110, "put"), 1.0), sg.Adaptive(max_dofs=10_000), rtol=1e-3)
    assert result.greeks_at(np.linspace(78, 95, 150), ["gamma"])["gamma"].min() > -1e-6


@pytest.mark.parametrize(("order", "payoff"), [(1, sg.Basket(1, "put")), (2, sg.Geometric(1, "put"))])
def test_aggregation_equals_the_sum_of_its_terms(order, payoff):
    model, option = market(4), sg.Bermudan(payoff, [0.25, 0.5, 0.75, 1.0])
    result = sg.price(model, option, sg.Aggregation(rank=1, order=order), rtol=1e-5)
    assert result.price == pytest.approx(
        expansion(lambda m: sg.price(m, option, rtol=1e-6).price, model, 1, order), rel=1e-5
    )
    assert abs(result.price - sg.price(model, option).price) <= result.details["expansion_error"] < 0.01 * result.price


def extreme(model, best, strike, kind, maturity):
    """With one correlation for all pairs, the assets are independent given one factor."""
    rho, deviations = model.correlation[0, 1], model.vols * np.sqrt(maturity)
    centres = np.log(model.spots) + (model.rate - model.dividends) * maturity - deviations**2 / 2
    factor, weights = np.polynomial.hermite_e.hermegauss(60)
    nodes, rule = np.polynomial.legendre.leggauss(200)
    side, digital = (1 if kind.endswith("call") else -1), kind.startswith("digital")
    levels = np.log(strike) + (np.zeros(1) if digital else side * 5 * deviations.max() * (nodes + 1))
    below = ndtr(
        (levels[:, None, None] - centres - np.sqrt(rho) * deviations * factor[:, None])
        / (np.sqrt(1 - rho) * deviations)
    )
    under = (below.prod(axis=2) if best else 1 - (1 - below).prod(axis=2)) @ weights / weights.sum()
    beyond = 1 - under if side > 0 else under
    return np.exp(-model.rate * maturity) * (
        beyond[0] if digital else 5 * deviations.max() * rule @ (np.exp(levels) * beyond)
    )


@pytest.mark.parametrize("seed", range(8))
def test_best_of_and_worst_of(seed):
    rng = np.random.default_rng(seed)
    count, best, kind = 2 + seed % 2, seed < 4, ["call", "put", "digital-call", "digital-put"][(seed + seed // 4) % 4]
    model = sg.BlackScholes(rng.uniform(90, 110, count), rng.uniform(0.1, 0.5, count), rng.uniform(0, 0.8), 0.03, 0.01)
    rtol = 1e-4 if count == 2 else 1e-3
    result = sg.price(model, sg.European((sg.BestOf if best else sg.WorstOf)(100, kind), 1.5), rtol=rtol)
    assert result.price == pytest.approx(extreme(model, best, 100, kind, 1.5), rel=rtol)


def test_greeks_of_a_best_of():
    model = sg.BlackScholes([100, 105], [0.11, 0.16], 0.63, 0.05, [0.06, 0.09])
    result = sg.price(model, sg.European(sg.BestOf(98, "call"), 0.5), greeks=ALL)
    check(result.greeks, bumped_greeks(lambda m, t: extreme(m, True, 98, "call", t), model, 0.5), 1e-4)


def test_bermudan_call_on_the_maximum():
    """The market of Andersen and Broadie (2004); the value is from convolution on a tensor grid."""
    model, option = (
        sg.BlackScholes(100, [0.2, 0.2], 0.0, 0.05, 0.1),
        sg.Bermudan(sg.BestOf(100, "call"), np.arange(1, 10) / 3),
    )
    result = sg.price(model, option, greeks=["vega"])
    assert result.price == pytest.approx(13.90182128, rel=1e-4)
    expected = slope(lambda h: sg.price(replace(model, vols=0.2 + h), option).price, 0.01)
    assert result.greeks["vega"].sum() == pytest.approx(expected, rel=3e-3)


def test_an_american_digital_in_the_money_pays_at_once():
    result = sg.price(ONE, sg.American(sg.Vanilla(110, "digital-put"), 1.0), rtol=1e-2)
    assert result.converged and result.price == pytest.approx(1.0, rel=1e-2)


def test_the_rho_of_an_american():
    result = sg.price(ONE, sg.American(sg.Vanilla(100, "put"), 1.0), rtol=1e-3, greeks=["rho"])
    expected = slope(lambda h: american(replace(ONE, rate=0.06 + h), 100, "put", 1.0), 1e-3)
    assert result.greeks["rho"] == pytest.approx(expected, rel=3e-2)


def test_an_american_on_a_grid():
    result = sg.price(ONE, sg.American(sg.Vanilla(100, "put"), 1.0), sg.Grid(level=2))
    assert result.price == pytest.approx(american(ONE, 100, "put", 1.0), rel=3e-3)


@pytest.mark.parametrize(
    ("field", "call"),
    [
        ("dates", lambda: sg.Bermudan(sg.Basket(1, "put"), [0.5, 0.5])),
        ("payoff", lambda: sg.price(ONE, sg.American(np.sum, 1))),
        ("payoff", lambda: sg.price(sg.BlackScholes(1, [0.2] * 7, 0), sg.European(sg.BestOf(1, "put"), 1))),
        ("contract", lambda: sg.price(ONE, sg.European(sg.Vanilla(1, "put"), 1)).exercise_now([100])),
    ],
)
def test_refusals(field, call):
    with pytest.raises(sg.InputError, match=field):
        call()
