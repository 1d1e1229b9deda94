"""Barriers on dates, rebates, compounds and Bermudans, against quadrature, QuantLib and parities."""

from dataclasses import replace

import numpy as np
import pytest
import QuantLib as ql
from references import lognormal as references
from references.timelines import dated_barrier

import sgwave as sg
from benchmarks import peers
from sgwave import Barrier, Compound

ONE = sg.BlackScholes(100, 0.25, rate=0.05, dividends=0.02)
TWO = sg.BlackScholes([100, 90], [0.25, 0.3], 0.5, 0.05, [0.02, 0.0])
MERTON = sg.Merton(spot=100, rate=0.05, dividend=0.02, sigma=0.2, lam=0.6, mu_j=-0.12, sigma_j=0.16)
CALL, PUT, QUARTERS = sg.Vanilla(100, "call"), sg.Vanilla(100, "put"), [0.25, 0.5, 0.75, 1.0]
DATED = {
    "out with a rebate": Barrier(CALL, 1.0, "out", upper=120, dates=QUARTERS, rebate=3),
    "in with a rebate": Barrier(PUT, 1.0, "in", 85, dates=QUARTERS[:2], rebate=3),
    "at the strike": Barrier(sg.Vanilla(95, "call"), 1.0, "out", 95, dates=QUARTERS),
    "beyond it today": Barrier(CALL, 1.0, "out", 105, dates=QUARTERS[1:], rebate=1),
    "of a function": Barrier(lambda spots: np.abs(spots[:, 0] - 100), 1.0, "out", 100, dates=QUARTERS),
}


def value(model, contract, rtol=1e-4):
    result = sg.price(model, contract, rtol=rtol)
    assert result.converged
    return result.price


@pytest.mark.parametrize("name", DATED)
@pytest.mark.parametrize("model", [ONE, MERTON], ids=["black-scholes", "merton"])
def test_barriers_on_dates(model, name):
    assert value(model, DATED[name]) == pytest.approx(dated_barrier(model, DATED[name]), rel=1e-4)


@pytest.mark.parametrize("kind", ["DownOut", "DownIn", "UpOut", "UpIn"])
def test_rebates_against_quantlib(kind):
    side, level = ("lower", 88.0) if kind.startswith("Down") else ("upper", 121.0)
    payoff, expiry = ql.PlainVanillaPayoff(ql.Option.Put, 100.0), ql.EuropeanExercise(peers.date(1.0))
    option = ql.BarrierOption(getattr(ql.Barrier, kind), level, 2.5, payoff, expiry)
    option.setPricingEngine(ql.AnalyticBarrierEngine(peers.processes(ONE)[0]))
    contract = Barrier(PUT, 1.0, "in" if kind.endswith("In") else "out", rebate=2.5, **{side: level})
    assert value(ONE, contract) == pytest.approx(option.NPV(), rel=1e-4)


def test_a_barrier_that_is_watched_today_or_was_touched():
    plain, contract = value(ONE, sg.European(CALL, 1.0), 1e-6), DATED["out with a rebate"]
    today = replace(contract, dates=[0.0, *QUARTERS])
    assert value(ONE, today) == pytest.approx(dated_barrier(ONE, contract), rel=1e-4)
    assert value(ONE, replace(today, upper=99)) == pytest.approx(contract.rebate)
    assert value(ONE, replace(today, upper=100, knock="in")) == pytest.approx(plain, rel=1e-4)
    assert value(ONE, replace(contract, knocked=True)) == 0
    assert value(ONE, replace(contract, knocked=True, knock="in")) == pytest.approx(plain, rel=1e-4)


def test_a_batch_under_a_barrier_on_dates():
    contract, strikes = DATED["out with a rebate"], [90, 110, 130]
    each = [dated_barrier(ONE, replace(contract, payoff=sg.Vanilla(strike, "call"))) for strike in strikes]
    assert value(ONE, replace(contract, payoff=sg.Vanilla(strikes, "call"))) == pytest.approx(each, rel=1e-4)


def test_greeks_and_surface_of_a_barrier_on_dates():
    contract = Barrier(CALL, 1.0, "out", 85, 130, dates=[0.5, 1.0], rebate=2)

    def moved(name, step):
        if name == "time":
            return dated_barrier(ONE, contract, -step)
        return dated_barrier(replace(ONE, **{name: getattr(ONE, name) + step}), contract)

    variables = {"delta": "spots", "vega": "vols", "rho": "rate", "theta": "time"}
    result = sg.price(ONE, contract, greeks=[*variables, "gamma"])
    for greek, name in variables.items():
        assert result.greeks[greek] == pytest.approx((moved(name, 1e-4) - moved(name, -1e-4)) / 2e-4, rel=3e-3)
    below, at, above = (moved("spots", step) for step in (-1.0, 0.0, 1.0))
    assert result.greeks["gamma"] == pytest.approx(below - 2 * at + above, rel=1e-2)
    assert result.surface([90, 110]) == pytest.approx([moved("spots", -10), moved("spots", 10)], rel=3e-3)


@pytest.mark.parametrize("outer_strike", [-0.2, 0.3, 5.0])
@pytest.mark.parametrize("outer_kind", ["call", "put"])
@pytest.mark.parametrize("kind", ["call", "put", "digital-put"])
def test_a_compound_whose_options_expire_at_once(kind, outer_kind, outer_strike):
    def european(strike):
        return references.geometric(TWO, np.array([0.5, 0.5]), strike, kind, 1.0)

    inner, discount = european(95.0), np.exp(-TWO.rate)
    if outer_strike < 0:
        call = inner - outer_strike * discount
    elif kind == "digital-put":
        call = max(1 - outer_strike, 0.0) * inner
    else:
        call = european(95.0 + (outer_strike if kind == "call" else -outer_strike))
    expected = call if outer_kind == "call" else call - inner + outer_strike * discount
    contract = Compound(sg.Geometric(95.0, kind), 1.0, 1.0, outer_strike, outer_kind)
    assert value(TWO, contract) == pytest.approx(expected, rel=1e-4, abs=1e-7)


def test_choices_on_a_payoff_function():
    def forward(spots):
        return 100 - spots[:, 0]

    put = value(ONE, sg.Bermudan(PUT, [0.5, 1.0]), 1e-6)
    assert value(ONE, sg.Bermudan(forward, [0.5, 1.0]), 1e-3) == pytest.approx(put, rel=1e-3)
    lower = value(ONE, sg.European(sg.Vanilla(95, "put"), 1.0), 1e-6)
    assert value(ONE, Compound(forward, 1.0, 1.0, 5.0, "call")) == pytest.approx(lower, rel=1e-4)
