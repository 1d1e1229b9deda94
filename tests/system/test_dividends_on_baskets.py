"""Cash dividends on several assets, and at every time for an American."""

import numpy as np
import pytest
from references.desk import lognormal_sum, with_dividends
from references.two_assets import bermudan
from scipy.special import roots_hermitenorm

import sgwave as sg

PAID = {"times": [0.3, 0.8], "amounts": [2.0, 5.0]}


def test_the_spot_convention_on_two_assets():
    """By quadrature over the spots on the one ex-date."""
    spots, vols, amounts = np.array([100.0, 96.0]), np.array([0.3, 0.2]), np.array([8.0, 5.0])
    covariance = np.outer(vols, vols) * (0.5 + 0.5 * np.eye(2))
    paid = [{"times": [0.1], "amounts": [amount]} for amount in amounts]
    model = sg.BlackScholes(spots, vols, 0.5, 0.03, cash_dividends=paid, dividend_model="spot")
    result = sg.price(model, sg.European(sg.Basket(98.0, "call"), 1.0), rtol=1e-3)
    places, weights = roots_hermitenorm(5)
    exact = 0.0
    for chosen in map(list, np.ndindex(5, 5)):
        moves = np.linalg.cholesky(0.1 * covariance) @ places[chosen] + 0.1 * (0.03 - vols**2 / 2)
        means = (spots * np.exp(moves) - amounts) * np.exp(0.027) / 2
        exact += (weights / weights.sum())[chosen].prod() * lognormal_sum(means, 0.9 * covariance, 98.0, "call")
    assert result.converged and result.price == pytest.approx(np.exp(-0.03) * exact, rel=1e-3)


@pytest.mark.parametrize("convention", ["spot", "escrowed"])
@pytest.mark.parametrize("kind", ["call", "put"])
def test_a_bermudan_on_one_of_two_assets(convention, kind):
    one = {"spots": 100.0, "vols": 0.25, "rate": 0.05, "cash_dividends": [PAID], "dividend_model": convention}
    two = sg.BlackScholes(**one | {"spots": [100.0, 50.0], "correlation": 0.0, "cash_dividends": [PAID, PAID]})
    result = sg.price(two, sg.Bermudan(sg.Basket(98.0, kind, [1.0, 0.0]), [0.5, 0.8, 1.0]), rtol=1e-3)
    exact = with_dividends(one, 98.0, kind, 1.0, exercise=[0.5, 0.8])
    assert result.converged and result.price == pytest.approx(exact, rel=1e-3)


def test_an_escrowed_american_put_in_the_spot_and_in_the_spot_less_its_escrow():
    """One asset is solved in the first, and a basket in the second."""
    market = {"vols": 0.25, "rate": 0.08, "dividend_model": "escrowed"}
    one = sg.BlackScholes(100.0, **market, cash_dividends=[PAID])
    two = sg.BlackScholes([100.0, 50.0], **market, correlation=0.0, cash_dividends=[PAID, None])
    ours, theirs = (
        sg.price(model, sg.American(sg.Basket(110.0, "put", weights), 1.0), rtol=1e-3)
        for model, weights in ((one, 1.0), (two, [1.0, 0.0]))
    )
    assert ours.price > 1.01 * sg.price(one, sg.European(sg.Vanilla(110.0, "put"), 1.0)).price
    assert ours.price == pytest.approx(theirs.price, rel=1e-3)


def test_an_escrowed_barrier_on_dates_in_both_coordinates():
    market = {"vols": 0.25, "rate": 0.05, "dividend_model": "escrowed"}
    one = sg.BlackScholes(100.0, **market, cash_dividends=[PAID])
    two = sg.BlackScholes([100.0, 1e6], **market, correlation=0.0, cash_dividends=[PAID, None])
    ours, theirs = (
        sg.price(model, sg.Barrier(sg.Basket(98.0, "put", weights), 1.0, "out", 85.0, dates=[0.3, 0.6]), rtol=1e-3)
        for model, weights in ((one, 1.0), (two, [1.0, 0.0]))
    )
    assert ours.price == pytest.approx(theirs.price, rel=2e-3)


@pytest.mark.parametrize(
    ("payoff", "paid", "amounts"),
    [
        (sg.WorstOf(90.0, "call"), lambda a, b: np.minimum(a, b) - 90.0, [3.0, 0.0]),
        (sg.Basket(100.0, "put"), lambda a, b: 100.0 - (a + b) / 2, [3.0, 0.0]),
        (sg.Basket(0.0, "call", [1.0, -1.0]), lambda a, b: a - b, [3.0, 3.0]),
    ],
)
@pytest.mark.parametrize("ex_date", [0.5, 1.0])
def test_an_ex_date_on_an_exercise_date(payoff, paid, amounts, ex_date):
    spots, vols, yields, dates = [100.0, 100.0], [0.25, 0.2], [0.06, 0.02], [0.5, 1.0]
    cash = [{"times": [ex_date], "amounts": [amount]} if amount else None for amount in amounts]
    model = sg.BlackScholes(spots, vols, 0.5, 0.04, dividends=yields, cash_dividends=cash, dividend_model="spot")
    result = sg.price(model, sg.Bermudan(payoff, dates), rtol=1e-3)
    exact = bermudan(spots, vols, 0.5, 0.04, yields, {ex_date: amounts}, paid, dates, cells=200)
    assert result.converged and result.price == pytest.approx(exact, rel=1e-3)
