"""A book of 200 basket options on a local Dask cluster: two workers against one."""

import time

import numpy as np

from sgwave.io.books import run_book

from ..timing import Row, Timed

JOBS = 200


def book():
    """Calls on 5 to 8 assets, each with its own market, strike and maturity."""
    rng = np.random.default_rng(0)
    for _ in range(JOBS):
        count = int(rng.integers(5, 9))
        market = {
            "spots": [100.0] * count,
            "vols": rng.uniform(0.15, 0.45, count),
            "correlation": rng.uniform(0.2, 0.7),
        }
        yield {
            "model": {"type": "black-scholes", "rate": 0.03, **market},
            "payoff": {"type": "basket", "kind": "call", "strike": rng.uniform(90, 110)},
            "contract": {"type": "european", "maturity": rng.uniform(0.25, 2.0)},
            "method": {"rtol": 1e-6, "backend": "cpu"},
            "greeks": ["delta"],
        }


def _warm_up(jobs):
    run_book(jobs)


def on_workers(count, jobs):
    """Each worker has one thread. Starting the cluster and loading the kernels are not timed."""
    import dask
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    options |= {"n_workers": count, "threads_per_worker": 1, "env": {"SGWAVE_NUM_THREADS": "1"}, "silence_logs": 50}
    unprofiled = dask.config.set({"distributed.worker.profile.enabled": False})  # it would wake every 10 ms
    with unprofiled, LocalCluster(**options) as cluster, Client(cluster) as client:
        client.run(_warm_up, jobs[:4])
        start = time.perf_counter()
        results = run_book(jobs, executor=client)
        seconds = time.perf_counter() - start
    return Timed(f"sgwave, {count} worker{'s' * (count > 1)}", seconds, [result.price for result in results])


def run():
    jobs = list(book())
    one, two = on_workers(1, jobs), on_workers(2, jobs)
    np.testing.assert_allclose(two.value, one.value, rtol=1e-12)
    ratio = one.seconds / two.seconds
    case = f"a book of {JOBS} baskets with deltas at 1e-6, on Dask"
    yield Row(case, two, one, f"{ratio:.3g}× its speed", "≥ 1.6×", ratio >= 1.6)
