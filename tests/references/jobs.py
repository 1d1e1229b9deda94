"""Small jobs, and a way to run the command line in this process."""

import io
import json
from contextlib import redirect_stderr, redirect_stdout
from unittest.mock import patch

import numpy as np
import pytest

from sgwave.cli import run


def geometric_job(strike=100.0, **changes):
    return {
        "model": {
            "type": "black-scholes",
            "spots": [100, 96, 104],
            "vols": [0.3, 0.2, 0.25],
            "correlation": 0.4,
            "rate": 0.03,
            "names": ["AAA", "BBB", "CCC"],
        },
        "payoff": {"type": "geometric", "kind": "call", "strike": strike},
        "contract": {"type": "european", "maturity": 1.0},
    } | changes


def basket_job(strike=100.0, **changes):
    return geometric_job(payoff={"type": "basket", "kind": "call", "strike": strike}, **changes)


def saved(folder, job, name="job.json"):
    (folder / name).write_text(json.dumps(job), encoding="utf-8")
    return folder / name


def sgwave(*arguments):
    """Run the command, and return its exit status, standard output and standard error."""
    output, errors, argv = io.StringIO(), io.StringIO(), ["sgwave", *map(str, arguments)]
    with redirect_stdout(output), redirect_stderr(errors), patch("sys.argv", argv), pytest.raises(SystemExit) as stop:
        run()
    return stop.value.code, output.getvalue(), errors.getvalue()


def basket_book(count, assets=5, **more):
    """Puts at 1e-5, each with its own spots, volatilities, correlations, strike and maturity."""
    rng, jobs = np.random.default_rng(assets), []
    for _ in range(count):
        factors = rng.normal([1.0, 0.0], 0.5, (assets, 2))
        covariance = factors @ factors.T + np.eye(assets)
        correlation = covariance / np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))
        market = {"spots": rng.uniform(80, 120, assets), "vols": rng.uniform(0.15, 0.45, assets)}
        job = {
            "model": {"type": "black-scholes", "rate": 0.03, "correlation": correlation, **market},
            "payoff": {"type": "basket", "kind": "put", "strike": rng.uniform(90, 110)},
            "contract": {"type": "european", "maturity": rng.uniform(0.25, 2.0)},
            "method": {"rtol": 1e-5},
        }
        jobs.append(job | more)
    return jobs
