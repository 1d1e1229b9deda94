"""Barriers on dates, compounds and Bermudans on several axes, by parities and by limits in which a model is simpler."""

from dataclasses import replace

import numpy as np
import pytest
from references.timelines import dated_barrier

import sgwave as sg
from sgwave import Barrier, Bermudan, Compound, European

ONE = sg.BlackScholes(100, 0.25, rate=0.05, dividends=0.02)
TWO = sg.BlackScholes([100, 90], [0.25, 0.3], 0.5, 0.05, [0.02, 0.0])
HESTON = sg.Heston(100, 0.06, 2.5, 0.06, 0.5, -0.5, rate=0.05, dividend=0.02)
BNS = sg.BNS(spot=100, rate=0.05, dividend=0.01, v0=0.04, lam=1.7, a=1.0, b=25.0, rho=-2.0)
CALL, PUT, QUARTERS = sg.Vanilla(100, "call"), sg.Vanilla(100, "put"), [0.25, 0.5, 0.75, 1.0]
FACTORS = pytest.mark.parametrize("model", [HESTON, BNS], ids=["heston", "bns"])


def value(model, contract, rtol=1e-3):
    result = sg.price(model, contract, rtol=rtol)
    assert result.converged
    return result.price


def european(model, payoff, maturity=1.0):
    return value(model, European(payoff, maturity), 3e-4)


@pytest.mark.parametrize(
    "contract",
    [
        Barrier(CALL, 1.0, "out", upper=120, dates=QUARTERS, rebate=3),
        Barrier(sg.Vanilla(95, "put"), 1.0, "in", 95, dates=QUARTERS[:3]),
    ],
)
def test_barriers_on_dates_where_the_variance_rests(contract):
    model = replace(HESTON, v0=0.0625, theta=0.0625, sigma=1e-3, rho=0.0)
    assert value(model, contract) == pytest.approx(dated_barrier(ONE, contract), rel=1e-3)


def test_a_bermudan_where_the_variance_hardly_jumps():
    model, contract = replace(BNS, dividend=0.02, v0=0.0625, lam=1e-4), Bermudan(PUT, QUARTERS)
    assert value(model, contract) == pytest.approx(value(ONE, contract, 1e-5), rel=1e-3)


@FACTORS
def test_a_barrier_that_is_watched_once(model):
    call, digital = (european(model, sg.Vanilla(110, kind)) for kind in ("call", "digital-call"))
    assert value(model, Barrier(CALL, 1.0, "out", 110, dates=[1.0])) == pytest.approx(call + 10 * digital, rel=1e-3)
    below, discount = european(model, sg.Vanilla(105, "digital-put"), 0.5), np.exp(-0.5 * model.rate)
    contract = Barrier(sg.Cash(), 1.0, "out", upper=105, dates=[0.5], rebate=2)
    assert value(model, contract) == pytest.approx(discount * below + 2 * (discount - below), rel=1e-3)


@FACTORS
def test_the_parity_of_compounds(model):
    call, put = (value(model, Compound(CALL, 1.0, 0.5, 8.0, kind)) for kind in ("call", "put"))
    assert call - put == pytest.approx(european(model, CALL) - 8 * np.exp(-0.5 * model.rate), abs=1e-3 * (call + put))


def test_a_barrier_on_dates_that_watches_one_of_two_assets():
    contract = Barrier(CALL, 1.0, "out", 90, dates=QUARTERS, rebate=2)
    on_both = replace(contract, payoff=sg.Basket(100, "call", [1, 0]), lower=[90, 1e-3])
    assert value(TWO, on_both) == pytest.approx(dated_barrier(ONE, contract), rel=1e-3)


def test_a_barrier_at_the_maturity_of_a_worst_of():
    call, digital = (european(TWO, sg.WorstOf(90, kind)) for kind in ("call", "digital-call"))
    contract = Barrier(sg.WorstOf(80, "call"), 1.0, "out", 90, dates=[1.0])
    assert value(TWO, contract) == pytest.approx(call + 10 * digital, rel=1e-3)


def test_choices_on_one_of_two_assets_with_stochastic_volatility():
    first = replace(HESTON, rate=0.0)
    model = sg.MultiVolatility([first, replace(first, spot=90, v0=0.09)], 0.4, HESTON.rate)
    for contract in (Bermudan(PUT, [0.5, 1.0]), Compound(PUT, 1.0, 0.5, 8.0, "put")):
        on_both = replace(contract, payoff=sg.Basket(100, "put", [1, 0]))
        assert value(model, on_both, 1e-2) == pytest.approx(value(HESTON, contract), rel=1e-2)


def test_a_bermudan_on_one_asset_of_a_clayton_pair():
    first, second = sg.CGMY(spot=1, C=1, G=12, M=10, Y=1.1), sg.CGMY(spot=1.1, C=2, G=8, M=14, Y=0.8)
    pair = sg.ClaytonLevy(assets=[first, second], theta=0.8, eta=0.8, rate=0.05)
    alone = value(replace(first, rate=0.05), Bermudan(sg.Vanilla(1, "put"), [0.25, 0.5]))
    assert value(pair, Bermudan(sg.Basket(1, "put", [1, 0]), [0.25, 0.5]), 1e-2) == pytest.approx(alone, rel=1e-2)
