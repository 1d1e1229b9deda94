"""A wrong figure is caught, and a sweep counts, resumes and stops."""

import json
from collections import Counter

import numpy as np
import pytest

import sgwave as sg
from benchmarks.generated import jobs, oracle, relations, runs, sweep, verdicts

JOB = {
    "model": {"type": "black-scholes", "spots": [100.0], "vols": [0.3], "dividends": [0.0], "rate": 0.04},
    "payoff": {"type": "vanilla", "kind": "put", "strike": 105.0},
    "contract": {"type": "barrier", "maturity": 1.0, "knock": "in", "lower": [90.0], "dates": [0.5, 1.0]},
    "greeks": ["delta", "vega"],
}


@pytest.mark.parametrize(("name", "error"), [("price", 4e-4), ("delta", 0.012), ("vega", np.nan)])
def test_a_figure_that_is_four_tolerances_off_is_caught(name, error):
    figures = runs.run(JOB, np.inf).figures
    figures[name] = figures[name] * (1 + error)
    by_oracle = verdicts.by_oracle(JOB, figures, oracle.grids, finest=1)
    by_parity, _ = verdicts.by_relation(JOB, figures, "parity", relations.twins(0, JOB)["in plus out"], np.inf)
    assert [each.name for each in by_oracle if each.is_off] == [name]
    assert [each.name for each in by_parity if each.is_off] == [name]


def test_a_sweep_counts_each_outcome_and_resumes(tmp_path):
    without_promise = {"contract": {"type": "european", "maturity": 1.0}, "method": {"type": "grid", "level": 2}}
    variants = [JOB, JOB | {"greeks": ["charm"]}, JOB | without_promise]
    file = tmp_path / "verdicts.jsonl"
    first = list(sweep.sweep(range(3), lambda number: verdicts.judge(number, variants[number], np.inf), file))
    assert [verdict.status for verdict in first] == ["converged", "refused", "unconverged"]
    assert list(sweep.sweep(range(3), pytest.fail, file)) == first
    counts = sweep.Counts.of(first)
    assert (counts.contracts, counts.refused, counts.converged, counts.off, counts.unjudged) == (3, 1, 1, 0, 0)


def test_a_solve_that_never_ends_is_stopped(monkeypatch):
    def endless(job):
        while True:
            pass

    monkeypatch.setattr(sg, "run_job", endless)
    assert runs.run(JOB, limit=0.0).status == "stopped"


def test_a_job_is_made_from_its_number_alone_and_can_be_printed():
    first = [jobs.job(number) for number in range(50)]
    assert [jobs.job(number) for number in reversed(range(50))] == first[::-1]
    assert json.loads(json.dumps(first)) == first


def test_ex_dates_often_meet_a_contracts_own():
    meetings = Counter()
    for job in map(jobs.job, range(300)):
        dates = job["contract"].get("dates")
        ex_dates = {time for cash in job["model"].get("cash_dividends", []) for time in cash["times"]}
        if ex_dates and isinstance(dates, list):
            meetings[bool(ex_dates & set(dates[:-1]))] += 1
    assert meetings[True] > meetings[False] > 0
