from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from references import lognormal as references
from test_greeks import bumped_greeks, check

import sgwave as sg


def market(count, seed=0):
    rng = np.random.default_rng(seed)
    factors = rng.normal(size=(count, 2 * count)) + 0.9 * rng.normal(size=2 * count)
    factors /= np.linalg.norm(factors, axis=1, keepdims=True)
    return sg.BlackScholes(rng.uniform(0.8, 1.2, count), rng.uniform(0.15, 0.35, count), factors @ factors.T, 0.045)


def expansion(value, model, rank, order, formula="anchored"):
    """The expansion, term by term, from `value(model)` of each low-rank model."""
    variances, directions = np.linalg.eigh(model.covariance)
    components = (directions * np.sqrt(variances))[:, ::-1]

    def term(**scales):
        columns = [scale * components[:, int(j)] for j, scale in scales.items()]
        root = np.column_stack([components[:, :rank], *columns])
        return value(sg.BlackScholes(model.spots, rate=model.rate, covariance=root @ root.T))

    dropped, base = [str(j) for j in range(rank, len(variances))], term()
    total = base + sum(term(**{j: 1}) - base for j in dropped if order)
    stencil = {0: -1, 1: 1} if formula == "anchored" else {0: -3, 0.5: 4, 1: -1}
    for i, j in combinations(dropped if order == 2 else [], 2):
        total = total + sum(a * b * term(**{i: p, j: q}) for p, a in stencil.items() for q, b in stencil.items())
    return total


def geometric(weights, strike=1.0, kind="call", maturity=1.0, spots=None):
    return lambda model: references.geometric(model, weights, strike, kind, maturity, spots)


@pytest.mark.parametrize(
    ("count", "rank", "order", "formula"),
    [(8, 3, 0, "anchored"), (40, 1, 1, "anchored"), (28, 2, 2, "anchored"), (6, 1, 2, "taylor"), (3, 3, 2, "anchored")],
)
def test_geometric_expansions_equal_their_closed_forms(count, rank, order, formula):
    model, weights = market(count), np.random.default_rng(1).uniform(0, 4 / count, count)
    strikes = np.prod(model.spots**weights) * np.array([0.8, 1.3])
    method = sg.Aggregation(rank=rank, order=order, formula=formula)
    result = sg.price(model, sg.European(sg.Geometric(strikes, "call", weights), 1.0), method, rtol=1e-6)
    value = geometric(weights, strikes)
    assert result.converged
    assert (np.abs(result.price - expansion(value, model, rank, order, formula)) <= result.error_estimate).all()
    distance = np.abs(result.price - value(model))
    assert (distance <= result.details["expansion_error"]).all()
    assert (result.details["expansion_error"] <= distance + 3e-4 * result.price).all()


@pytest.mark.parametrize(("rank", "order", "kind"), [(1, 0, "put"), (1, 2, "call"), (2, 1, "digital-put")])
def test_basket_expansions_equal_the_sum_of_their_terms(rank, order, kind):
    model, weights = market(5), np.array([0.3, 0.1, 0.4, -0.1, 0.3])
    result = sg.price(
        model, sg.European(sg.Basket(1, kind, weights), 2.0), sg.Aggregation(rank=rank, order=order), rtol=1e-6
    )
    expected = expansion(lambda m: references.Basket(m, weights, 1, kind, 2.0).tensor(400), model, rank, order)
    assert result.price == pytest.approx(expected, rel=1e-6)


def test_the_papers_formula_gains_nothing_over_first_order():
    """Halving the dropped deviations divides its error by 2⁴, like order 1's. That of order 2 falls by 2⁶."""
    variances, directions = np.linalg.eigh(market(5).covariance)
    weights, errors = np.array([0.6, 0.6, 0.1, 0.0, 0.0]), []
    for scale in (0.5, 0.25):
        covariance = (directions * variances * np.append([scale**2] * 4, 1)) @ directions.T
        model = sg.BlackScholes(1, rate=0.045, covariance=covariance)
        methods = [{"order": 1}, {"order": 2, "formula": "taylor"}, {"order": 2}]
        option = sg.European(sg.Geometric(1, "call", weights), 1.0)
        prices = [sg.price(model, option, sg.Aggregation(rank=1, **m), rtol=1e-10, atol=0).price for m in methods]
        errors.append(np.array(prices) - geometric(weights)(model))
    np.testing.assert_allclose(np.log2(errors[0] / errors[1]), [4, 4, 6], atol=0.15)
    assert errors[1][1] == pytest.approx(errors[1][0], rel=0.01)


def test_greeks_and_surface_come_through_the_expansion():
    model, weights = market(4), np.array([0.3, 0.1, 0.4, 0.2])
    option, method = sg.European(sg.Basket(1, "call", weights), 1.0), sg.Aggregation(rank=1, order=1)

    def value(moved, maturity):
        return expansion(lambda m: references.Basket(m, weights, 1, "call", maturity).tensor(30), moved, 1, 1)

    result = sg.price(model, option, method, rtol=1e-6, greeks=["delta", "gamma", "vega"])
    check({name: result.greeks[name] for name in ("delta", "gamma")}, bumped_greeks(value, model, 1.0), 1e-6)
    vegas = [
        sg.price(model, option, m, rtol=1e-6, greeks=["vega"]).greeks["vega"] for m in (None, replace(method, order=2))
    ]
    first, second = (np.abs(vega / vegas[0] - 1).max() for vega in (result.greeks["vega"], vegas[1]))
    assert second < first / 5 < 0.005  # the expansion's vega closes in on the full model's
    spots = model.spots * np.exp(np.linalg.cholesky(model.covariance) @ [0.3, -0.6, 0.5, 0.5])
    expected = value(sg.BlackScholes(spots, model.vols, model.correlation, model.rate), 1.0)
    assert result.surface([spots])[0] == pytest.approx(expected, abs=30e-6 * result.price)


def test_batches_add_up_the_same_on_an_executor():
    model, option = market(26), sg.European(sg.Basket(1, "put"), 0.25)
    serial = sg.price(model, option, sg.Aggregation(rank=1, order=2), greeks=["delta"])
    with ThreadPoolExecutor(2) as pool:
        pooled = sg.price(model, option, sg.Aggregation(rank=1, order=2), greeks=["delta"], executor=pool)
    assert (serial.details["batches"], serial.details["terms"], serial.price) == (3, 326, pooled.price)
    exact = sg.price(model, option, greeks=["delta"]).greeks["delta"]
    np.testing.assert_allclose(pooled.greeks["delta"], exact, atol=3e-3 * np.abs(exact).max())


def test_epsilon_picks_the_rank():
    model = sg.BlackScholes(1, [0.4, 0.2, 0.1], 0.0)
    result = sg.price(model, sg.European(sg.Basket(1, "call"), 1.0), sg.Aggregation(epsilon=0.2, order=0))
    assert (result.details["rank"], result.details["recovery_ratio"]) == (2, pytest.approx(20 / 21))


@pytest.mark.parametrize(
    ("field", "options", "weights"),
    [
        ("rank", {}, 1),
        ("rank", {"rank": 4}, 1),
        ("order", {"rank": 1, "order": 3}, 1),
        ("rank", {"rank": 1}, [0, 0, 1]),
    ],
)
def test_bad_aggregations(field, options, weights):
    with pytest.raises(sg.InputError, match=field):
        option = sg.European(sg.Basket(1, "call", weights), 1.0)
        sg.price(sg.BlackScholes(1, [0.4, 0.2, 0.1], 0.0), option, sg.Aggregation(**options))
