"""Threads and processes give the same digits as one thread alone."""

import json
import multiprocessing
import pickle
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from references.families import job, lognormal
from threadpoolctl import threadpool_info, threadpool_limits

import sgwave as sg

GEOMETRIC = {"type": "geometric", "kind": "call", "strike": 100.0}
LOOSE = {"rtol": 1e-2}
JOBS = [
    job(lognormal(5), method={"rtol": 1e-6}, greeks=["delta", "gamma", "vega"]),
    job(lognormal(6), method={"type": "aggregation", "rank": 1, "order": 1}),
    job(lognormal(4), payoff=GEOMETRIC, method={"type": "grid", "classic": True, "level": 6, "steps": 2}),
    job(lognormal(3), "bermudan", method={"rtol": 1e-3}),
    job("heston", sensitivities=["kappa"], method=LOOSE),
    job("scott", "bermudan", method=LOOSE),
    job("kou", "barrier", greeks=["delta"], method=LOOSE),
    job("merton", "bermudan", method=LOOSE),
    job("bns", method=LOOSE),
]


def near_today(tables):
    return np.atleast_1d(tables["model"].get("spots", 100.0)) * np.array([[0.99], [1.02]])


def digits(tables):
    """All that a job gives, but for its time."""
    result = sg.run_job(tables)
    return json.dumps([result.to_dict() | {"seconds": 0}, result.surface(near_today(tables)).tolist()])


@pytest.fixture(scope="module")
def expected():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SGWAVE_NUM_THREADS", "1")
        return list(map(digits, JOBS))


def in_step(function, items):
    """Two threads work on each item at once, and are switched often."""
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-4)
    try:
        with ThreadPoolExecutor(4) as pool:
            found = list(pool.map(function, [item for item in items for _ in range(2)]))
    finally:
        sys.setswitchinterval(interval)
    return found[::2], found[1::2]


def test_threads_of_a_spawned_worker_with_other_hashes(expected, monkeypatch):
    """The new process has loaded no kernel and built no space yet, so its threads also meet in doing that."""
    monkeypatch.setenv("PYTHONHASHSEED", "4711")
    monkeypatch.setenv("SGWAVE_NUM_THREADS", "3")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert pool.submit(in_step, digits, JOBS).result(600) == (expected, expected)


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_worker_forked_after_threads_have_run(expected, monkeypatch):
    monkeypatch.setenv("SGWAVE_NUM_THREADS", "2")
    assert digits(JOBS[2]) == expected[2]  # large enough for the threads
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.map_async(digits, JOBS[:5]).get(300) == expected[:5]


def test_one_surface_from_two_threads_and_from_a_copy(expected):
    results = [sg.run_job(tables) for tables in JOBS]
    wanted = [json.loads(text)[1] for text in expected]
    assert in_step(lambda k: results[k].surface(near_today(JOBS[k])).tolist(), range(len(JOBS))) == (wanted, wanted)
    for k in (0, 4, 6):
        assert pickle.loads(pickle.dumps(results[k])).surface(near_today(JOBS[k])).tolist() == wanted[k]


def test_the_threads_of_blas_change_no_digit_and_are_given_back(expected):
    with threadpool_limits(2, "blas"):
        assert [sg.run_job(tables).price for tables in JOBS] == [json.loads(text)[0]["price"] for text in expected]
        assert {entry["num_threads"] for entry in threadpool_info() if entry["user_api"] == "blas"} <= {2}
