"""A book of 1,000 five-asset puts with deltas, each with its own market: in batches, and one by one."""

import numpy as np

import sgwave as sg
from tests.references.jobs import basket_book

from ..timing import race, timed

JOBS = 1000


def run():
    jobs, case = basket_book(JOBS, greeks=["delta"]), f"a book of {JOBS:,} five-asset puts with deltas at 1e-5"
    book = timed("sgwave, in batches", lambda: [result.price for result in sg.run_book(jobs)])
    single = timed("the same, one by one", lambda: [sg.run_job(job).price for job in jobs])
    np.testing.assert_allclose(book.value, single.value, rtol=1e-12)
    yield race(case, book, single)
