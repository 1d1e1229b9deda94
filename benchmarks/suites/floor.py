"""The floor: what a solve would take on a GPU whose kernels took no time. It needs CuPy, NVRTC and g++, and no GPU."""

import importlib.util

import numpy as np

import sgwave as sg
from tests.references.jobs import basket_book

from .. import markets
from ..gpu_jobs import heston_basket
from ..timing import Row, Timed, apart


def classic(backend, vols=0.3):
    model = sg.BlackScholes(np.ones(8), vols=vols, correlation=0.0, rate=0.05)
    option = sg.European(sg.Geometric(strike=1.0, kind="call"), maturity=0.01)
    grid = sg.Grid(level=8, classic=True, domain=2.0, scheme="theta", theta=1.0, steps=1)
    return sg.price(model, option, grid, backend=backend).price


def classic_with_unequal_vols(backend):
    return classic(backend, np.linspace(0.2, 0.4, 8))


def bermudan(backend):
    return sg.price(*markets.ten_asset_bermudan(), rtol=1e-3, backend=backend).price


def index(backend):
    return sg.price(*markets.index(500), rtol=1e-3, backend=backend).price


def book(backend):
    """A quarter of the book of `batches`, which is as many jobs as are solved together."""
    return [result.price for result in sg.run_book(basket_book(250, greeks=["delta"]), backend=backend)]


JOBS = {
    "classic space, d = 8, level 8, one step": (classic, 0.05),
    "the same with eight different volatilities": (classic_with_unequal_vols, 0.05),
    "ten-asset Bermudan put at 0.001": (bermudan, 0.05),
    "500-asset basket at 0.001": (index, 0.2),
    "250 five-asset puts with deltas at 1e-5": (book, 0.25),
    "basket put on three Heston assets at 0.001": (heston_basket, 0.25),
}


def measure():
    from ..idle_gpu import floor_of, idle_machine

    with idle_machine() as machine:
        return {case: floor_of(machine, job) for case, (job, _) in JOBS.items()}


def run():
    if importlib.util.find_spec("cupy") is None:
        yield Row("The floor of a GPU", "not run", "", "needs `make cuda-env`")
        return
    for case, found in apart(measure)[0].items():
        share, most = found.floor / found.one_core, JOBS[case][1]
        counts = f"{found.launches:,} launches, {found.uploads:,} uploads, {found.waits:,} waits"
        floor, one_core = Timed(counts, found.floor), Timed("one core", found.one_core)
        yield Row(f"Floor, {case}", floor, one_core, f"{share:.1%} of its time", f"≤ {most:.0%}", share <= most)
