"""Periodic waves on two assets, against finite differences that share no code with them."""

import numpy as np
import pytest

import sgwave as sg
from benchmarks.generated import oracle

SMILES = [
    {"vol": 0.22, "rho": -0.67, "eta": 0.66, "gamma": 0.45},
    {"vol": 0.316, "rho": -0.57, "eta": 0.89, "gamma": 0.45},
]


def test_correlated_skews_against_finite_differences():
    model = {"spots": [97.0, 104.0], "smiles": SMILES, "correlation": 0.7, "rate": 0.03, "dividends": [0.01, 0.0]}
    job = {
        "model": {"type": "local-volatility", **model},
        "payoff": {"type": "worst-of", "kind": "put", "strike": 95.0},
        "contract": {"type": "european", "maturity": 0.5},
        "greeks": ["delta"],
    }
    result = sg.run_job(job)
    figures = oracle.solve(job)
    for name, found, rtol in (("price", result.price, 1e-4), ("delta", result.greeks["delta"], 3e-3)):
        value, doubt = figures[name][:2]
        assert np.all(doubt < 0.01 * np.abs(value)) and np.all(np.abs(found - value) <= doubt + rtol * np.abs(value))


def test_a_choice_just_before_a_dividend_against_finite_differences():
    paid = [{"times": [0.5], "amounts": [6.0]}, {"times": [], "amounts": []}]
    model = {"spots": [100.0, 96.0], "vols": [0.25, 0.3], "correlation": 0.3, "rate": 0.02, "dividends": [0.0, 0.0]}
    job = {
        "model": {"type": "black-scholes", **model, "cash_dividends": paid, "dividend_model": "spot"},
        "payoff": {"type": "best-of", "kind": "call", "strike": 95.0},
        "contract": {"type": "bermudan", "dates": [0.5, 0.55]},
    }
    value, doubt = oracle.solve(job)["price"][:2]
    result = sg.run_job(job)
    assert result.engine == "waves" and doubt < 1e-3 * value
    assert result.price == pytest.approx(value, abs=doubt + 1e-4 * value)
