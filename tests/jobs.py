"""Small jobs, and a way to run the command line in this process."""

import io
import json
from contextlib import redirect_stderr, redirect_stdout
from unittest.mock import patch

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
