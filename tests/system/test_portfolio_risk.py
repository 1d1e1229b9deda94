"""Every measure is the derivative of the value under `Market.shifted`, for every engine and sticky rule."""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest
from references.portfolios import CASH, bumped, desk, phoenix
from scipy.special import ndtr

import sgwave as sg

AMERICAN = sg.American(sg.Vanilla(55, "put"), 1.0)
BASKET = sg.Basket(70, "put", {"B": 0.6, "A": 0.5})
ABROAD = {"rates": [0.01, sg.Curve([0.5, 2], [0.0, 0.02]), 0.02], "fx_vols": 0.1, "correlations": -0.4}
CASES = {
    "basket": (sg.Trade(sg.European(BASKET, 1.0)), {"quanto": ABROAD}),
    "bermudan basket": (sg.Trade(sg.Bermudan(BASKET, [0.5, 1.0])), {}),
    "asian": (sg.Trade(sg.Asian(sg.Vanilla(84, "call"), [0.25, 0.5, 0.75, 1.0]), assets="A"), {}),
    "american": (sg.Trade(AMERICAN, assets="B"), {"rate": 0.04}),
    "barrier": (sg.Trade(sg.Barrier(sg.Vanilla(84, "call"), 1.0, "out", 70), assets="A"), {}),
    "basket barrier": (sg.Trade(sg.Barrier(BASKET, 0.5, "out", [30, 55])), {"rate": 0.03, "vols": 0.25}),
    "lookback": (sg.Trade(sg.Lookback(sg.Vanilla(55, "call"), 1.0, 56), assets="B"), {"rate": 0.03}),
    "note": (sg.Trade(phoenix()), {"cash_dividends": CASH, "dividend_model": "spot"}),
    "note in escrow": (sg.Trade(phoenix()), {"cash_dividends": CASH, "dividend_model": "escrowed"}),
    "copula, moneyness": (sg.Trade(sg.European(BASKET, 1.0)), {"sticky": "moneyness"}),
    "copula, strike": (sg.Trade(sg.European(BASKET, 1.0)), {"sticky": "strike"}),
    "copula, local": (sg.Trade(sg.European(BASKET, 1.0)), {"sticky": "local"}),
    "note, moneyness": (sg.Trade(phoenix("A", [0.5, 1.0])), {"sticky": "moneyness"}),
    "note, strike": (sg.Trade(phoenix("A", [0.5, 1.0])), {"sticky": "strike"}),
    "note, local": (sg.Trade(phoenix("A", [0.5, 1.0])), {"sticky": "local"}),
}
SPOTS_ONLY = ("copula, local", "note, strike", "note, local")  # their other measures are as under moneyness


@pytest.mark.parametrize("case", CASES)
def test_each_measure_is_a_derivative_under_shifts(case):
    """The market is first moved at random, so that shifts must also compose. One row of each measure is bumped."""
    trade, fields = CASES[case]
    random = np.random.default_rng(list(CASES).index(case))
    market = desk(**fields).shifted(spots=random.uniform(-0.02, 0.02, 3), vols=random.uniform(0, 0.02, 3), days=5)
    measures = ["delta", "gamma"] if case in SPOTS_ONLY else None
    risk = sg.Portfolio({case: trade}).risk(market, measures=measures)
    assert risk["converged"].all()
    step = 0.006 if market.sticky == "local" else 0.015  # local volatility bends within a day's move
    noise_of_bumps = {"gamma": 4e-6 * abs(risk["value"][0]) / step**2}
    for measure, rows in risk.groupby("measure"):
        [row] = rows.sample(1, weights=rows["value"].abs(), random_state=random).itertuples()
        allowed = {"value": 1e-4, "gamma": 1e-2}.get(measure, 3e-3) * rows["value"].abs().max()
        allowed += noise_of_bumps.get(measure, 0.0)
        assert row.value == pytest.approx(bumped(trade, market, row, 1e-6, step), abs=allowed), row


@pytest.mark.parametrize("sticky", [None, "moneyness", "strike", "local"])
def test_scenarios_are_prices_in_the_shifted_markets(sticky):
    market, note = desk(sticky), phoenix("AB" if sticky is None else "A")
    returns = pd.DataFrame({"A": [-0.45, -0.1, -0.02, 0.01, 0.08, 0.3], "B": [-0.4, -0.05, 0.01, 0.0, 0.1, 0.2]})
    changes = sg.Portfolio({"note": sg.Trade(note)}).scenarios(market, spots=returns)["note"]
    names = list(note.payoff.initial)
    prices = [sg.price(market.shifted(spots=row).model(names), note, rtol=2e-5).price for _, row in returns.iterrows()]
    assert changes.to_numpy() == pytest.approx(np.array(prices) - sg.price(market.model(names), note).price, abs=2e-4)


def test_workers_give_the_same_table():
    portfolio, market = sg.Portfolio({name: CASES[name][0] for name in ("basket", "note", "asian")}), desk()
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        pd.testing.assert_frame_equal(portfolio.risk(market, executor=pool), portfolio.risk(market), rtol=1e-6)


@pytest.mark.parametrize("rtol", [1e-3, 1e-4])
def test_the_error_of_differences_covers_every_knob(rtol):
    """A digital's delta, gamma and theta by local volatility's waves and steps, against the smile's own digital."""
    smile, strike = desk("moneyness").smiles[1], 48.0

    def digital(spot=51.0, time=0.5):
        def put(level):
            deviation = float(smile.implied_vol(level / spot, time)) * np.sqrt(time)
            d = np.log(spot / level) / deviation + deviation / 2
            return level * ndtr(deviation - d) - spot * ndtr(-d)

        return (put(strike + 0.01) - put(strike - 0.01)) / 0.02

    trade = sg.Trade(sg.European(sg.Vanilla(strike, "digital-put"), 0.5), assets="B", model="local-volatility")
    market = desk("moneyness", rate=0, dividends=0)
    risk = sg.Portfolio({"x": trade}).risk(market, measures=["delta", "gamma", "theta"], rtol=rtol)[1:]
    above, below = digital(51 * 1.001), digital(51 * 0.999)
    theta = (digital(time=0.499) - digital(time=0.501)) / 0.002 / 365
    expected = [(above - below) / 0.002, (above + below - 2 * digital()) / 1e-6, theta]
    assert risk["converged"].all() and (np.abs(risk["value"] - expected) <= risk["error"]).all()
