"""Heston's calibration beside QuantLib's, which has an analytic engine.

The quotes are generated. SGWAVE_QUOTES="FILE,SPOT" takes those of a file instead.
"""

import os

import numpy as np
import QuantLib as ql

import sgwave as sg

from ..timing import Row, in_turns, race


def generated_smile():
    """Twelve maturities from nine days to six years, with 13 strikes each, on a surface that Heston cannot follow."""
    surface = sg.SSVI(sg.Curve([0.1, 1, 6], [0.225, 0.235, 0.26]), -0.65, 0.9, 0.45)
    times = np.array([9, 37, 73, 100, 190, 280, 365, 650, 1000, 1400, 1750, 2100]) / 365
    strikes = np.exp(0.23 * np.sqrt(times)[:, None] * np.linspace(-2, 1.5, 13))
    vols = [surface.implied_vol(row, time) for row, time in zip(strikes, times, strict=True)]
    return sg.Smile(times.repeat(13), 100 * strikes.ravel(), np.ravel(vols), strike_unit="price", spot=100.0)


def quantlib(smile, start):
    """Its parameters and its misfit, by Levenberg-Marquardt on the implied volatilities. Maturities are whole days."""
    today = ql.Settings.instance().evaluationDate
    flat = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, ql.Actual365Fixed()))
    model = ql.HestonModel(ql.HestonProcess(flat, flat, ql.QuoteHandle(ql.SimpleQuote(100.0)), *start))
    engine = ql.AnalyticHestonEngine(model)
    helpers = []
    for time, strike, vol in zip(smile.maturities, smile.moneyness, smile.vols, strict=True):
        period = ql.Period(round(365 * time), ql.Days)
        quote = ql.QuoteHandle(ql.SimpleQuote(vol))
        kind = ql.BlackCalibrationHelper.ImpliedVolError
        helpers.append(ql.HestonModelHelper(period, ql.NullCalendar(), 100.0, 100 * strike, quote, flat, flat, kind))
        helpers[-1].setPricingEngine(engine)
    model.calibrate(helpers, ql.LevenbergMarquardt(), ql.EndCriteria(500, 50, 1e-8, 1e-8, 1e-8))
    parameters = [model.v0(), model.kappa(), model.theta(), model.sigma(), model.rho()]
    return parameters, float(np.sqrt(np.mean([helper.calibrationError() ** 2 for helper in helpers])))


def heston(case, smile):
    short, long = smile.vol.values[[0, -1]]
    start = [short**2, 1.0, 1.2 * long**2, 2 * long, -0.6]  # the same as ours
    calls = {
        "sgwave": lambda: sg.calibrate(sg.Heston, smile).misfit,
        "QuantLib, analytic engine": lambda: quantlib(smile, start)[1],
    }
    ours, peer = in_turns(calls, 3)
    yield race(case, ours, peer, at_least=0.1)
    misfits = [f"{100 * side.value:.3f} points" for side in (ours, peer)]
    ratio = ours.value / peer.value
    yield Row(f"{case}: misfit", *misfits, f"{ratio:.3g}× its own", "≤ 1.2×", ratio <= 1.2)


def run():
    if given := os.environ.get("SGWAVE_QUOTES"):
        file, spot = given.rsplit(",", 1)
        smile = sg.Smile.from_quotes(file, spot=float(spot))
    else:
        smile = generated_smile()
    yield from heston(f"Heston, {len(smile.vols)} quotes at {len(smile.vol.times)} maturities", smile)
