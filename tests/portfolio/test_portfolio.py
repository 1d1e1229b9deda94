"""Risk, scenarios, value at risk and explain against closed forms. tests/system/ checks every engine by shifts."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from references.portfolios import CASH, SMILES, SPOTS, TODAY, desk, phoenix
from scipy.stats import norm

import sgwave as sg

FLAT = {"vols": {"A": 0.25, "B": 0.3, "C": 0.2}, "rate": 0.03, "dividends": 0.01}
PUT = sg.Trade(sg.European(sg.Vanilla(80, "put"), 1.0), -200, assets=["A"])
BROKEN = sg.Trade(sg.European(sg.Vanilla(80, "put"), 1.0), assets=["A", "B"])


def black(spot=84.0, vol=0.25, rate=0.03, dividend=0.01, time=1.0):
    """The value of `PUT`."""
    forward, deviation = spot * np.exp((rate - dividend) * time), vol * np.sqrt(time)
    d = np.log(forward / 80) / deviation + deviation / 2
    return -200 * np.exp(-rate * time) * (80 * norm.cdf(deviation - d) - forward * norm.cdf(-d))


def slope(function, at, step=1e-4):
    return (function(at + step) - function(at - step)) / (2 * step)


def by_measure(trade, market, **options):
    risk = sg.Portfolio({"x": trade}).risk(market, **options)
    assert risk["converged"].all()
    return risk.groupby("measure")["value"].sum()


def test_each_measure_has_its_unit():
    expected = {
        "value": black(),
        "delta": 84 * slope(black, 84.0),
        "gamma": 84**2 * slope(lambda spot: slope(black, spot, 0.01), 84.0, 0.01),
        "vega": 0.01 * slope(lambda vol: black(vol=vol), 0.25),
        "rho": 1e-4 * slope(lambda rate: black(rate=rate), 0.03),
        "dividend": 1e-4 * slope(lambda dividend: black(dividend=dividend), 0.01),
        "theta": -slope(lambda time: black(time=time), 1.0) / 365,
    }
    assert by_measure(PUT, desk(**FLAT)).to_dict() == pytest.approx(expected, rel=1e-3)


def test_the_rows_are_by_knot_and_by_pair_in_the_markets_order():
    basket = sg.European(sg.Basket(90, "call", [0.5, 0.5]), 1.0)
    market = desk("moneyness", cash_dividends=CASH, dividend_model="escrowed", dividends={"A": 0, "B": 0, "C": 0.01})
    risk = sg.Portfolio({7: sg.Trade(basket, assets=["C", "A"])}).risk(market, rtol=1e-3)
    assert list(risk) == ["trade", "measure", "asset", "other", "tenor", "value", "error", "converged"]
    labels = (" ".join(map(str, row.dropna())) for _, row in risk[["measure", "asset", "other", "tenor"]].iterrows())
    assert ",".join(labels) == (
        "value,delta A,delta C,gamma A A,gamma A C,gamma C C,vega C,vega A 0.4,vega A 1.5,skew C,skew A 0.4,skew A 1.5,"
        "correlation A C,rho 0.6,rho 2.0,dividend C,dividend A cash 0.3,dividend A cash 0.8,theta"
    )
    assert risk["converged"].all() and (risk["error"] < 0.1 * risk["value"].abs()).all()


@pytest.mark.parametrize("model", [None, "local-volatility"])
def test_delta_follows_the_sticky_rule_under_either_model(model):
    def vol(spot):
        return float(SMILES["A"].implied_vol(80 / spot / np.exp(0.02), 1.0))

    trade = sg.Trade(PUT.contract, -200, assets="A", model=model)
    expected = {"strike": lambda spot: black(spot, vol(84.0)), "moneyness": lambda spot: black(spot, vol(spot))}
    for rule, value in expected.items():
        found = by_measure(trade, desk(rule, rate=0.03, dividends=0.01), measures=["delta", "gamma"])
        assert found["delta"] == pytest.approx(84 * slope(value, 84.0), rel=3e-3)
        assert found["gamma"] == pytest.approx(84**2 * (value(84.1) + value(83.9) - 2 * value(84)) / 0.01, rel=1e-2)


def test_a_failed_trade_is_a_marked_row_and_the_others_stay():
    portfolio, lines = sg.Portfolio({"bad": BROKEN, "put": PUT}), []
    with ThreadPoolExecutor(2) as pool, pytest.warns(sg.AccuracyWarning, match="1 of 2 trades .*bad: .*vanilla"):
        risk = portfolio.risk(desk(**FLAT), executor=pool, progress=lines.append)
    [bad] = risk.query("trade == 'bad'").itertuples()
    assert np.isnan(bad.value) and not bad.converged and list(risk.attrs["problems"]) == ["bad"]
    assert risk.query("trade == 'put'")["converged"].all() and lines == ["1 of 2 trades", "2 of 2 trades"]


def test_a_trade_that_does_not_converge_is_marked():
    with pytest.warns(sg.AccuracyWarning, match="note: .*max_dofs"):
        risk = sg.Portfolio({"note": sg.Trade(phoenix())}).risk(desk(), rtol=1e-8, method=sg.Adaptive(max_dofs=1500))
    assert np.isfinite(risk["value"]).all() and not risk["converged"].any()


def test_trades_that_share_launches_have_their_own_figures():
    trades = {k: sg.Trade(sg.European(sg.Basket(60 + k / 4, "put", {"A": 0.5, "B": 0.5}), 1.0), k) for k in range(64)}
    together = sg.Portfolio(trades).risk(desk(**FLAT)).query("trade == 41")
    assert together.groupby("measure")["value"].sum().to_dict() == pytest.approx(
        by_measure(trades[41], desk(**FLAT)).to_dict(), rel=1e-3
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sg.Portfolio([("x", PUT), ("x", PUT)]), "id 'x' twice"),
        (lambda: sg.Portfolio({"x": PUT.contract}), r"trades\['x'\]"),
        (lambda: sg.Portfolio({}), "trades"),
        (lambda: sg.Trade(PUT.contract, np.nan), "quantity"),
        (lambda: sg.Trade(sg.European(sg.Vanilla([1, 2], "put"), 1)), "strike"),
        (lambda: sg.Trade(PUT.contract, model="heston"), "model"),
        (lambda: sg.Portfolio({"x": sg.Trade(PUT.contract)}).risk(desk()), r"\['x'\]: assets is missing"),
        (lambda: sg.Portfolio({"x": sg.Trade(PUT.contract, assets="Z")}).risk(desk()), r"\['x'\].*'Z'"),
        (lambda: sg.Portfolio({"x": PUT}).risk(desk(), measures=["vanna"]), "measures"),
        (lambda: sg.Portfolio({"x": PUT}).risk(desk(), method=sg.Grid(level=3)), "method"),
        (lambda: sg.Portfolio({"x": PUT}).risk(desk(), rtoll=1e-3), "did you mean 'rtol'"),
        (lambda: sg.Portfolio({"x": PUT}).scenarios(desk()), "no scenario"),
        (lambda: sg.Portfolio({"x": PUT}).scenarios(desk(), spots={"Z": [0.1]}), "'Z'"),
        (lambda: sg.Portfolio({"x": PUT}).scenarios(desk(), spots={"A": [0.1, np.nan]}), r"spots\[A\]\[1\]"),
        (lambda: sg.Portfolio({"x": PUT}).scenarios(desk(), spots=[0.1, 0.2], vols=[0.1]), "rows"),
        (lambda: sg.Portfolio({"x": PUT}).scenarios(desk(), correlation=[0, -1.1]), "scenario 1: .*correlation"),
        (lambda: sg.Portfolio({"x": PUT}).explain(desk().shifted(days=1), desk()), "after"),
    ],
)
def test_errors_name_what_is_wrong(call, message):
    with pytest.raises(sg.InputError, match=message):
        call()


def test_scenarios_near_and_far_are_blacks():
    returns = np.array([-0.45, -0.1, -0.01, 0.0, 0.05, 0.3, 0.02, 0.02])
    vols, days = np.array([0, 0, 0, 0, 0, 0, 0.05, 0.05]), np.array([0, 0, 0, 0, 0, 0, 0, 73])
    shifts = {"spots": pd.DataFrame({"A": returns, "B": 0.5}, list("abcdefgh")), "vols": vols, "days": days}
    changes = sg.Portfolio({"put": PUT}).scenarios(desk(**FLAT), **shifts)
    assert list(changes.index) == list("abcdefgh") and changes.at["d", "put"] == 0
    expected = black(84 * (1 + returns), 0.25 + vols, time=1 - days / 365) - black()
    assert changes["put"].to_numpy() == pytest.approx(expected, rel=2e-4, abs=2e-4 * abs(black()))


def test_a_shock_through_a_continuous_level_knocks_the_note_in():
    market, notes = desk(**FLAT), {"safe": {}, "knocked": {"knocked_in": True}}
    portfolio = sg.Portfolio({key: sg.Trade(phoenix("A", watch="continuous", **state)) for key, state in notes.items()})
    today = portfolio.risk(market, measures=[]).set_index("trade")["value"]
    values = portfolio.scenarios(market, spots=[-0.27, -0.2, -0.1, 0.1]) + today
    assert values.at[0, "safe"] == pytest.approx(values.at[0, "knocked"], abs=3e-4)
    assert values.at[1, "safe"] > values.at[1, "knocked"] + 0.005


def test_a_lookback_keeps_its_extremum_through_a_shock():
    trade = sg.Trade(sg.Lookback(sg.Vanilla(80, "call"), 1.0), assets="A")
    changes = sg.Portfolio({"x": trade}).scenarios(desk(**FLAT), spots=[-0.2, 0.2])["x"]

    def value(spot):
        model = sg.BlackScholes(spot, 0.25, rate=0.03, dividends=0.01)
        return sg.price(model, sg.Lookback(trade.contract.payoff, 1.0, max(spot, 84))).price

    assert changes.tolist() == pytest.approx([value(84 * 0.8) - value(84), value(84 * 1.2) - value(84)], rel=1e-3)


def test_value_at_risk_is_a_quantile_of_blacks_losses():
    dates = pd.bdate_range(end=TODAY, periods=203)
    prices = pd.DataFrame(
        np.exp(np.random.default_rng(2).normal(0, 0.015, (203, 3)).cumsum(0)) * 70, dates, list(SPOTS)
    )
    with pytest.warns(sg.AccuracyWarning, match="bad"):
        found = sg.Portfolio({"put": PUT, "bad": BROKEN}).value_at_risk(desk(**FLAT), prices, level=0.975, days=3)
    losses = np.sort(black() - black(84 * (prices["A"] / prices["A"].shift(3)).dropna().to_numpy()))
    assert (found.value_at_risk, found.expected_shortfall) == pytest.approx((losses[-5], losses[-5:].mean()), rel=1e-3)
    assert found.by_trade.at["put", "contribution"] == pytest.approx(found.expected_shortfall)
    assert list(found.problems) == ["bad"] and found.scenarios.index.equals(dates[3:].rename("date"))


@pytest.mark.parametrize("sticky", [None, "strike"])
def test_explain_leaves_only_what_is_of_second_order(sticky):
    before = desk(sticky)
    portfolio = sg.Portfolio({"x": sg.Trade(sg.European(sg.Basket(66, "put", {"A": 0.5, "B": 0.5}), 1.0), 100)})

    def explained(size):
        moves = {"spots": {"A": -0.004 * size}, "vols": {"A": [0.001 * size, 0.002 * size]}, "rate": 5e-4 * size}
        moves |= {"correlation": 0.01 * size, "dividends": {"B": 1e-3 * size}, "days": 2 * size}
        return portfolio.explain(before, before.shifted(**moves, skew=0.002 * size if sticky else None)).iloc[0]

    small, large = explained(1), explained(2)
    assert small["profit"] == pytest.approx(small["after"] - small["before"]) and small["converged"]
    assert abs(small["unexplained"]) < 0.01 * small["profit"]
    assert large["unexplained"] == pytest.approx(4 * small["unexplained"], rel=0.1)


def test_explain_rolls_a_note_and_counts_its_coupon():
    dates = ["2027-03-16", "2027-09-16", "2028-03-16"]
    terms = {"coupons": sg.Coupons(dates, 0.03, barrier=0.7, memory=True), "knock_in": sg.KnockIn(0.6)}
    note = sg.Note("worst-of", {"A": 84.0}, dates[-1], start=TODAY, notional=100, **terms)
    closes = pd.DataFrame({"A": [84.0, 84.3, 84.5]}, pd.date_range(TODAY, periods=3))
    after = sg.Market("2027-03-17", SPOTS | {"A": 84.5}, correlation=0.5, **FLAT)
    portfolio = sg.Portfolio({"note": sg.Trade(note, -10)})
    [row] = portfolio.explain(desk(**FLAT), after, closes=closes).itertuples()
    rolled = sg.price(after.model("A"), note.rolled(closes, after.today), today=after.today).price
    assert (row.cash_flows, row.after) == pytest.approx((-30, -10 * rolled), rel=1e-4)
    assert abs(row.unexplained) < 0.02 * abs(row.profit)
    with pytest.warns(sg.AccuracyWarning, match="no price of 'A' on 2027-03-16"):
        assert portfolio.explain(desk(**FLAT), after)["profit"].isna().all()
