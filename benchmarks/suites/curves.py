"""What curves cost, beside the flat market with the same forwards and covariance at the maturity."""

from functools import partial

import numpy as np

import sgwave as sg

from ..timing import Row, in_turns

MATURITY = 1.5
TIMES = np.array([1 / 12, 0.25, 0.5, 1.0, MATURITY, 3.0])
RATE = sg.Curve(TIMES, [0.047, 0.046, 0.044, 0.041, 0.037, 0.034])
YIELD = sg.Curve(TIMES, [0.0, 0.03, 0.028, 0.021, 0.018, 0.018])
SHAPES = np.array([[1.45, 1.35, 1.2, 1.07, 1.0, 0.93], [0.7, 0.72, 0.76, 0.9, 1.0, 1.12], [1.0] * 6])
ROUNDS = 8


def lognormal(count):
    """The assets' volatility curves fall, rise and stay level in turn."""
    spots, vols = np.linspace(96, 104, count), np.linspace(0.3, 0.2, count)
    curves = [sg.Curve(TIMES, vol * SHAPES[i % 3]) for i, vol in enumerate(vols)]
    curved = sg.BlackScholes(spots, curves, 0.4, RATE, YIELD)
    covariance = curved.process().covariance(0.0, MATURITY) / MATURITY
    return curved, sg.BlackScholes(spots, rate=0.037, dividends=0.018, covariance=covariance)


def heston():
    model = partial(sg.Heston, 100, 0.05, 2.0, 0.05, 0.4, -0.6)
    return model(rate=RATE, dividend=YIELD), model(rate=0.037, dividend=0.018)


def row(case, models, contract, most=None):
    labels = ("with curves", "flat")
    calls = {label: partial(sg.price, model, contract) for label, model in zip(labels, models, strict=True)}
    curved, flat = in_turns(calls, ROUNDS)
    ratio = curved.seconds / flat.seconds
    return Row(case, curved, flat, f"{ratio:.2f}× its time", f"≤ {most}×" if most else "", most and ratio <= most)


def run():
    put = sg.Basket(100, "put")
    european, bermudan = sg.European(put, MATURITY), sg.Bermudan(put, np.arange(1, 7) / 4)
    for count in (3, 30):
        yield row(f"European, {count} assets", lognormal(count), european, 1.2)
    yield row("European, Heston", heston(), european, 1.2)
    for count in (1, 2, 3, 6):
        yield row(f"Bermudan with 6 dates, {count} asset{'s' * (count > 1)}", lognormal(count), bermudan, 2)
    yield row("American, 1 asset", lognormal(1), sg.American(put, MATURITY))
