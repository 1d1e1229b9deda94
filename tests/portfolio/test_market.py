"""A market, its shifts and its file."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from references.portfolios import CASH, RATE, SMILES, SPOTS, TODAY, desk

import sgwave as sg

STRIKES = np.array([60.0, 75.0, 84.0, 95.0])


def quoted_smile():
    rows = [(time, strike) for time in (0.25, 1.0, 2.0) for strike in (0.7, 0.85, 1.0, 1.15, 1.3)]
    vols = [float(SMILES["A"].implied_vol(strike, time)) for time, strike in rows]
    return sg.Smile(*zip(*rows, strict=True), vols, strike_unit="fraction")


def implied(market, strikes, model=None, maturity=1.0):
    put = sg.European(sg.Vanilla(strikes, "put"), maturity)
    return sg.price(market.model("A", model), put, rtol=1e-5).implied_vol


def test_a_model_has_the_assets_in_the_order_asked():
    market = desk(correlation=[[1, 0.2, 0.3], [0.2, 1, 0.4], [0.3, 0.4, 1]], cash_dividends=CASH, dividend_model="spot")
    model = market.model(["C", "A"])
    assert model.names == ("C", "A") and model.spots.tolist() == [120, 84] and model.correlation[0, 1] == 0.3
    assert model.vols[0] == 0.2 and model.cash_dividends[1].amounts.tolist() == [1.0, 1.5]
    assert isinstance(desk("strike").model("B"), sg.LocalVolatility)
    assert desk("strike").model("B", "black-scholes").vols.tolist() == [0.3]


def test_shifts_add_and_compound_by_name():
    market = desk().shifted(spots={"A": 0.1}, vols=0.01, rate=[0.0, 0.001], correlation={("A", "C"): 0.1}, days=2)
    assert market.spots == pytest.approx([92.4, 51, 120]) and str(market.today) == "2027-03-17"
    assert market.vols[1] == pytest.approx(0.31) and market.correlation[2] == pytest.approx([0.6, 0.5, 1])
    assert desk().shifted(correlation={"B": 0.1}).correlation[0] == pytest.approx([1, 0.6, 0.5])
    assert desk().shifted(correlation=-0.1).correlation[0] == pytest.approx([1, 0.4, 0.4])
    assert desk().shifted(dividends=pd.Series({"C": 0.01})).dividends == pytest.approx([0.01, 0.02, 0.01])
    discounts = desk(rate=sg.Curve(RATE.times, discounts=np.exp(-RATE.times * RATE.values)))
    assert discounts.shifted(rate=0.01).rate.values == pytest.approx(RATE.values + 0.01)
    assert pickle.loads(pickle.dumps(market)).spots == pytest.approx(market.spots)


@pytest.mark.parametrize("days", [-20, 30, 300, 1000])
def test_each_short_rate_and_volatility_stays_with_its_day(days):
    market = desk(cash_dividends=CASH, dividend_model="spot")
    now, later = market.model("A").process(), market.shifted(days=days).model("A").process()
    start = max(days / 365, 0.0) + 0.01
    for end in (start + 0.1, start + 2):
        shifted = start - days / 365, end - days / 365
        assert later.discount(*shifted) == pytest.approx(now.discount(start, end))
        assert later.covariance(*shifted) == pytest.approx(now.covariance(start, end))
    left = [time - days / 365 for time in CASH["A"]["times"] if time > days / 365]
    assert later.model.cash_dividends[0].times == pytest.approx(left)


@pytest.mark.parametrize("model", ["gaussian-copula", "local-volatility"])
@pytest.mark.parametrize("move", [-0.2, 0.08])
def test_sticky_strike_and_moneyness_keep_their_volatilities(model, move):
    """The carry is 0, so that a strike's moneyness moves with the spot alone."""
    expected = SMILES["A"].implied_vol(STRIKES / 84, 1.0)
    by_strike, by_moneyness = (desk(rule, rate=0, dividends=0) for rule in ("strike", "moneyness"))
    assert implied(by_strike.shifted(spots=move), STRIKES, model) == pytest.approx(expected, abs=3e-5)
    assert implied(by_moneyness.shifted(spots=move), STRIKES * (1 + move), model) == pytest.approx(expected, abs=3e-5)


def test_sticky_local_is_the_surface_of_local_volatility():
    market = desk("local", cash_dividends=CASH, dividend_model="spot")
    put = sg.European(sg.Vanilla(80, "put"), 1.0)
    on_surface = sg.price(market.model("A"), put, rtol=1e-5).surface([84 * 0.9])[0]
    assert sg.price(market.shifted(spots=-0.1).model("A"), put).price == pytest.approx(on_surface, rel=3e-4)


@pytest.mark.parametrize("smile", [SMILES["A"], sg.SSVI(0.2, 0.0, 0.0, 0.5), quoted_smile()])
def test_a_skew_adds_to_the_90_less_the_110_and_leaves_the_money(smile):
    market = desk("moneyness", smiles=SMILES | {"A": smile})
    shifted = market.shifted(skew=0.005)
    for maturity in (0.1, 0.7, 3.0):
        low, money, high = np.subtract(*(m.smiles[0].implied_vol([0.9, 1, 1.1], maturity) for m in (shifted, market)))
        assert (low - high, money) == pytest.approx((0.005, 0.0), abs=1e-9)
    later = shifted.shifted(vols=0.01, days=40)
    assert implied(later, STRIKES) == pytest.approx(implied(later, STRIKES, "gaussian-copula"), abs=3e-5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sg.Market(TODAY, SPOTS, smiles=SMILES, correlation=0.5), "sticky is missing"),
        (lambda: sg.Market(TODAY, SPOTS, correlation=0.5), "vols and smiles"),
        (lambda: sg.Market(TODAY, [84, 51], vols=0.2), "spots .* by name"),
        (lambda: sg.Market("soon", SPOTS, vols=0.2), "today"),
        (lambda: desk("delta"), "sticky"),
        (lambda: desk().model(["A", "D"]), "'D', which the market lacks"),
        (lambda: desk().model("A", "local-volatility"), "needs a market with smiles"),
        (lambda: desk().shifted(spots={"D": 0.1}), "spots names 'D'"),
        (lambda: desk().shifted(spots=-1), "return of A"),
        (lambda: desk().shifted(spots={"A": np.nan}), r"spots\[A\]"),
        (lambda: desk().shifted(vols={"B": -0.4}), "vols"),
        (lambda: desk().shifted(vols={"A": [0.01, 0, 0]}), "each of 2 knots"),
        (lambda: desk().shifted(skew=0.01), "no smiles"),
        (lambda: desk().shifted(days=0.5), "days"),
        (lambda: desk().shifted(correlation=0.6), "correlation"),
        (lambda: desk().shifted(correlation={("A", "B"): -1.4}), "correlation has a negative eigenvalue"),
        (lambda: desk("strike").shifted(skew={"B": 0.2}), r"smiles\[B\].*arbitrage"),
        (lambda: desk("strike").shifted(vols={"A": [0.3, 0]}), r"vols\[A\] has a total variance that falls"),
    ],
)
def test_errors_name_what_is_wrong(call, message):
    with pytest.raises(sg.InputError, match=message):
        call()


def test_a_file_points_to_prices_curves_and_quotes(tmp_path):
    days = pd.bdate_range(end=TODAY, periods=80)
    prices = pd.DataFrame(np.exp(np.random.default_rng(1).normal(0, 0.01, (80, 3)).cumsum(0)) * 90, days, list("BCA"))
    prices.to_csv(tmp_path / "prices.csv", index_label="Date")
    (tmp_path / "rate.csv").write_text("tenor,rate %\n6M,2\n2Y,3\n")
    smile = quoted_smile()
    quotes = {"maturity (years)": smile.maturities, "strike": 84 * smile.strikes, "vol": smile.vols}
    pd.DataFrame(quotes).to_csv(tmp_path / "a.csv", index=False)
    document = {
        "version": 1,
        "today": TODAY,
        "spots": {"A": 84, "B": 51},
        "correlation": {"history": "prices.csv", "window": 50},
        "rate": {"file": "rate.csv"},
        "sticky": "moneyness",
        "smiles": {
            "A": {"quotes": "a.csv", "strike_unit": "price"},
            "B": {"vol": 0.3, "rho": -0.5, "eta": 0.7, "gamma": 0.4},
        },
    }
    (file := tmp_path / "market.json").write_text(json.dumps(document))
    market = sg.Market.read(file)
    assert market.correlation[0, 1] == pytest.approx(np.log(prices).diff()[-50:].corr().at["A", "B"])
    assert market.rate.values == pytest.approx([0.02, 0.03]) and market.smiles[0].misfit < 2e-3
    (file := tmp_path / "market.toml").write_text(f'today = {TODAY}\nspots = "prices.csv"\nvols = 0.2\ncorrelation = 0')
    assert dict(zip("BCA", sg.Market.read(file).spots, strict=True)) == pytest.approx(prices.iloc[-1].to_dict())
    for line, message in (("version = 2", "version"), ("stiky = 'local'", "did you mean 'sticky'")):
        file.write_text(f"{line}\ntoday = {TODAY}\nspots.A = 1\nvols = 0.2")
        with pytest.raises(sg.InputError, match=f"market.toml: .*{message}"):
            sg.Market.read(file)
