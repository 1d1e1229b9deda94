"""Asians and cash dividends."""

from functools import partial

import numpy as np
import QuantLib as ql

import sgwave as sg

from .. import peers
from ..timing import Row, race, timed

GREEKS = ("delta", "gamma", "vega")


def process(model, days_a_year):
    """QuantLib counts whole days. In a year of so many days, the rate and the variance a day are larger."""
    speed = 365 / days_a_year
    return peers.processes(sg.BlackScholes(model.spots, model.vols * np.sqrt(speed), rate=model.rate * speed))[0]


def asian_price(model, strike, fixings, days_apart, engine):
    days = [peers.TODAY + days_apart * k for k in range(1, fixings + 1)]
    payoff, exercise = ql.PlainVanillaPayoff(ql.Option.Call, strike), ql.EuropeanExercise(days[-1])
    option = ql.DiscreteAveragingAsianOption(ql.Average.Arithmetic, 0.0, 0, days, payoff, exercise)
    option.setPricingEngine(engine(process(model, fixings * days_apart)))
    return option.NPV()


def asian(strike, fixings):
    return sg.Asian(sg.Vanilla(strike, "call"), np.arange(1, fixings + 1) / fixings)


def asians():
    model, option = sg.BlackScholes(100, 0.3, rate=0.04), asian(95.0, 250)
    exact = sg.price(model, option, rtol=1e-7).price
    mine = timed("sgwave at 1e-05, with Greeks", lambda: sg.price(model, option, rtol=1e-5, greeks=GREEKS).price, exact)
    engine = partial(
        ql.MCDiscreteArithmeticAPEngine, traits="pr", controlVariate=True, requiredTolerance=1e-4 * exact, seed=1
    )
    label = "MCDiscreteArithmeticAPEngine with its control variate, standard error 1e-4"
    yield race(
        "asian_250_fixings", mine, timed(label, partial(asian_price, model, 95.0, 250, 1, engine), exact), 10, 1e-5
    )

    monthly, short = sg.BlackScholes(100, 0.2, rate=0.04), asian(100.0, 12)
    exact = sg.price(monthly, short, rtol=1e-8).price
    mine = timed("sgwave at 1e-05", lambda: sg.price(monthly, short, rtol=1e-5).price, exact)
    choi = partial(asian_price, monthly, 100.0, 12, 30, ql.ChoiAsianEngine)
    yield race("asian_12_fixings", mine, timed("ChoiAsianEngine", choi, exact))

    thirty = sg.BlackScholes(np.linspace(90, 110, 30), np.linspace(0.2, 0.35, 30), 0.4, 0.03)
    basket = sg.Asian(sg.Basket(100, "call"), short.dates)
    for label, greeks in (("sgwave at 0.0001", ()), ("sgwave at 0.0001, with Greeks", GREEKS)):
        yield Row("30 assets, 12 fixings", timed(label, partial(sg.price, thirty, basket, greeks=greeks)), "", "")


def run():
    yield from asians()
