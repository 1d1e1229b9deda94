"""Which GPU the tasks of an executor use."""

import os
import threading
from concurrent.futures import ThreadPoolExecutor

import cupy
import pytest
from test_prices import JOBS, priced

import sgwave as sg
from sgwave.backends import select_backend


@pytest.mark.parametrize("name", ["digital", "aggregation"])
def test_a_thread_pool_uses_the_callers_device(machine, name):
    with ThreadPoolExecutor(1) as pool:
        with cupy.cuda.Device(1):
            [result] = sg.run_book([JOBS[name]], executor=pool, backend="cuda")
        assert pool.submit(cupy.cuda.runtime.getDevice).result() == 0
    assert result.backend == "cuda"
    assert machine.cards[0].peak == 0 < machine.cards[1].peak


def test_threads_keep_their_own_device_if_the_caller_chose_none(machine):
    with ThreadPoolExecutor(1, initializer=cupy.cuda.runtime.setDevice, initargs=(1,)) as pool:
        sg.run_book([JOBS["digital"]], executor=pool, backend="cuda")
    assert machine.cards[0].peak == 0 < machine.cards[1].peak


def test_the_sender_of_one_aggregation_job_needs_no_gpu(machine):
    sender = threading.current_thread()

    def device_count():
        if threading.current_thread() is sender:
            raise RuntimeError("cudaErrorNoDevice")
        return len(machine.cards)

    machine.device_count = device_count
    with ThreadPoolExecutor(1) as pool:
        [result] = sg.run_book([JOBS["aggregation"]], executor=pool, backend="cuda")
    assert (result.backend, result.price) == ("cuda", pytest.approx(priced("aggregation", "cpu").price, rel=1e-8))


def test_a_process_that_was_forked_after_cuda_started_is_told_why_it_has_no_gpu(machine, monkeypatch):
    select_backend("cuda")
    monkeypatch.setattr(os, "getpid", lambda: -1)
    with pytest.raises(sg.BackendError, match=r"forked after its parent.*spawn"):
        select_backend("cuda")
    assert select_backend("auto", 1e12).name == "cpu"
