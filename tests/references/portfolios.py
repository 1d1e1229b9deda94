"""A desk's markets, and the derivative of a trade's value from whole solves in shifted markets."""

import numpy as np

import sgwave as sg
from sgwave.engines.catalog import ENGINES
from sgwave.engines.splines import SplineEngine
from sgwave.pricing.options import Options
from sgwave.pricing.plan import plan, solve
from sgwave.pricing.request import Request

TODAY = "2027-03-15"
SPOTS = {"A": 84.0, "B": 51.0, "C": 120.0}
RATE = sg.Curve([0.6, 2.0], [0.02, 0.03])
VOLS = {"A": sg.Curve([0.4, 1.5], [0.26, 0.24]), "B": 0.3, "C": 0.2}
SMILES = {
    "A": sg.SSVI(VOLS["A"], -0.6, 0.9, 0.45),
    "B": sg.SSVI(VOLS["B"], -0.5, 0.7, 0.4),
    "C": sg.SSVI(VOLS["C"], -0.4, 0.8, 0.45),
}
CASH = {"A": {"times": [0.3, 0.8], "amounts": [1.0, 1.5]}}


def desk(sticky=None, **changes):
    """With smiles if there is a sticky rule."""
    volatility = {"vols": VOLS} if sticky is None else {"smiles": SMILES, "sticky": sticky}
    fields = {"correlation": 0.5, "rate": RATE, "dividends": {"A": 0.01, "B": 0.02, "C": 0.0}}
    return sg.Market(TODAY, SPOTS, **volatility | fields | changes)


def phoenix(names="AB", dates=(0.25, 0.5, 0.75, 1.0), **changes):
    put = sg.WorstOf(1.0, "put", initial={name: 1.05 * SPOTS[name] for name in names})
    terms = {"coupon": 0.02, "coupon_barrier": 0.8, "autocall": 1.0, "knock_in": 0.7}
    return sg.Autocallable(put, dates, **terms | changes)


def _one_knot(quote, tenor):
    return 1.0 if np.isnan(tenor) else np.where(quote.times == tenor, 1.0, 0.0)


def _shift_of(market, row, units):
    """The arguments of `shifted` for so many of a row's units."""
    i = None if row.measure in ("rho", "theta") else market.names.index(row.asset)
    if row.measure in ("vega", "skew"):
        key = "vols" if row.measure == "vega" else "skew"
        return {key: {row.asset: 0.01 * units * _one_knot(market.vols[i], row.tenor)}}
    if row.measure == "dividend" and row.other == "cash":
        return {"cash_dividends": {row.asset: 0.01 * units * _one_knot(market.cash_dividends[i], row.tenor)}}
    if row.measure == "dividend":
        return {"dividends": {row.asset: 1e-4 * units * _one_knot(market.dividends[i], row.tenor)}}
    if row.measure == "rho":
        return {"rate": 1e-4 * units * _one_knot(market.rate, row.tenor)}
    if row.measure == "correlation":
        return {"correlation": {(row.asset, row.other): 0.01 * units}}
    return {"days": units} if row.measure == "theta" else {"spots": {row.asset: units}}


STEPS = {"delta": 0.005, "vega": 0.4, "skew": 0.2, "correlation": 3, "rho": 20, "dividend": 20, "theta": 3}


def bumped(trade, market, row, rtol, spot_step=0.015):
    """A row of `Portfolio.risk`, by central differences of the trade's value.

    Under local volatility the values come from splines, which are not the engine that `risk` takes for a note.
    """
    is_local = trade.model_name(market) == "local-volatility"
    market = market.part(trade.assets_in(market))

    def value(**shifts):
        terms = trade.terms_in(market.shifted(**shifts))
        found = solve(*plan(Request(*terms, Options(sg.Adaptive()), [SplineEngine()] if is_local else ENGINES, rtol)))
        assert found.warning is None
        return trade.quantity * found.figures["price"][0, 0]

    if row.measure == "value":
        return value()
    if row.measure != "gamma":
        step = STEPS[row.measure]
        return (value(**_shift_of(market, row, step)) - value(**_shift_of(market, row, -step))) / (2 * step)
    if row.asset == row.other:
        ends = (value(spots={row.asset: move}) for move in (spot_step, -spot_step))
        return (sum(ends) - 2 * value()) / spot_step**2
    corners = ((first, second) for first in (spot_step, -spot_step) for second in (spot_step, -spot_step))
    return sum(a * b * value(spots={row.asset: a, row.other: b}) for a, b in corners) / (4 * spot_step**4)
