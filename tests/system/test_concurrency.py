"""Use from threads and processes."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest

import sgwave as sg


def one_price(strike):
    model = sg.BlackScholes(100, [0.2, 0.3, 0.4, 0.25, 0.35], 0.2)
    return sg.price(model, sg.European(sg.Basket(strike, "call"), 2.0), rtol=1e-6).price


@pytest.mark.parametrize("start", [None, "fork", "spawn"])
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_threads_and_processes_give_the_same_digits(start, monkeypatch):
    monkeypatch.setenv("SGWAVE_NUM_THREADS", "2")
    strikes = [90, 100, 110, 100]
    expected = [one_price(strike) for strike in strikes]
    pool = ProcessPoolExecutor(1, multiprocessing.get_context(start)) if start else ThreadPoolExecutor(4)
    with pool:
        assert list(pool.map(one_price, strikes)) == expected
