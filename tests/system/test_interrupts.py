"""Ctrl-C stops long solves within seconds, and leaves no half-written output."""

import multiprocessing
import os
import signal
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import psutil
import pytest
from references.families import MARKETS, job, lognormal
from references.jobs import saved

import sgwave as sg
from sgwave.backends.threads import run_parts
from sgwave.cli import run
from sgwave.kernels.jit import kernel

pytestmark = pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")

FORK = multiprocessing.get_context("fork")
WIDE = {"type": "black-scholes", "spots": [100.0] * 12, "vols": [0.9 + k / 50 for k in range(12)], "correlation": 0.05}
GEOMETRIC = {"type": "geometric", "kind": "call", "strike": 100.0}
WORST = {"type": "worst-of", "kind": "put", "strike": 100.0}
SMILED = MARKETS["gaussian-copula"] | {"smiles": MARKETS["gaussian-copula"]["smiles"][0]}
CLASSIC = {"type": "grid", "classic": True, "scheme": "theta"}
# Each long job would run for minutes. Its short twin loads the kernels.
LONG_AND_SHORT = {
    "adaptive": (job(WIDE, method={"rtol": 1e-11}), job(lognormal(3))),
    "classic": tuple(
        job(lognormal(6), payoff=GEOMETRIC, method=CLASSIC | size)
        for size in ({"level": 7, "steps": 10_000}, {"level": 2, "steps": 1})
    ),
    "exercise": (job(lognormal(5), "american", method={"rtol": 1e-9}), job(lognormal(2), "bermudan")),
    "note": tuple(
        job(lognormal(count), "autocallable", payoff=WORST, method={"rtol": rtol})
        for count, rtol in ((5, 1e-9), (2, 1e-3))
    ),
    "copula": (job(SMILED | {"spots": [100.0] * 30}, method={"rtol": 1e-11}), job(SMILED | {"spots": [100.0] * 3})),
    "local volatility": tuple(
        job(SMILED | {"type": "local-volatility", "spots": [100.0] * count}, method={"rtol": rtol})
        for count, rtol in ((3, 1e-9), (2, 1e-2))
    ),
}
SOON = 5.0  # CPU seconds, which unlike the clock do not depend on what else the machine runs


def cpu_seconds(process):
    total = 0.0
    with suppress(psutil.NoSuchProcess):
        for member in (process, *process.children(recursive=True)):
            total += sum(member.cpu_times()[:4])
    return total


def as_a_terminal_runs_it(function, *arguments):
    os.setpgid(0, 0)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        function(*arguments)
    except KeyboardInterrupt:
        sys.exit(130)


def interrupted(function, *arguments):
    """The exit status of a child that gets Ctrl-C, with its workers, after working for a while."""
    child = FORK.Process(target=as_a_terminal_runs_it, args=(function, *arguments))
    child.start()
    process, deadline = psutil.Process(child.pid), time.monotonic() + 300

    def is_running_after(seconds):
        while child.is_alive() and cpu_seconds(process) < seconds and time.monotonic() < deadline:
            child.join(0.05)
        return child.is_alive()

    try:
        assert is_running_after(1.5)
        os.killpg(child.pid, signal.SIGINT)
        assert not is_running_after(cpu_seconds(process) + SOON)
    finally:
        if child.is_alive():
            os.killpg(child.pid, signal.SIGKILL)
        child.join()
    return child.exitcode


def command(folder, *arguments):
    sys.argv = ["sgwave", *map(str, arguments)]
    with open(folder / "output", "w", buffering=1) as sys.stdout:
        run()


@pytest.mark.parametrize("kind", LONG_AND_SHORT)
def test_the_command_stops_and_leaves_the_old_plot(kind, tmp_path):
    long, short = LONG_AND_SHORT[kind]
    sg.run_job(short)
    (tmp_path / "plot.png").write_bytes(b"old")
    path = saved(tmp_path, long)
    assert interrupted(command, tmp_path, "price", path, "--csv", "--plot", tmp_path / "plot.png") == 130
    left = {file.name: file.read_bytes() for file in tmp_path.iterdir() if file != path}
    assert left == {"plot.png": b"old", "output": b""}


def book(processes, jobs):
    with ProcessPoolExecutor(2, FORK) if processes else ThreadPoolExecutor(2) as pool:
        sg.run_book(jobs, executor=pool)


@pytest.mark.parametrize("processes", [False, True], ids=["threads", "processes"])
def test_a_book_stops_with_its_workers(processes):
    for _, short in LONG_AND_SHORT.values():
        sg.run_job(short)
    assert interrupted(book, processes, [LONG_AND_SHORT[kind][0] for kind in ("exercise", "classic")] * 4) == 130


def interrupt_the_threads(times):
    """Each interrupt lands somewhere in the handing over of tiny parts."""
    signal.signal(signal.SIGALRM, signal.default_int_handler)
    run_parts(abs, 2)
    for number in range(times):
        with suppress(KeyboardInterrupt):
            signal.setitimer(signal.ITIMER_REAL, 1e-4 + number * 1e-7)
            while True:
                run_parts(abs, 2)
    run_parts(abs, 2)


def test_no_moment_of_an_interrupt_leaves_a_thread_stuck():
    child = FORK.Process(target=interrupt_the_threads, args=(3000,))
    child.start()
    child.join(60)
    child.kill()
    assert child.exitcode == 0


@kernel
def sums_and_products(values):
    return values.cumsum(), values.cumprod()


def test_an_interrupt_comes_whole_out_of_a_kernel_that_returns_arrays():
    sums_and_products(values := np.ones(1_000_000))
    before = signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        for _ in range(5):
            with pytest.raises(KeyboardInterrupt):
                signal.setitimer(signal.ITIMER_REAL, 0.01)
                while True:
                    sums_and_products(values)
    finally:
        signal.signal(signal.SIGALRM, before)
