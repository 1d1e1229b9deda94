"""Americans on one asset where two features meet, against the oracle's fine grid."""

import pytest

import sgwave as sg
from benchmarks.generated import oracle


def lognormal(rate=0.04, **more):
    return {"type": "black-scholes", "spots": [100.0], "vols": [0.25], "dividends": [0.0], "rate": rate, **more}


def paying(times, amounts, convention="spot"):
    return lognormal(cash_dividends=[{"times": times, "amounts": amounts}], dividend_model=convention)


def barrier(**terms):
    return {"type": "barrier", "maturity": 1.0, "knock": "out", "american": True, **terms}


AMERICAN = {"type": "american", "maturity": 1.0}
MERTON = {
    "type": "merton",
    "spot": 100.0,
    "rate": 0.05,
    "dividend": 0.0,
    "sigma": 0.2,
    "lam": 1.0,
    "mu_j": -0.1,
    "sigma_j": 0.1,
}
MEETINGS = {
    "two walls": (paying([0.3, 0.8], [2.0, 2.0]), "put", barrier(lower=[80.0], upper=[125.0])),
    "a jump over the wall pays less than exercise on it": (MERTON, "put", barrier(lower=[85.0], rebate=1.0)),
    "a digital that waits for negative rates": (lognormal(-0.02), "digital-call", AMERICAN),
    "a digital that falls onto its level": (paying([0.5, 1.0], [3.0, 3.0], "escrowed"), "digital-put", AMERICAN),
    "a digital below its rebate": (lognormal(), "digital-call", barrier(upper=[115.0], dates=[0.5], rebate=1.5)),
    "a watch on an ex-date": (paying([0.5], [3.0]), "put", barrier(lower=[88.0], dates=[0.25, 0.5, 1.0])),
    "an ex-date today beside a wall": (paying([0.0, 0.5], [3.0, 3.0]), "put", barrier(lower=[90.0])),
    "dividends above the spot": (paying([0.25, 0.5, 0.75], [40.0, 40.0, 40.0]), "put", AMERICAN),
}  # fmt: skip


@pytest.mark.parametrize("meeting", MEETINGS)
def test_americans_match_a_fine_grid_in_few_levels(meeting):
    model, kind, contract = MEETINGS[meeting]
    strike = {"digital-call": 108.0, "digital-put": 90.0}.get(kind, 100.0)
    payoff = {"type": "vanilla", "kind": kind, "strike": strike}
    job = {"model": model, "payoff": payoff, "contract": contract, "greeks": ["delta", "gamma"]}
    result = sg.run_job(job)
    exact = oracle.solve(job)
    assert result.converged and result.details["levels"][0] <= 5
    for name, found, rtol in [("price", result.price, 1e-4), ("delta", result.greeks["delta"], 3e-3)]:
        assert abs(found - exact[name].value) <= rtol * abs(exact[name].value) + exact[name].doubt
