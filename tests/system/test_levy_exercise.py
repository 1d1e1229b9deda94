"""Early exercise and payoff functions under one-asset Lévy models."""

from dataclasses import replace

import numpy as np
import pytest
from references import levy as references

import sgwave as sg
from sgwave.contracts import American, Barrier, Bermudan
from sgwave.models.levy import CGMY, Kou, Merton, VarianceGamma

KOU = Kou(spot=100, rate=0.06, dividend=0.04, sigma=0.16, lam=2.0, p=0.4, eta_up=10.0, eta_down=8.0)
GAMMA = VarianceGamma(spot=100, rate=0.1, sigma=0.12, nu=0.2, theta=-0.14)
MERTON = Merton(spot=100, rate=0.05, sigma=0.15, lam=0.5, mu_j=-0.15, sigma_j=0.1)
TEMPERED = CGMY(spot=100, rate=0.05, C=0.1, G=8, M=15, Y=1.4)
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


@pytest.mark.parametrize(
    ("rate", "vol", "years", "strikes"),
    [
        (0.06, 0.2, 1, [100.0, 111.0, 120.0, 140.0]),  # the third is just short of the boundary
        (0.1, 0.08, 5, [99.1]),  # the first levels agree with each other, and not with the limit
    ],
)
def test_the_estimate_covers_the_distance_from_quantlibs_americans(rate, vol, years, strikes):
    ql = pytest.importorskip("QuantLib")
    today, days = ql.Settings.instance().evaluationDate, ql.Actual365Fixed()
    curves = [ql.YieldTermStructureHandle(ql.FlatForward(today, own, days)) for own in (0.0, rate)]
    vols = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), vol, days))
    process, exact = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(100.0)), *curves, vols), []
    for strike in strikes:
        exercise = ql.AmericanExercise(today, today + 365 * years)
        option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, strike), exercise)
        option.setPricingEngine(ql.QdFpAmericanEngine(process, ql.QdFpAmericanEngine.highPrecisionScheme()))
        exact.append(option.NPV())
    model = CGMY(spot=100, rate=rate, sigma=vol, C=0, G=5, M=5, Y=0)
    result = sg.price(
        model, American(sg.Vanilla(strikes, "put"), years), sg.Adaptive(max_dofs=max(220, 32 * years)), rtol=1e-3
    )
    assert result.converged
    assert (np.abs(result.price - exact) <= result.error_estimate + 3e-7).all()  # QuantLib: 1e-7


def test_a_put_that_waits_where_bermudans_with_hundreds_of_dates_exercise():
    """It is the perpetual one, which QuantLib misses by more than the estimate."""
    model, boundary = CGMY(spot=100, rate=0.1, sigma=0.04, C=0, G=5, M=5, Y=0), 100.75 * 125 / 126
    result = sg.price(model, American(sg.Vanilla(100.75, "put"), 10), rtol=1e-3)
    assert abs(result.price - (100.75 - boundary) * (boundary / 100) ** 125) <= result.error_estimate


def test_an_american_call_and_its_greeks_against_a_convolution():
    def value(maturity=1.0, **changes):
        return references.american(replace(model, **changes), 100, "call", maturity, 64, half_width=2.0, size=2**12)

    model, names = replace(MERTON, rate=-0.01, dividend=0.05), ["delta", "gamma", "theta", "vega"]
    result = sg.price(model, American(sg.Vanilla(100, "call"), 1.0), greeks=names, sensitivities=["dividend"])
    middle, down, up = value(), value(spot=99.0), value(spot=101.0)
    assert result.converged and result.price == pytest.approx(middle, rel=1e-4)
    exact = [(up - down) / 2, up - 2 * middle + down, (value(0.99) - value(1.01)) / 0.02]
    exact += [(value(sigma=0.151) - value(sigma=0.149)) / 2e-3, (value(dividend=0.051) - value(dividend=0.049)) / 2e-3]
    found = [*(np.ravel(result.greeks[name])[0] for name in names), result.sensitivities["dividend"]]
    assert found == pytest.approx(exact, rel=3e-3)


@pytest.mark.parametrize("model", [KOU, GAMMA, MERTON, TEMPERED], ids=lambda model: type(model).__name__)
def test_more_dates_are_worth_more_and_exercise_has_the_payoffs_greeks(model):
    put, spots = sg.Vanilla([100.0, 170.0], "put"), np.linspace(91.0, 110.0, 20)
    american = sg.price(model, American(put, 0.5), sg.Adaptive(surface_radius=2), rtol=1e-2)
    others = Bermudan(put, np.divide(DATES, 2)), sg.European(put, 0.5)
    bermudan, european = (sg.price(model, contract, rtol=1e-3) for contract in others)
    assert (european.price < bermudan.price).all() and (bermudan.price < american.price).all()
    excess, now = american.surface(spots) - (put.strike[:, None] - spots), american.exercise_now(spots)
    assert (excess >= -1e-12).all() and now[excess < 1e-12].all() and now[1].all() and not now[0, -1]
    assert (excess <= 1e-2 * american.price[:, None])[now].all() and (np.diff(now[0].astype(int)) <= 0).all()
    assert bermudan.exercise_now([100.0]).tolist() == [[False], [True]]
    greeks = american.greeks_at([100.0], ["delta", "gamma", "theta", "vega"])
    assert [np.ravel(values[1])[0] for values in greeks.values()] == pytest.approx([-1, 0, 0, 0], abs=1e-12)


def test_gamma_stays_positive_across_a_boundary_that_the_mesh_does_not_resolve():
    result = sg.price(GAMMA, American(sg.Vanilla(100, "put"), 0.5), sg.Adaptive(max_dofs=260), rtol=1e-2)
    with pytest.warns(sg.AccuracyWarning, match="On the surface") as caught:
        gamma = result.greeks_at(np.linspace(93.0, 100.0, 300), ["gamma"])["gamma"]
    assert gamma.min() == 0 < gamma.max() and caught[0].filename == __file__


def test_on_its_last_day_an_option_is_exercised_where_it_pays():
    assert sg.price(KOU, American(sg.Vanilla([90, 110], "put"), 0.0)).exercise_now([100.0]).tolist() == [[0], [1]]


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
        ("method", American(sg.Vanilla(100, "put"), 1.0), sg.Grid(level=2)),
        ("payoff grows", sg.European(lambda spots: spots**2, 1.0), None),
    ],
)
def test_bad_input_names_its_field(field, contract, method):
    with pytest.raises(sg.InputError, match=field):
        sg.price(KOU, contract, method)
