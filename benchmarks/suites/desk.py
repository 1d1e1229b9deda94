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


def american_call(model, points):
    """In a year of 360 days, on a grid of so many points and steps."""
    [own] = model.cash_dividends
    days, paid = [peers.TODAY + round(360 * time) for time in own.times[:3]], own.amounts[:3].tolist()
    exercise = ql.AmericanExercise(peers.TODAY, peers.TODAY + 540)
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, 98.0), exercise)
    engine = ql.FdBlackScholesVanillaEngine(process(model, 360), ql.DividendVector(days, paid), points, points)
    option.setPricingEngine(engine)
    return option.NPV()


def dividends():
    paid = [{"times": [0.2, 0.7, 1.2, 1.7], "amounts": [1.5, 1.5, 4.0, 1.5]}]
    model = sg.BlackScholes(100, 0.25, rate=0.05, cash_dividends=paid, dividend_model="spot")
    option = sg.American(sg.Vanilla(98, "call"), 1.5)
    exact = sg.price(model, option, rtol=1e-7).price
    mine = timed("sgwave at 0.0001", lambda: sg.price(model, option).price, exact)
    sizes = (50, 70, 100, 140, 200, 280, 400, 560, 800, 1120, 1600)
    misses = [points for points in sizes if abs(american_call(model, points) / exact - 1) > 1e-4]
    points = next((size for size in sizes if size > max(misses, default=0)), sizes[-1])
    peer = timed(f"FdBlackScholesVanillaEngine, {points} × {points}", partial(american_call, model, points), exact)
    yield race("cash_dividends_spot_american_call", mine, peer, 1, 1e-4)


def run():
    yield from dividends()
    yield from asians()
