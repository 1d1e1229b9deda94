"""Early exercise and payoff functions under one-asset Lévy models."""

from dataclasses import replace

import levy_references as references
import numpy as np
import pytest

import sgwave as sg
from sgwave.contracts import American, Barrier, Bermudan
from sgwave.models.levy import CGMY, Kou, VarianceGamma

KOU = Kou(spot=100, rate=0.06, dividend=0.04, sigma=0.16, lam=2.0, p=0.4, eta_up=10.0, eta_down=8.0)
GAMMA = VarianceGamma(spot=100, rate=0.1, sigma=0.12, nu=0.2, theta=-0.14)
LOGNORMAL = CGMY(spot=36, rate=0.06, sigma=0.2, C=0, G=5, M=5, Y=0)
DATES = [0.1, 0.35, 0.5, 0.9, 1.0]


@pytest.mark.parametrize(("model", "kind"), [(GAMMA, "put"), (KOU, "call")])
def test_bermudans_against_a_convolution(model, kind):
    result = sg.price(model, Bermudan(sg.Vanilla([90, 110], kind), DATES), rtol=1e-5)
    exact = [references.bermudan(model, strike, kind, DATES, size=2**15) for strike in (90, 110)]
    np.testing.assert_allclose(result.price, exact, rtol=1e-5)


def test_greeks_of_a_bermudan():
    def value(wait=0.0, **moves):
        model = replace(KOU, **{name: getattr(KOU, name) + move for name, move in moves.items()})
        return references.bermudan(model, 100, "put", np.add(DATES, wait))

    result = sg.price(
        KOU, Bermudan(sg.Vanilla(100, "put"), DATES), greeks=["theta", "rho", "vega"], sensitivities=["p"]
    )
    found = [-result.greeks["theta"], result.greeks["rho"], result.greeks["vega"][0], result.sensitivities["p"]]
    exact = [(value(**{name: 1e-3}) - value(**{name: -1e-3})) / 2e-3 for name in ("wait", "rate", "sigma", "p")]
    assert found == pytest.approx(exact, rel=1e-3)


def test_an_american_put_without_jumps_against_quantlib():
    ql = pytest.importorskip("QuantLib")
    today, days = ql.Settings.instance().evaluationDate, ql.Actual365Fixed()
    curves = [ql.YieldTermStructureHandle(ql.FlatForward(today, rate, days)) for rate in (0.0, 0.06)]
    vol = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), 0.2, days))
    process = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(36.0)), *curves, vol)
    strikes, exact = [36.0, 40.0, 43.2, 50.0], []  # the third is just short of the boundary, and the last past it
    for strike in strikes:
        option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, strike), ql.AmericanExercise(today, today + 365))
        option.setPricingEngine(ql.QdFpAmericanEngine(process, ql.QdFpAmericanEngine.highPrecisionScheme()))
        exact.append(option.NPV())
    result = sg.price(LOGNORMAL, American(sg.Vanilla(strikes, "put"), 1.0), rtol=1e-3)
    assert result.converged and (np.abs(result.price - exact) <= result.error_estimate + 1e-7).all()  # QuantLib: 4e-8


def test_more_dates_are_worth_more_and_exercise_has_the_payoffs_greeks():
    put = sg.Vanilla([100.0, 160.0], "put")
    american = sg.price(KOU, American(put, 1.0), rtol=1e-2, greeks=["delta", "theta"])
    bermudan, european = (sg.price(KOU, contract).price for contract in (Bermudan(put, DATES), sg.European(put, 1.0)))
    assert (european < bermudan).all() and (bermudan < american.price).all()
    assert (american.price[1], american.greeks["delta"][1, 0], american.greeks["theta"][1]) == (60.0, -1.0, 0.0)


def test_a_call_without_dividends_has_no_premium():
    result = sg.price(GAMMA, American(sg.Vanilla(95, "call"), 1.0), rtol=1e-6)
    assert result.price == pytest.approx(references.european(GAMMA, 95, "call", 1.0), rel=1e-6)


def test_a_payoff_function_with_a_kink_a_step_and_linear_growth():
    def payoff(spots):
        return np.maximum(spots[:, 0] - 93, 0) - 20.0 * (spots[:, 0] > 107)

    result = sg.price(GAMMA, sg.European(payoff, 0.25), rtol=1e-6)
    exact = references.european(GAMMA, 93, "call", 0.25) - 20 * references.european(GAMMA, 107, "digital-call", 0.25)
    assert result.converged and abs(result.price - exact) <= result.error_estimate
    own, known = (
        sg.price(KOU, Barrier(paid, 1.0, "in", lower=85)).price
        for paid in (lambda spots: np.maximum(spots - 93, 0), sg.Vanilla(93, "call"))
    )
    assert own == pytest.approx(known, rel=1e-4)


@pytest.mark.parametrize(
    ("field", "contract", "method"),
    [
        ("payoff", American(sg.Vanilla(100, "digital-put"), 1.0), None),
        ("method", American(sg.Vanilla(100, "put"), 1.0), sg.Grid(level=2)),
        ("payoff grows", sg.European(lambda spots: spots**2, 1.0), None),
    ],
)
def test_bad_input_names_its_field(field, contract, method):
    with pytest.raises(sg.InputError, match=field):
        sg.price(KOU, contract, method)
