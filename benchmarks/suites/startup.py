"""What a small job pays besides its solve: starting the command, and building spaces for the first time.

Set SGWAVE_BASELINE to a checkout of release 0.2.0 to compare the first price on an empty kernel cache with its own.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import sgwave as sg

from ..baseline import BASELINE
from ..timing import Row, Timed, apart, in_turns, race, timed

JOB = Path(__file__).parents[2] / "examples" / "basket.toml"
_FIRST_PRICE = """
import time, sgwave as sg
start = time.perf_counter()
sg.price(sg.BlackScholes(100, [0.4] * 4, 0.5), sg.European(sg.Basket(100, "call", 0.25), 5.0), rtol=1e-5)
print(time.perf_counter() - start)
"""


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


def on_empty_cache(label, checkout):
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"NUMBA_CACHE_DIR": folder, "PYTHONPATH": os.path.abspath(checkout)}
        output = subprocess.check_output([sys.executable, "-c", _FIRST_PRICE], cwd=checkout, env=environment)
    return Timed(label, float(output))


def run():
    case, cold = "The first basket price on an empty kernel cache", on_empty_cache("sgwave", JOB.parents[1])
    if baseline := os.environ.get("SGWAVE_BASELINE"):
        yield race(case, cold, on_empty_cache(BASELINE, baseline), 1)
    else:
        yield Row(case, cold, "", f"{cold.seconds:.3g} s")
    ours, imports = command_and_imports()
    ratio = ours.seconds / imports.seconds
    yield Row("The command on a small job, warm cache", ours, imports, f"{ratio:.3g}× its time", "≤ 3×", ratio <= 3)
    first, repeat = apart(first_and_repeat)[0]
    yield Row("Repricing 3 assets with Greeks", repeat, first, f"{first.seconds / repeat.seconds:.3g}× its speed")
