"""What a small job pays besides its solve: starting the command, and building spaces for the first time."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import sgwave as sg

from ..timing import Row, Timed, apart, in_turns, timed

JOB = Path(__file__).parents[2] / "examples" / "basket.toml"


def command_and_imports(rounds=7):
    """The first round fills the disk cache with the kernels and, as installing does, with bytecode."""
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": folder}

        def python(*arguments):
            return lambda: subprocess.check_output([sys.executable, *arguments], env=environment)

        calls = {
            "sgwave price": python("-m", "sgwave", "price", JOB),
            "import numba, scipy.linalg": python("-c", "import numba, scipy.linalg"),
        }
        return in_turns(calls, rounds)


def first_and_repeat():
    """The repeat has another market, of the same shape."""
    start = time.perf_counter()
    sg.run_job(JOB)
    first = Timed("the first call, with the kernels read from disk", time.perf_counter() - start)
    model = sg.BlackScholes([101, 95, 103], [0.31, 0.21, 0.24], 0.45, 0.03)
    call = sg.European(sg.Basket(100, "call"), 1.0)
    return first, timed("sgwave, a repeat", lambda: sg.price(model, call, rtol=1e-5, greeks=["delta", "vega"]))


def run():
    ours, imports = command_and_imports()
    ratio = ours.seconds / imports.seconds
    yield Row("The command on a small job, warm cache", ours, imports, f"{ratio:.3g}× its time", "≤ 3×", ratio <= 3)
    first, repeat = apart(first_and_repeat)[0]
    yield Row("Repricing 3 assets with Greeks", repeat, first, f"{first.seconds / repeat.seconds:.3g}× its speed")
