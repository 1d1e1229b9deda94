"""Random Americans on one asset, with Greeks, against QuantLib's fixed-point engine."""

import sys
import warnings

import numpy as np

import sgwave as sg

from .. import americans
from ..timing import Row

COUNT, RTOL = 1000, 1e-4
SLACK = {"price": 1, "delta": 30, "gamma": 100, "theta": 30}  # as the library promises them


def compare(case, result):
    """Whether any figure is off, and whether the reference is less sure of one than the tolerance."""
    ours = {"price": result.price} | {name: float(np.ravel(value)[0]) for name, value in result.greeks.items()}
    is_off = is_unsure = False
    for name, (exact, doubt) in americans.reference(case, ours["theta"] == 0).items():
        atol = 1e-9 * case.spot ** {"delta": 0, "gamma": -1}.get(name, 1)
        allowed = SLACK[name] * max(RTOL * abs(exact), atol)
        is_unsure |= name != "price" and doubt > allowed
        if abs(ours[name] - exact) > allowed + doubt:
            print(f"{case}: {name} is {ours[name]}, against {exact} ± {doubt:.1g}", file=sys.stderr)
            is_off = True
    return is_off, is_unsure


def run():
    found = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sg.AccuracyWarning)
        for case in americans.cases(COUNT):
            result = case.ours(rtol=RTOL, greeks=americans.GREEKS)
            if result.converged:
                found.append(compare(case, result))
    name, (off, unsure) = f"{COUNT:,} Americans with delta, gamma and theta", np.sum(found, axis=0)
    yield Row(name, "converged", "", f"{len(found) / COUNT:.1%}", "≥ 99.5%", len(found) >= 0.995 * COUNT)
    peer = f"QdFpAmericanEngine, differenced: less sure than the tolerance on {unsure}"
    yield Row(name, "converged but off", peer, str(off), "0", not off)
