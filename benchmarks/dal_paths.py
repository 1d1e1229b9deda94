"""A worst-of autocallable in DAL: compiled Sobol paths with a Brownian bridge, on one thread."""

import os

import numpy as np

import sgwave as sg

STEPS_A_YEAR = 200
DAYS_A_YEAR = 365


def _dal():
    os.environ.setdefault("DAL_NUM_THREADS", "1")
    import dal

    dal.EvaluationDate_Set(dal.Date_(2027, 1, 4))
    return dal


def _surface(dal, model, asset, maturity):
    """Dupire's volatility, on a grid that crowds near today and near the spot."""
    process = model.process()
    times = np.geomspace(0.5 / STEPS_A_YEAR, maturity, 60)
    moves = 0.1 * np.sinh(np.linspace(-4.6, 3.6, 121))
    places = [np.tile(moves, (len(times), 1))] * process.count
    vols = np.sqrt(process.local_variances(times, process.first_day(maturity), places)[asset])
    spots = model.spots[asset] * np.exp(moves)
    return dal.LocalVolSurfaceData_New(
        f"vol{asset}", spots.tolist(), times.tolist(), dal.DoubleMatrix_(vols.T.tolist())
    )


def _model(dal, model, maturity):
    """Flat volatilities need no steps between the dates."""
    count = len(model.spots)
    indices = [f"EQ[A{asset}]" for asset in range(count)]
    correlation = dal.DoubleMatrix_(model.correlation.tolist())
    if isinstance(model, sg.BlackScholes):
        terms = (model.spots.tolist(), model.vols.tolist(), model.dividends.tolist())
        return dal.CorrelatedBSModelData_New(indices, *terms, model.rate, correlation)
    factors = [f"W{asset}" for asset in range(count)]
    parts = [dal.HybridDeterministicRateData_New("rate", "USD", model.rate)]
    for asset, (index, factor) in enumerate(zip(indices, factors, strict=True)):
        market = (model.spots[asset], model.dividends[asset], _surface(dal, model, asset, maturity))
        parts.append(dal.HybridLocalVolEquityData_New(f"A{asset}", index, "USD", factor, *market, 1 / STEPS_A_YEAR))
    correlations = dal.HybridConstantCorrelationData_New("correlation", factors, correlation)
    return dal.HybridModelData_New("model", "USD", parts, correlations)


def _product(dal, note, count):
    """Of a note without memory whose knock-in is watched at maturity. Its dates are rounded to days."""
    initials = np.broadcast_to(note.payoff.initial, count)
    worst = ", ".join(f"FIX(EQ[A{asset}]) / {initial}" for asset, initial in enumerate(initials))
    terms = np.broadcast_arrays(note.dates, note.coupon, note.coupon_barrier or 0.0, note.autocall, note.redemption)
    scripts = [
        f"worst = MIN({worst}) "
        + (f"IF worst >= {barrier} THEN note PAYS alive * {coupon} END " if coupon else "")
        + f"IF worst >= {level} THEN note PAYS alive * {redemption} alive = 0 END"
        for _, coupon, barrier, level, redemption in zip(*terms, strict=True)
    ]
    scripts[0] = "alive = 1 " + scripts[0]
    scripts[-1] += f" IF worst < {note.knock_in} THEN note PAYS alive * worst ELSE note PAYS alive END"
    days = [dal.EvaluationDate_Get().AddDays(round(time * DAYS_A_YEAR)) for time in note.dates]
    return dal.Product_New(days, scripts)


def pricer(model, note):
    """The note's price as a function of the number of paths. Its set-up is done here, and so is not timed."""
    dal = _dal()
    product = _product(dal, note, len(model.spots))
    data = _model(dal, model, note.maturity)
    return lambda paths: dal.MonteCarlo_Value(product, data, paths, "sobol", True, compiled=True)["PV"]
