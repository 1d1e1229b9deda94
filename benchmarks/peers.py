"""QuantLib objects for sgwave's Black-Scholes models."""

import QuantLib as ql

TODAY = ql.Date(1, 1, 2026)
DAYS = ql.Actual365Fixed()
ql.Settings.instance().evaluationDate = TODAY


def curve(rate):
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, float(rate), DAYS))


def date(years):
    days = round(365 * years)
    assert abs(days - 365 * years) < 1e-9, "QuantLib counts whole days"
    return TODAY + days


def processes(model):
    return [
        ql.BlackScholesMertonProcess(
            ql.QuoteHandle(ql.SimpleQuote(spot)),
            curve(dividend),
            curve(model.rate),
            ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), vol, DAYS)),
        )
        for spot, dividend, vol in zip(model.spots.tolist(), model.dividends.tolist(), model.vols.tolist(), strict=True)
    ]


def basket_price(model, payoff, exercise, engine):
    """`engine` takes the processes and the correlation matrix. A number as `exercise` is a European maturity."""
    kind = {"call": ql.Option.Call, "put": ql.Option.Put}[payoff.kind]
    weights = ql.Array((payoff.weights + 0 * model.spots).tolist())
    exercise = exercise if isinstance(exercise, ql.Exercise) else ql.EuropeanExercise(date(exercise))
    option = ql.BasketOption(ql.AverageBasketPayoff(ql.PlainVanillaPayoff(kind, payoff.strike), weights), exercise)
    option.setPricingEngine(engine(processes(model), ql.Matrix(model.correlation.tolist())))
    return option.NPV()


def finite_differences(points, steps):
    return lambda each, correlation: ql.FdndimBlackScholesVanillaEngine(each, correlation, [points] * len(each), steps)


def choi(nodes):
    return lambda each, correlation: ql.ChoiBasketEngine(each, correlation, nodes)


def sobol(paths):
    return lambda each, correlation: ql.MCLDEuropeanBasketEngine(
        ql.StochasticProcessArray(each, correlation), timeSteps=1, requiredSamples=paths
    )
