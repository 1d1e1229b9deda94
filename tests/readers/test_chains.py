"""Option chains as vendors write them give the volatilities and the forwards behind their prices."""

import numpy as np
import pandas as pd
import pytest
from references import chains
from references.chains import RATE, SPOT, TODAY, VENDORS, YIELD, market, true_vols

import sgwave as sg

TABLE = market()
PLAIN = TABLE[["expiry", "strike", "side", "bid", "ask"]]


def read(tmp_path, text, name="chain.csv", **options):
    (tmp_path / name).write_text(text)
    return sg.Smile.from_quotes(tmp_path / name, **options)


def assert_is_the_market(smile, count=27, within=1e-4):
    forwards = SPOT * np.exp((RATE - YIELD) * smile.maturities)
    assert len(smile.vols) == count
    assert smile.strikes / smile.moneyness == pytest.approx(forwards, rel=within / 2)
    assert smile.vols == pytest.approx(true_vols(smile.strikes / forwards, smile.maturities), abs=within)
    assert smile.misfit < 2 * within


@pytest.mark.parametrize("vendor", VENDORS)
def test_vendors(vendor, tmp_path):
    day = {"today": TODAY} if vendor in ("yfinance", "deribit", "unlabelled") else {}
    smile = read(tmp_path, VENDORS[vendor](TABLE), **day)
    assert_is_the_market(smile)
    assert smile.rate.values == pytest.approx(RATE, abs=2e-4)
    if "cboe" in vendor:
        assert smile.spot == SPOT and smile.dividend.values == pytest.approx(YIELD, abs=2e-4)


def test_one_expiry_in_the_name_of_the_file_or_as_an_argument(tmp_path):
    text = chains.nse(TABLE[TABLE.days == 95])
    assert_is_the_market(read(tmp_path, text, "option-chain-ED-ABC-18-Jun-2027.csv", today=TODAY), 9)
    assert_is_the_market(read(tmp_path, text, maturity="95D"), 9)
    with pytest.raises(sg.InputError, match="set maturity"):
        read(tmp_path, text)


def test_a_data_frame_with_numbered_headings(tmp_path):
    (tmp_path / "chain.csv").write_text(chains.cboe(TABLE))
    assert_is_the_market(sg.Smile.from_quotes(pd.read_csv(tmp_path / "chain.csv", skiprows=3), today=TODAY))


def test_arguments_override_the_file(tmp_path):
    smile = read(tmp_path, chains.cboe(TABLE), spot=2002, today="2027-03-14")
    assert smile.spot == 2002 and smile.maturities[0] == 33 / 365


def test_one_side_needs_its_kind_and_its_forwards():
    calls = PLAIN[PLAIN.side == "C"].drop(columns="side")
    with pytest.raises(sg.InputError, match="calls or puts"):
        sg.Smile.from_quotes(calls.assign(Vol=np.arange(27) % 11), spot=SPOT, today=TODAY)
    calls = calls.assign(bid=TABLE.price, ask=TABLE.price + 1e-4)
    options = {"kind": "call", "today": TODAY}
    assert_is_the_market(sg.Smile.from_quotes(calls, spot=SPOT, rate=RATE, dividend=YIELD, **options), within=3e-4)
    with pytest.raises(sg.InputError, match="spot is missing"):
        sg.Smile.from_quotes(calls, **options)
    with pytest.warns(sg.AccuracyWarning, match="rate is missing"):
        sg.Smile.from_quotes(calls[calls.strike > SPOT], spot=SPOT, **options)


def test_the_smile_says_what_it_left_out(tmp_path):
    table = market(strikes=[*range(1700, 2301, 75), 2600]).copy()
    far = table[(table.strike == 2600) & (table.side == "C")].index
    table.loc[far, ["bid", "ask"]] = [[0.01, 0.03], [0, 0.05], [9, 8]]
    weekly = table[:4].assign(bid=1.0, ask=2.0)
    text = chains.yfinance(table) + chains.yfinance(weekly).split("\n", 1)[1].replace("ABC", "ABCW")
    smile = read(tmp_path, text, today=TODAY)
    assert_is_the_market(smile)
    reasons = smile.left_out.groupby("reason").row.agg(list)
    assert reasons[["at the minimum tick", "without a bid", "crossed"]].tolist() == [[k + 2] for k in far]
    assert reasons["of another root"] == [62, 63, 64, 65] and len(smile.left_out) == len(table) + 4 - 27
    assert len(smile.plot().axes[0].collections) == 3 and "<table>" in smile._repr_html_()


def test_a_stale_quote_moves_neither_forward_nor_fit():
    table = PLAIN.copy()
    table.loc[(TABLE.days == 368) & (TABLE.strike == 2075) & (TABLE.side == "C"), ["bid", "ask"]] *= 1.1
    smile = sg.Smile.from_quotes(table, today=TODAY)
    assert smile.rate.values == pytest.approx(RATE, abs=2e-4)
    assert smile.implied_vol(1.0, 368 / 365) == pytest.approx(0.22, abs=1.5e-3)


def test_wide_quotes_count_less():
    wide = PLAIN.copy()
    is_off = TABLE.strike.isin([1850, 2075])
    wide.loc[is_off, "ask"] += 0.6 * TABLE.groupby(["days", "strike"]).price.transform("min")
    middles = (wide.bid + wide.ask) / 2
    options = {"today": TODAY, "spot": SPOT, "rate": RATE, "dividend": YIELD}
    assert sg.Smile.from_quotes(wide, **options).vol.values[1:] == pytest.approx(0.22, abs=1e-3)
    with pytest.warns(sg.AccuracyWarning, match="misses the liquid quotes"):
        narrow = sg.Smile.from_quotes(wide.assign(bid=0.99 * middles, ask=1.01 * middles), **options)
    assert (narrow.vol.values[1:] > 0.221).all()


def test_a_cliff_in_the_wing_does_not_pull_the_fit():
    strikes = np.arange(0.8, 1.21, 0.01)
    vols = np.where(strikes > 1.095, 0.04, true_vols(strikes, 0.1))
    smile = sg.Smile.from_quotes(pd.DataFrame({"years": 0.1, "strike": 50 * strikes, "vol": vols}), spot=50)
    assert smile.implied_vol(1.0, 0.1) == pytest.approx(0.22, abs=1e-4)
    assert smile.left_out.reason.tolist() == ["too far from the money"] * 11


def _tree(row, rate, dividend, steps=400):
    """An American's price on a binomial tree, with the European's error on it taken off."""
    step = row.days / 365 / steps
    up = np.exp(row.vol * np.sqrt(step))
    chance = (np.exp((rate - dividend) * step) - 1 / up) / (up - 1 / up)
    sign = 1 if row.side == "C" else -1
    spots = SPOT * up ** np.arange(-steps, steps + 1, 2)
    values = np.tile(np.maximum(sign * (spots - row.strike), 0.0), (2, 1))
    for _ in range(steps):
        spots = spots[1:] / up
        values = np.exp(-rate * step) * (chance * values[:, 1:] + (1 - chance) * values[:, :-1])
        values[0] = np.maximum(values[0], sign * (spots - row.strike))
    return row.price + values[0, 0] - values[1, 0]


def test_the_premium_of_american_quotes_comes_out():
    table = market(days=(95, 368))
    prices = np.array([_tree(row, RATE, YIELD) for row in table.itertuples()])
    quotes = table[["expiry", "strike", "side"]].assign(bid=0.99 * prices, ask=1.01 * prices)
    options = {"spot": SPOT, "today": TODAY}
    assert_is_the_market(sg.Smile.from_quotes(quotes, rate=RATE, exercise="american", **options), 18, 4e-4)
    as_europeans = sg.Smile.from_quotes(quotes, rate=RATE, **options)
    assert as_europeans.growth[-1] < np.exp((RATE - YIELD) * 368 / 365) - 2e-3
    with pytest.warns(sg.AccuracyWarning, match="rate is missing"):
        sg.Smile.from_quotes(quotes, exercise="american", **options)


REFUSED = {
    "as parity has it": "years,strike,Call,Put\n0.5,90,25,25.1\n0.5,100,22,22\n0.5,110,20,20.2\n",
    "today is missing": PLAIN.to_csv(index=False),
    "by delta": "Tenor,10DP,25DP,ATM,25DC\n1M,22,21,20,19\n",
    "row 1: quotes by delta": "days,delta,impl_volatility\n30,25,0.2\n30,50,0.21\n",
    "row 2: quotes by delta": "Vols by delta\nDays,20,40,60\n30,22,21,20\n",
    "forward moneyness": "Forward moneyness\n,90%,100%\n1M,22,21\n",
    "deltas, logarithms and forward": "years,K/F,vol\n0.5,0.9,0.2\n",
    "holds several days": "date,expiry,strike,vol\n2027-03-15,2028-01-21,90,0.2\n2027-03-16,2028-01-21,95,0.2\n",
    "row 5: it has 21 cells": chains.cboe(TABLE).replace(",0,0,10,", ",0,10,", 1),
    "no quote is left.*without a bid": chains.cboe(TABLE.assign(bid=0)),
    "spot is 20, but the strikes": chains.cboe(TABLE).replace("2,000.00", "20.00"),
    "spot is 900, but the quotes have a forward": chains.cboe(TABLE).replace("2,000.00", "900"),
    "'0.2S' is no strike or maturity": "strike,0.2S,0.5,1\n90,22,21,20\n100,21,20,19\n",
    "row 3: it says neither": "years,strike,type,price\n0.5,90,C,11\n0.5,95,X,7\n0.5,99,C,5\n",
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals(message, tmp_path):
    with pytest.raises(sg.InputError, match=message):
        read(tmp_path, REFUSED[message])


def test_each_side_may_repeat_the_spot_and_a_future_is_no_forward():
    wide = TABLE.assign(underlyingValue=SPOT).pivot(index=["expiry", "strike"], columns="side")
    wide = wide[["bid", "ask", "underlyingValue"]]
    wide.columns = [f"{side}E.{name}" for name, side in wide.columns]
    assert_is_the_market(sg.Smile.from_quotes(wide.assign(future=2005.0), today=TODAY))


def test_text_among_the_bids_does_not_stop_a_table_of_volatilities(tmp_path):
    rows = ["maturity,strike,vol,bid,ask", "1Y,90,0.24,14.1,14.3", "1Y,100,0.22,halted,8.9", "1Y,110,0.205,4.5,4.7"]
    (tmp_path / "quotes.csv").write_text("\n".join(rows))
    with pytest.warns(sg.HistoryWarning, match="the bid is left out"):
        smile = sg.Smile.from_quotes(tmp_path / "quotes.csv", spot=100.0, rate=0.0, dividend=0.0)
    assert smile.implied_vol(1.0, 1.0) == pytest.approx(0.22, abs=1e-3)
