"""Random notes on two and three assets, against Sobol paths and against a solve that is thirty times tighter."""

import sys
import warnings

import sgwave as sg

from .. import notes
from ..timing import Row

COUNT, RTOL, PATHS = 200, 1e-4, 2**15
DOUBT = 5.4  # standard errors from eight scramblings, which are exceeded once in a thousand


def is_off(seed, model, note, price):
    tight = sg.price(model, note, rtol=RTOL / 30)
    [sampled], [error] = notes.sobol_prices(model, note, PATHS)
    allowed = RTOL * price
    if abs(price - tight.price) <= allowed + tight.error_estimate and abs(price - sampled) <= allowed + DOUBT * error:
        return False
    print(f"seed {seed}: {price}, against {tight.price} and {sampled} ± {error:.1g}", file=sys.stderr)
    return True


def run():
    found = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sg.AccuracyWarning)
        for seed in range(COUNT):
            model, note = notes.random_note(seed)
            if (result := sg.price(model, note, rtol=RTOL)).converged:
                found.append(is_off(seed, model, note, result.price))
    name = f"{COUNT} notes at {RTOL:.0e}"
    yield Row(name, "converged", "", f"{len(found) / COUNT:.1%}", "≥ 98%", len(found) >= 0.98 * COUNT)
    yield Row(name, "converged but off", "Sobol paths, and a tighter solve", str(sum(found)), "0", not any(found))
