"""When a worker dies, what has finished is kept, and what has not is named."""

import csv
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool

import pytest
from references.jobs import basket_job, geometric_job

import sgwave as sg

pytestmark = pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")

BOOK = [geometric_job(80 + k / 2, method={"rtol": 1e-3}) for k in range(64)]  # enough for two jobs in a task
INDEX = {"type": "black-scholes", "spots": 100, "vols": [0.2 + k / 500 for k in range(42)], "correlation": 0.5}
AGGREGATED = basket_job(model=INDEX, method={"type": "aggregation", "rank": 1, "order": 1, "rtol": 1e-3})


class DyingPool(ProcessPoolExecutor):
    """Its one worker dies after finishing some tasks: `at_once`, before more are submitted, or else in its turn."""

    def __init__(self, finished, at_once):
        super().__init__(1, multiprocessing.get_context("fork"))
        self.left, self.at_once = finished, at_once

    def submit(self, function, item):
        self.left -= 1
        if self.left != -1:
            return super().submit(function, item)
        fatal = super().submit(os._exit, 1)
        if self.at_once:
            wait([fatal])
        return fatal


either_moment = pytest.mark.parametrize("at_once", [False, True], ids=["while waiting", "while submitting"])


@either_moment
@pytest.mark.parametrize(("jobs", "kept"), [(BOOK[:6], 3), (BOOK, 6)], ids=["single jobs", "batches"])
def test_a_book_keeps_its_finished_results(at_once, jobs, kept):
    expected = [sg.run_job(job).price for job in jobs[:kept]]
    with DyingPool(3, at_once) as pool:
        results = sg.run_book(jobs, executor=pool)
    assert [result.price for result in results[:kept]] == expected
    assert [type(result) for result in results[kept:]] == [BrokenProcessPool] * (len(jobs) - kept)


@either_moment
def test_a_convergence_run_keeps_its_finished_levels(at_once, tmp_path):
    path, levels = tmp_path / "rows.csv", [0, 1, 2, 3]
    with DyingPool(2, at_once) as pool:
        broken = sg.converge(geometric_job(), levels=levels, csv=path, executor=pool)
    assert [row["level"] for row in csv.DictReader(path.read_text().splitlines())] == ["0", "1"]
    assert [message.split(": ")[:2] for message in broken.skipped] == [
        ["dimension 3, level 2", "BrokenProcessPool"],
        ["dimension 3, level 3", "BrokenProcessPool"],
    ]
    resumed = sg.converge(geometric_job(), levels=levels, csv=path)
    assert len(resumed.rows) == 4 and resumed.rows[:2] == broken.rows  # the times too


@either_moment
def test_aggregation_solves_only_the_lost_terms_again(at_once):
    expected = sg.run_job(AGGREGATED)
    with DyingPool(1, at_once) as pool, pytest.warns(RuntimeWarning, match="lost 2 of 3 batches.*BrokenProcessPool"):
        [result] = sg.run_book([AGGREGATED], executor=pool)
    assert (result.price, result.error_estimate) == (expected.price, expected.error_estimate)


def test_an_error_of_the_terms_themselves_is_not_taken_for_a_loss():
    class Failing(ThreadPoolExecutor):
        def submit(self, function, item):
            return super().submit(int, "no number")

    with Failing(1) as pool:
        [result] = sg.run_book([AGGREGATED], executor=pool)
    assert isinstance(result, ValueError) and "no number" in str(result)
