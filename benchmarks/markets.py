"""The benchmarks' options.

The Dow Jones market comes from a price history that the project does not ship. Set SGWAVE_DOW30 to a file of the 30
stocks' closes to use it; otherwise a generated market of the same size stands in, and is labelled so.
"""

import os

import numpy as np

import sgwave as sg

G7_CORRELATIONS = [0.35, 0.1, 0.27, 0.04, 0.17, 0.71, 0.39, 0.27, 0.5, -0.08, 0.15]
G7_CORRELATIONS += [0.53, 0.7, -0.23, 0.09, 0.46, -0.22, 0.32, -0.29, 0.13, -0.03]


def krekel4():
    """Krekel et al. (2004). With no rate, the put at the money has the same value."""
    return sg.BlackScholes(100, [0.4] * 4, 0.5), sg.European(sg.Basket(100, "call", 0.25), 5.0), 28.0073695445


def g7():
    """The G-7 index-linked note of Milevsky and Posner, as in Choi (2018)."""
    correlation = np.eye(7)
    correlation[np.triu_indices(7, 1)] = G7_CORRELATIONS
    vols = [0.1155, 0.2068, 0.1453, 0.1799, 0.1559, 0.1462, 0.1568]
    dividends = [0.0169, 0.0239, 0.0136, 0.0192, 0.0081, 0.0362, 0.0166]
    model = sg.BlackScholes(100, vols, correlation + np.triu(correlation, 1).T, 0.063, dividends)
    return model, sg.European(sg.Basket(100, "call", [0.1, 0.15, 0.15, 0.05, 0.2, 0.1, 0.25]), 1.0), 6.221681043162


def dow30():
    """A name, a model, and a one-year call at the money on one share of each."""
    if path := os.environ.get("SGWAVE_DOW30"):
        name, model = "dow30_atm_call", sg.BlackScholes.from_history(path, rate=0.045)
    else:
        rng = np.random.default_rng(30)
        returns = rng.normal(size=(252, 30)) * rng.uniform(0.008, 0.018, 30) + 0.008 * rng.normal(size=(252, 1))
        name = "30 generated assets"
        model = sg.BlackScholes(rng.uniform(40, 400, 30), rate=0.045, covariance=252 * np.cov(returns.T))
    return name, model, sg.European(sg.Basket(model.spots.sum(), "call", 1.0), 1.0)


def ten_asset_bermudan():
    """A put on ten generated assets, with ten dates."""
    model = sg.BlackScholes(100, np.linspace(0.2, 0.4, 10), 0.4, 0.05)
    return model, sg.Bermudan(sg.Basket(100, "put", 0.1), np.arange(1, 11) / 10)


def index(count):
    """A generated index with weights that fall like 1 / rank."""
    weights = 1 / np.arange(5, count + 5)
    model = sg.BlackScholes(100, np.linspace(0.15, 0.45, count), 0.3, 0.03)
    return model, sg.European(sg.Basket(100, "call", weights / weights.sum()), 1.0)
