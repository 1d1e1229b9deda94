"""The rotated space against release 0.2.0, whose checkout SGWAVE_PREVIOUS names. Both sides are warm."""

import os
import pickle
import subprocess
import sys

import sgwave as sg
from tests.references.jobs import basket_book

from .. import markets
from ..timing import Row, Timed, race
from .smiles import QUOTED, RATE, YIELD

_PROGRAM = """
import pickle, sys, time, sgwave
jobs, rounds = pickle.load(sys.stdin.buffer)
times = []
for _ in range(1 + rounds):
    start = time.process_time()
    results = sgwave.run_book(jobs)
    times.append(time.process_time() - start)
assert all(result.converged for result in results)
print(min(times[1:]), sum(result.price for result in results))
"""


def in_checkout(label, folder, jobs, rounds):
    """The best processor time of `run_book` in a process of its own, and the sum of the prices."""
    environment = os.environ | {"PYTHONPATH": folder}
    arguments = pickle.dumps((jobs, rounds))
    output = subprocess.check_output([sys.executable, "-c", _PROGRAM], input=arguments, cwd=folder, env=environment)
    return Timed(label, *map(float, output.split()))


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
    here = os.path.dirname(os.path.dirname(sg.__file__))
    for case, jobs, rounds, target in [
        ("Copula, put on 30 assets with all deltas and vegas, 1e-4", [copula_put()], 7, 8),
        ("Book of 1,000 five-asset puts with deltas, 1e-5", basket_book(1000, greeks=["delta"]), 2, 3),
        (f"Call on {name}, 1e-5", [call_on_one_share_each(dow)], 15, 2),
    ]:
        ours = in_checkout("sgwave", here, jobs, rounds)
        if not os.environ.get("SGWAVE_PREVIOUS"):
            yield Row(case, ours, "", "needs SGWAVE_PREVIOUS")
            continue
        previous = in_checkout("release 0.2.0", os.path.abspath(os.environ["SGWAVE_PREVIOUS"]), jobs, rounds)
        assert abs(ours.value / previous.value - 1) <= 2e-4
        yield race(case, ours, previous, target)
