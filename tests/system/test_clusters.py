"""Books and convergence runs on executors, among them a Dask cluster of two processes on loopback."""

import json
import os
import socket
import threading
from concurrent.futures import ThreadPoolExecutor

import dask
import pytest
from distributed import Client, LocalCluster
from references.jobs import basket_job, geometric_job, saved, sgwave

import sgwave as sg
from sgwave.executors import run_each
from sgwave.io.books import book_outcomes, run_book
from sgwave.studies import converge

BOOK = [geometric_job(80 + k / 2, greeks=["delta"], method={"rtol": 1e-3}) for k in range(64)]
BOOK[5] = geometric_job("high")
BOOK[9] = geometric_job(greeks=["detla"])
BOOK[12] = basket_job(method={"type": "grid", "level": 1})
BOOK[13] = geometric_job(method={"type": "grid", "level": 2, "classic": True}, greeks=["delta"])


def assert_same(results, serial):
    for result, expected in zip(results, serial, strict=True):
        if isinstance(expected, Exception):
            assert (type(result), str(result)) == (sg.InputError, str(expected))
        else:
            assert result.price == pytest.approx(expected.price, rel=1e-12)
            assert result.greeks.get("delta", 0) == pytest.approx(expected.greeks.get("delta", 0), rel=1e-12)


@pytest.fixture(scope="module")
def serial():
    return run_book(BOOK)


@pytest.fixture(scope="module")
def client():
    addresses = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, silence_logs=50, **addresses) as cluster,
        Client(cluster) as client,
    ):
        yield client


def test_a_book_is_its_jobs_one_by_one(serial):
    assert [k for k, result in enumerate(serial) if isinstance(result, sg.InputError)] == [5, 9]
    assert serial[20].price == sg.run_job(BOOK[20]).price
    assert run_book(BOOK[:1], greeks=["vega"])[0].greeks.keys() == {"vega"}
    for jobs, options in ((BOOK[0], {}), (BOOK, {"rtoll": 1e-3}), (BOOK, {"executor": 2})):
        with pytest.raises(sg.InputError):
            run_book(jobs, **options)


def test_threads_keep_their_warnings_apart():
    short = basket_job(method={"max_dofs": 10, "rtol": 1e-10})
    with ThreadPoolExecutor(3) as pool, pytest.warns(sg.AccuracyWarning) as caught:
        results = run_book([BOOK[0], short] * 3, executor=pool)
    assert [result.converged for result in results] == [True, False] * 3
    assert [str(warning.message)[:7] for warning in caught] == ["jobs[1]", "jobs[3]", "jobs[5]"]


def test_a_lost_batch_is_tried_job_by_job(serial):
    class Fragile(ThreadPoolExecutor):
        def submit(self, function, batch):
            lost = any(arguments["contract"].payoff.strike == 95 for arguments in batch)
            return super().submit(int, "lost") if lost else super().submit(function, batch)

    with Fragile(1) as pool:
        results = run_book(BOOK + BOOK[:4], executor=pool)
    assert "lost" in str(results.pop(30))
    assert_same(results, serial[:30] + serial[31:] + serial[:4])


def test_work_that_is_left_is_cancelled():
    release, started = threading.Event(), []

    def work(item):
        started.append(item)
        return item == 0 or release.wait(60)

    with ThreadPoolExecutor(1) as pool:
        values = run_each(pool, work, range(10))
        assert next(values)
        values.close()
        release.set()
    assert started in ([0], [0, 1])


def test_dask_gets_items_as_they_are(client):
    items = [(len, "abc"), {"a": [1]}, 3, 3, None]
    assert list(run_each(client, repr, items)) == list(map(repr, items))
    assert list(run_each(client, repr, [])) == []
    with pytest.raises(ValueError, match="'x'"):
        list(run_each(client, int, ["1", "x"]))


def test_convergence_run_on_a_cluster(client):
    here, there = (converge(basket_job(), levels=[0, 1, 2], executor=executor).rows for executor in (None, client))
    assert [row["l2_error"] for row in there] == pytest.approx([row["l2_error"] for row in here], abs=1e-13)


def test_aggregation_on_a_cluster(client, tmp_path):
    model = {"type": "black-scholes", "spots": 100, "vols": [0.2 + k / 200 for k in range(26)], "correlation": 0.5}
    job = basket_job(model=model, greeks=["delta"], method={"type": "aggregation", "rank": 1, "order": 1, "rtol": 1e-3})
    here, log = sg.run_job(job), client.cluster.scheduler.transition_log
    log.clear()
    status, output, _ = sgwave("price", saved(tmp_path, job), "--json", "--scheduler", client.scheduler.address)
    there = json.loads(output)
    assert status == 0 and there["price"] == pytest.approx(here.price, rel=1e-12)
    assert there["greeks"]["delta"] == pytest.approx(here.greeks["delta"], rel=1e-12)
    assert len({entry.key for entry in log if entry.finish == "memory"}) == here.details["batches"] > 1


def test_scheduler_option(client, tmp_path, serial):
    paths = [saved(tmp_path, BOOK[k], f"{k}.json") for k in (0, 9, 1)]
    tasks = len(client.cluster.scheduler.transition_log)
    status, output, errors = sgwave("price", *paths, "--json", "--scheduler", client.scheduler.address)
    assert (
        status == 2 and "9.json: an entry of greeks" in errors and len(client.cluster.scheduler.transition_log) > tasks
    )
    prices = [json.loads(line)["price"] for line in output.splitlines()]
    assert prices == pytest.approx([serial[0].price, serial[1].price], rel=1e-12)


def test_a_scheduler_that_does_not_answer(tmp_path):
    with socket.socket() as deaf, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        status, output, errors = sgwave("price", saved(tmp_path, BOOK[0]), "--scheduler", address)
    assert (status, output) == (2, "") and "no Dask scheduler answers" in errors


def test_book_on_a_cluster_whose_worker_dies(client, tmp_path, serial):
    here, mark = os.getpid(), tmp_path / "died"

    def payoff(spots):
        if os.getpid() != here and not mark.exists():
            mark.touch()
            os._exit(1)
        return spots[:, 0]

    fatal = geometric_job(payoff=payoff, model={"type": "black-scholes", "spots": 100, "vols": 0.2})
    results = run_book([*BOOK[:32], fatal, *BOOK[32:], *BOOK[:4]], executor=client)
    assert mark.exists() and results.pop(32).price == pytest.approx(100, rel=1e-4)
    assert_same(results, serial + serial[:4])
    for k in (0, 12, 13):
        assert results[k].surface([101, 97, 104]) == pytest.approx(serial[k].surface([101, 97, 104]), rel=1e-12)


def test_items_that_dask_gives_up_run_in_the_caller(client, monkeypatch):
    monkeypatch.setattr(client.cluster.scheduler, "allowed_failures", 0)
    here = os.getpid()

    def process_of(fatal):
        if fatal and os.getpid() != here:
            os._exit(1)
        return os.getpid()

    with pytest.warns(RuntimeWarning, match="lost 1 of 1 tasks.*KilledWorker"):
        assert list(run_each(client, process_of, [True])) == [here]


def test_a_book_outlives_its_scheduler(serial):
    addresses = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, silence_logs=50, **addresses) as cluster,
        Client(cluster, set_as_default=False, timeout=2) as client,
    ):
        outcomes = book_outcomes(BOOK, client, {})
        first = next(outcomes)
        cluster.sync(cluster.scheduler.close)
        others = [outcome.value for outcome in outcomes]
    assert first.value.price == serial[0].price
    assert len(others) == len(BOOK) - 1 and any(isinstance(value, Exception) for value in others[20:])
