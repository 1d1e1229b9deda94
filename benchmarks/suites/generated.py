"""Generated contracts in which features meet, and notes under smiles. `python -m benchmarks.generated` runs slices."""

import os
import sys

from ..generated import jobs, smile_notes, sweep, verdicts
from ..timing import Row

SHARE = 0.98


def _counts(family, **options):
    found = []
    for number in range(family.COUNT):
        job = family.job(number)
        found.append(verdicts.judge(number, job, sweep.LIMIT, os.environ.get("SGWAVE_ORACLE_CACHE"), **options))
        for line in sweep.complaints(found[-1]):
            print(line, file=sys.stderr)
    return sweep.Counts.of(found)


def run():
    counts = _counts(smile_notes, with_paths=True)
    name = f"{counts.contracts} notes under smiles"
    share = counts.converged / counts.contracts
    yield Row(name, "converged", "", f"{share:.1%}", f"≥ {SHARE:.0%}", share >= SHARE)
    yield Row(name, "converged but off", "Sobol paths, the oracle, relations", str(counts.off), "0", not counts.off)
    counts = _counts(jobs)
    name = f"{counts.contracts:,} generated contracts"
    share = counts.quick_share
    yield Row(name, f"converged within {sweep.QUICK:g} s", "", f"{share:.1%}", f"≥ {SHARE:.0%}", share >= SHARE)
    yield Row(name, "converged but off", "the oracle, relations", str(counts.off), "0", not counts.off)
    yield Row(name, "all counts", "", str(counts), "no crash", not counts.crashed)
