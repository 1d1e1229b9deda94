"""`serial_blas` holds BLAS to one thread, and gives the caller's limits back in whatever order threads leave."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from sgwave.backends import threads


def blas_threads():
    return {entry["num_threads"] for entry in threadpool_info() if entry["user_api"] == "blas"}


def overlapping(read):
    """Two living threads enter, and the first leaves first. What the second reads then, and both afterwards."""
    with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
        blocks = {pool: threads.serial_blas() for pool in (first, second)}
        for pool, block in blocks.items():
            pool.submit(block.__enter__).result()
        first.submit(blocks[first].__exit__, None, None, None).result()
        inside = second.submit(read).result()
        second.submit(blocks[second].__exit__, None, None, None).result()
        return inside, first.submit(read).result(), second.submit(read).result()


def test_overlapping_threads_inside_the_callers_own_limit():
    threads._blas_libraries()
    with threadpool_limits(2, "blas"):
        assert overlapping(blas_threads)[0] == {1}
        assert blas_threads() == {2}


def test_another_thread_can_set_limits_afterwards():
    def limited():
        with threadpool_limits(3, "blas"):
            return blas_threads()

    with threads.serial_blas():
        pass
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(limited).result() == {3}


class Shared:
    count = 4

    def get_num_threads(self):
        return self.count

    def set_num_threads(self, count):
        self.count = count


class PerThread(threading.local, Shared):
    """As MKL and OpenMP are."""


@pytest.mark.parametrize("kind", [Shared, PerThread])
def test_limits_of_either_scope(kind, monkeypatch):
    controller = kind()
    libraries = [threads._Blas(controller)]
    monkeypatch.setattr(threads, "_blas_libraries", lambda: libraries)
    assert overlapping(controller.get_num_threads) == (1, 4, 4)
