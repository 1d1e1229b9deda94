"""The rotated space against release 0.2.0, whose checkout SGWAVE_BASELINE names. Both sides are warm."""

from tests.references.jobs import basket_book

from .. import markets
from ..baseline import against_baseline
from .smiles import QUOTED, RATE, YIELD


def copula_put():
    smiles = [{"vol": vol, "rho": rho, "eta": eta, "gamma": 0.45} for vol, rho, eta in zip(*QUOTED[30], strict=True)]
    market = {"spots": 100, "smiles": smiles, "correlation": 0.45, "rate": RATE, "dividends": YIELD}
    return {
        "model": {"type": "gaussian-copula", **market},
        "payoff": {"type": "basket", "kind": "put", "strike": 100},
        "contract": {"type": "european", "maturity": 1.0},
        "greeks": ["delta", "vega"],
    }


def call_on_one_share_each(model):
    return {
        "model": {"type": "black-scholes", "spots": model.spots, "covariance": model.covariance, "rate": model.rate},
        "payoff": {"type": "basket", "kind": "call", "strike": model.spots.sum(), "weights": 1.0},
        "contract": {"type": "european", "maturity": 1.0},
        "method": {"rtol": 1e-5},
    }


def run():
    name, dow, _ = markets.dow30()
    for case, jobs, rounds, target in [
        ("Copula, put on 30 assets with all deltas and vegas, 1e-4", [copula_put()], 7, 8),
        ("Book of 1,000 five-asset puts with deltas, 1e-5", basket_book(1000, greeks=["delta"]), 2, 3),
        (f"Call on {name}, 1e-5", [call_on_one_share_each(dow)], 15, 2),
    ]:
        yield against_baseline(case, jobs, rounds, target)
