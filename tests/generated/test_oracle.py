"""The oracle of generated contracts, against values that are known otherwise."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import QuantLib as ql
from references import levy, volatility
from scipy import integrate, stats

import sgwave as sg
from benchmarks.generated import oracle

MARKET = {"type": "black-scholes", "spots": [100.0], "vols": [0.3], "dividends": [0.01], "rate": 0.04}
PUT = {"type": "vanilla", "kind": "put", "strike": 105.0}
ONE_YEAR = {"type": "european", "maturity": 1.0}


def job(model=MARKET, payoff=PUT, contract=ONE_YEAR, greeks=()):
    return {"model": model, "payoff": payoff, "contract": contract, "greeks": list(greeks)}


def assert_covers(figure, exact, within):
    """The figure is sure of so many digits, and rightly so."""
    assert figure.doubt.max() <= within * abs(exact)
    assert np.abs(figure.value - exact).max() <= 2 * figure.doubt.max() + 1e-7 * abs(exact)


def black(spot=100.0, vol=0.3, rate=0.04, maturity=1.0):
    payoff = ql.PlainVanillaPayoff(ql.Option.Put, 105.0)
    forward = spot * np.exp((rate - 0.01) * maturity)
    return ql.BlackCalculator(payoff, forward, vol * maturity**0.5, np.exp(-rate * maturity))


FLAT_COPULA = {"type": "gaussian-copula", "smiles": [{"vol": 0.3, "rho": 0.0, "eta": 0.0, "gamma": 0.5}]}


@pytest.mark.parametrize(
    ("method", "model"), [(oracle.grids, MARKET), (oracle.sums, MARKET), (oracle.copula, MARKET | FLAT_COPULA)]
)
def test_each_method_has_blacks_price_and_greeks(method, model):
    put = black()
    exact = {"price": put.value(), "delta": put.delta(100.0), "gamma": put.gamma(100.0), "vega": put.vega(1.0)}
    exact |= {"theta": put.theta(100.0, 1.0), "rho": put.rho(1.0)}
    figures = oracle.solve(job(model, greeks=list(exact)[1:]), method=method)
    for name, value in exact.items():
        assert figures[name].value == pytest.approx(value, rel=3e-6)
        assert figures[name].doubt.max() < 3e-4 * abs(value)


def test_a_dividend_on_an_exercise_date_may_be_taken_or_forestalled():
    def holder(normal):
        spot = 100 * np.exp((0.03 - 0.3**2 / 2) / 2 + 0.3 * 0.5**0.5 * normal)
        return max(105 - (spot - 4), black(spot - 4, maturity=0.5).value()) * stats.norm.pdf(normal)

    exact = np.exp(-0.02) * integrate.quad(holder, -8, 8, limit=200, epsabs=1e-9)[0]
    model = MARKET | {"cash_dividends": [{"times": [0.5], "amounts": [4.0]}], "dividend_model": "spot"}
    assert_covers(oracle.solve(job(model, contract={"type": "bermudan", "dates": [0.5, 1.0]}))["price"], exact, 1e-5)


def test_a_continuous_barrier_has_the_price_of_its_images():
    exact = volatility.knock_out(100.0, 0.3, 0.04, 0.01, lambda spots: np.maximum(105 - spots, 0), 1.0, 80, kinks=[105])
    barrier = {"type": "barrier", "maturity": 1.0, "knock": "out", "lower": [80.0]}
    assert_covers(oracle.solve(job(contract=barrier))["price"], exact, 1e-4)


def test_local_volatility_gives_back_its_smile():
    smile = {"vol": 0.25, "rho": -0.6, "eta": 0.9, "gamma": 0.4}
    vol = float(sg.SSVI(**smile).implied_vol(1.05 * np.exp(-0.03), 1.0))
    model = MARKET | {"type": "local-volatility", "smiles": [smile]}
    assert_covers(oracle.solve(job(model))["price"], black(vol=vol).value(), 1e-4)


def test_heston_has_its_fourier_price():
    terms = {"spot": 100.0, "v0": 0.05, "kappa": 1.5, "theta": 0.06, "sigma": 0.5, "rho": -0.6, "rate": 0.04}
    exact = volatility.heston(sg.Heston(**terms), 105.0, "put", 1.0)
    assert_covers(oracle.solve(job({"type": "heston", **terms}))["price"], exact, 1e-4)


def test_jumps_have_their_fourier_price():
    terms = {"spot": 100.0, "sigma": 0.2, "lam": 1.0, "p": 0.3, "eta_up": 15.0, "eta_down": 8.0, "rate": 0.04}
    exact = levy.european(sg.Kou(**terms), 105.0, "put", 1.0)
    assert_covers(oracle.solve(job({"type": "kou", **terms}))["price"], exact, 1e-4)


def test_a_lookback_has_its_closed_form():
    lookback = {"type": "lookback", "maturity": 1.0, "extremum": 93.0}
    exact = levy.lognormal_lookback(100.0, 0.3, 0.04, 0.01, 1.0, -1, 105.0, 93.0)
    assert_covers(oracle.solve(job(contract=lookback))["price"], exact, 1e-5)


def test_grids_and_quadrature_agree_on_two_assets():
    pair = {"spots": [100.0, 96.0], "vols": [0.3, 0.3], "dividends": [0.01, 0.0], "correlation": -0.4}
    worst = PUT | {"type": "worst-of"}
    copula = MARKET | pair | {"type": "gaussian-copula", "smiles": 2 * FLAT_COPULA["smiles"]}
    exact = oracle.solve(job(copula, worst))["price"].value
    assert_covers(oracle.solve(job(MARKET | pair, worst))["price"], exact, 1e-4)


def test_paths_and_grids_agree_on_a_note():
    model = MARKET | {"type": "local-volatility", "smiles": [{"vol": 0.25, "rho": -0.6, "eta": 0.9, "gamma": 0.4}]}
    note = {"type": "autocallable", "dates": [0.25, 0.5, 0.75], "coupon": 0.03, "coupon_barrier": 0.9, "memory": True}
    note |= {"autocall": 1.05, "knock_in": 0.75, "watch": "continuous"}
    phoenix = job(model, PUT | {"strike": 1.0, "initial": [100.0]}, note)
    assert_covers(oracle.solve(phoenix, method=oracle.paths)["price"], oracle.solve(phoenix)["price"].value, 1e-3)


def test_kept_figures_belong_to_one_job(tmp_path):
    first = oracle.solve(job(), folder=tmp_path)["price"]
    [file] = tmp_path.iterdir()
    assert first == oracle.solve(job())["price"]
    file.write_text('{"price": [1.0, 0.0]}')
    assert oracle.solve(job(), folder=tmp_path)["price"].value == 1.0
    assert oracle.solve(job(payoff=PUT | {"strike": 106.0}), folder=tmp_path)["price"].value > first.value


def test_the_oracle_and_the_generator_load_nothing_of_the_product():
    code = "import sys, benchmarks.generated.oracle, benchmarks.generated.jobs; sys.exit('sgwave' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], cwd=Path(__file__).parents[2]).returncode == 0
