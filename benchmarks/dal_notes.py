"""A worst-of phoenix under local volatility, by the adjoint Monte Carlo of DAL (the package dal-python)."""

import datetime
import os

import numpy as np

os.environ["DAL_NUM_THREADS"] = "1"

_PLACES, _LONGEST_STEP = 41, 1 / 52


def _surface(dal, process, asset, maturity):
    """Our own local volatilities, on a table that DAL interpolates."""
    times = maturity * np.linspace(0.1, 1.0, 24) ** 2
    moves = 0.15 * np.sinh(np.linspace(-3.0, 2.5, _PLACES))
    rows = [np.tile(moves, (len(times), 1))] * process.count
    vols = np.sqrt(process.local_variances(times, process.first_day(maturity), rows)[asset])
    spots = process.spots[asset] * np.exp(moves)
    return dal.LocalVolSurfaceData_New(
        f"vol{asset}", spots.tolist(), times.tolist(), dal.DoubleMatrix_(vols.T.tolist())
    )


def _model(dal, market, maturity):
    process = market.model().process()
    equities = [
        dal.HybridLocalVolEquityData_New(
            name, f"EQ[{name}]", "USD", name, spot, dividend, _surface(dal, process, asset, maturity), _LONGEST_STEP
        )
        for asset, (name, spot, dividend) in enumerate(zip(market.names, market.spots, market.dividends, strict=True))
    ]
    rate = dal.HybridDeterministicRateData_New("rate", "USD", market.rate)
    correlation = dal.HybridConstantCorrelationData_New(
        "correlation", market.names, dal.DoubleMatrix_(market.correlation.tolist())
    )
    return dal.HybridModelData_New("model", "USD", [*equities, rate], correlation)


def _script(note):
    """With memory, a call at 1 on all dates but the first and last, and a knock-in at the maturity."""
    ratios = [f"FIX(EQ[{name}]) / {initial}" for name, initial in note.initial.items()]
    coupon = (
        f"worst = MIN({', '.join(ratios)}) owed = owed + {note.coupons.amount} "
        f"IF worst > {note.coupons.barrier} THEN note pays (1 - called) * owed owed = 0 END "
    )
    call = "IF worst > 1 THEN note pays 1 - called called = 1 END"
    final = f"IF worst > {note.knock_in.level} THEN note pays 1 - called ELSE note pays (1 - called) * worst END"
    first = "called = 0 " + coupon  # the variable that appears last is the one that is priced
    return [first, *[coupon + call] * (len(note.coupons.dates) - 2), coupon + final]


def adjoint(market, note):
    """A function from a number of Sobol paths and a width of smoothing to the price and each S ∂V/∂S."""
    import dal

    def day(date: datetime.date):
        return dal.Date_(date.year, date.month, date.day)

    dal.EvaluationDate_Set(day(market.today))
    model = _model(dal, market, (note.maturity - market.today).days / 365)
    product = dal.Product_New([day(date) for date in note.coupons.dates], _script(note))

    def run(paths, smoothing):
        found = dal.MonteCarlo_Value(product, model, paths, "sobol", True, True, smoothing, True)
        deltas = [value for key, value in found.items() if "spot" in key.lower()]
        return found["PV"], np.array(deltas) * market.spots

    return run
