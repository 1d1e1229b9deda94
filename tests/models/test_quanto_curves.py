"""A quanto whose own currency has a curve of rates."""

import numpy as np
import pytest
from scipy.stats import norm

import sgwave as sg

ABROAD = sg.Curve([0.5, 1.0, 3.0], [0.01, 0.025, 0.04])
QUANTO = {"rates": [ABROAD], "fx_vols": 0.12, "correlations": -0.4}
CALL = sg.European(sg.Vanilla(100, "call"), 2.0)


def black(vol=0.25, rate=0.03, dividend=0.01):
    forward = 100 * np.exp((0.025 + 0.12) / 2 + (0.4 * 0.12 * vol - dividend) * 2)
    deviation = vol * np.sqrt(2)
    d = np.log(forward / 100) / deviation + deviation / 2
    return np.exp(-2 * rate) * (forward * norm.cdf(d) - 100 * norm.cdf(d - deviation))


@pytest.mark.parametrize("kind", [sg.BlackScholes, sg.GaussianCopula, sg.LocalVolatility])
def test_price_and_greeks_are_blacks_on_the_curves_forward(kind):
    vol = 0.25 if kind is sg.BlackScholes else sg.SSVI(0.25, 0.0, 0.0, 0.5)
    found = sg.price(kind(100, vol, rate=0.03, dividends=0.01, quanto=QUANTO), CALL, greeks=["vega", "rho"])
    assert found.converged and found.price == pytest.approx(black(), rel=1e-4)
    assert found.greeks["vega"][0] == pytest.approx((black(vol=0.2501) - black(vol=0.2499)) / 2e-4, rel=3e-3)
    assert found.greeks["rho"] == pytest.approx(-2 * black(), rel=3e-3)


def test_an_american_sees_the_whole_curve():
    """With no pull from the exchange rate, it is an asset whose yield is the difference of the two rates."""
    put = sg.American(sg.Vanilla(105, "put"), 2.0)
    abroad = sg.BlackScholes(100, 0.25, rate=0.05, quanto=QUANTO | {"fx_vols": 0.0})
    at_home = sg.BlackScholes(100, 0.25, rate=0.05, dividends=sg.Curve(ABROAD.times, 0.05 - ABROAD.values))
    found, expected = (sg.price(model, put, greeks=["delta", "theta"]) for model in (abroad, at_home))
    assert found.price == pytest.approx(expected.price, rel=2e-4)
    assert found.greeks["theta"] == pytest.approx(expected.greeks["theta"], rel=6e-3)


def test_a_job_gives_the_curve_by_name_with_dates_or_as_a_file(tmp_path):
    (tmp_path / "yen.csv").write_text("years,rate %\n0.5,1\n1,2.5\n3,4\n")
    dated = '{ times = ["2026-01-01", "2028-01-01"], values = [0.025, 0.04] }'
    for curve in ('{ file = "yen.csv" }', dated):
        (tmp_path / "job.toml").write_text(
            f"""today = "2025-01-01"
            payoff = {{ type = "vanilla", strike = 100, kind = "call" }}
            contract = {{ type = "european", maturity = 2.0 }}
            [model]
            type = "black-scholes"
            spots = {{ A = 100 }}
            vols = 0.25
            rate = 0.03
            dividends = 0.01
            quanto = {{ rates = {{ A = {curve} }}, fx_vols = 0.12, correlations = -0.4 }}"""
        )
        assert sg.run_job(tmp_path / "job.toml").price == pytest.approx(black(), rel=1e-4)


def test_a_bad_curve_is_named():
    with pytest.raises(sg.InputError, match=r"quanto\.rates\[0\]\.values"):
        sg.BlackScholes(100, 0.25, quanto=QUANTO | {"rates": [sg.Curve([1.0], [3.0])]})
