"""Input just past each limit in docs/limits.md, or far past it, is refused quickly by a process with little memory."""

import multiprocessing
import os
import re
import resource
import time
import warnings
import zipfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import openpyxl
import psutil
import pytest
from references.families import MARKETS, job

import sgwave as sg
from sgwave.backends import HOST, memory
from sgwave.documents import read_document
from sgwave.io import trades
from sgwave.io.jobs import load_job

pytestmark = pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")

ROOM = 300 * 2**20
PAGE = (Path(__file__).parents[2] / "docs" / "limits.md").read_text(encoding="utf-8")
STATED = {name: int(most.replace(",", "")) for name, most in re.findall(r"^\| (.*) \| ([\d,]+) \|$", PAGE, re.M)}
SMILE = sg.SSVI(0.2, -0.5, 0.8, 0.45)
GEOMETRIC = {"type": "geometric", "kind": "call", "strike": 100.0}


def _capped(cap, folder, function, arguments):
    os.chdir(folder)
    used = getattr(psutil.Process().memory_info(), {"RLIMIT_AS": "vms", "RLIMIT_DATA": "data"}[cap])
    resource.setrlimit(getattr(resource, cap), (used + ROOM, used + ROOM))
    start = time.process_time()
    try:
        outcome = function(*arguments)
    except sg.InputError as error:
        outcome = error
    return outcome, time.process_time() - start


def capped(folder, function, *arguments, cap="RLIMIT_AS"):
    """The value or the InputError of a call in a child with little memory to spare, and its CPU seconds."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        return pool.submit(_capped, cap, folder, function, arguments).result()


def many(count):
    return np.broadcast_to(1.0, count)  # takes no memory


def market(count):
    return {"type": "black-scholes", "spots": many(count), "vols": 0.2, "correlation": 0.3}


def on_grid(model, **grid):
    sg.run_job(job(model, payoff=GEOMETRIC, method={"type": "grid", "level": 1} | grid))


def basket_on_grid(**grid):
    sg.run_job(job(market(100) | {"vols": np.linspace(0.1, 0.4, 100)}, method={"type": "grid"} | grid))


def blank(megabytes):
    with open("blank", "wb") as file:
        file.truncate(megabytes * 2**20)
    return "blank"


def written(text, name):
    Path(name).write_text(text)
    return name


def nested(depth):
    return read_document(Path(written("[" * depth + "]" * depth, "job.json")))


def history(text):
    sg.BlackScholes.from_history(written(text, "prices.csv"))


def with_unlike_curves(count):
    vols = [sg.Curve([0.5, 1.0], [0.2, later]) for later in np.linspace(0.2, 0.4, count)]
    sg.price(sg.BlackScholes(1, vols, 0.3, 0.05), sg.Bermudan(sg.Basket(1, "put"), [0.5, 1.0]))


PAST = {
    "Assets under Black-Scholes": lambda n: load_job(job(market(n))),
    "Assets for second-order Greeks of a payoff function, with early exercise or under aggregation": lambda n: (
        sg.run_job(job(market(n), payoff=lambda spots: spots.mean(axis=1)), greeks=["gamma"])
    ),
    "Assets on the classic space": lambda n: on_grid(market(n), classic=True),
    "Assets on the classic space with the three-point wavelets": lambda n: on_grid(
        market(n), classic=True, wavelets="three-point"
    ),
    "Assets of a best-of or worst-of payoff": lambda n: sg.run_job(
        job(market(n), payoff=GEOMETRIC | {"type": "best-of"})
    ),
    "Assets of an American best-of or worst-of": lambda n: sg.run_job(
        job(market(n) | {"rate": 0.05}, "american", GEOMETRIC | {"type": "worst-of", "kind": "put"})
    ),
    "Trades in a file": lambda n: trades._portfolio(Path(), [("", {})] * n, None),
    "Points of a note's `final`": lambda n: sg.Note("basket", 100, 1.0, final=[[k / n, 1.0] for k in range(n)]),
    "Trading days of a payment's lag": lambda n: sg.Note("basket", 100, "2030-01-15", paid=f"{n}D"),
    "Dates of a note with both `memory` and an issuer's call": lambda n: sg.price(
        sg.BlackScholes(1, vols=0.2),
        sg.Autocallable(
            sg.Vanilla(1, "put", initial=1), np.arange(1, n + 1) / n, coupon_barrier=0.8, memory=True, issuer_call=True
        ),
    ),
    "Assets of a barrier option on a basket, under Black-Scholes": lambda n: sg.run_job(
        job(market(n) | {"spots": 100 * many(n)}, "barrier")
    ),
    "Assets under stochastic volatility": lambda n: load_job(
        job(MARKETS["multi-volatility"] | {"assets": [MARKETS["heston"]] * n})
    ),
    "Assets under the Gaussian copula": lambda n: sg.GaussianCopula(many(n), SMILE, 0.3),
    "Assets for gamma or correlation under the copula": lambda n: sg.price(
        sg.GaussianCopula(many(n), SMILE, 0.3), sg.European(sg.Basket(1, "put"), 1.0), greeks=["gamma"]
    ),
    "Assets under local volatility": lambda n: sg.LocalVolatility(many(n), SMILE, 0.3),
    "Quotes of one asset in a file, before any are left out": lambda n: sg.Smile.from_quotes(
        {"maturity": ["1Y"] * n, "strike": many(n), "vol": [0.2] * n}, spot=100.0
    ),
    "Quotes of one smile": lambda n: sg.Smile(np.ones(n), many(n), np.full(n, 0.2)),
    "Quoted maturities of one smile": lambda n: sg.Smile(np.arange(1, n + 1) / n, many(n), np.full(n, 0.2)),
    "Strikes in a batch": lambda n: sg.Vanilla(many(n), "call"),
    "Dates of a Bermudan, a barrier or each part of a note, daily ones too": lambda n: sg.Bermudan(
        sg.Vanilla(1, "call"), many(n)
    ),
    "Entries of Greeks and sensitivities that need a solution of their own": lambda _: sg.run_job(
        job(market(46) | {"rate": 0.05}, "bermudan"), greeks=["correlation"]
    ),
    "Fixings of an Asian still to come, times its assets": lambda n: sg.price(
        sg.BlackScholes(1, vols=0.2), sg.Asian(sg.Vanilla(1, "call"), np.arange(1, n + 1) / n)
    ),
    "Distinct ex-dates of cash dividends up to the maturity": lambda n: sg.price(
        sg.BlackScholes(
            100,
            0.2,
            cash_dividends=[{"times": np.arange(1, n + 1) / (n + 1), "amounts": np.full(n, 1e-3)}],
            dividend_model="escrowed",
        ),
        sg.European(sg.Vanilla(100, "call"), 1.0),
    ),
    'Assets with cash dividends under `dividend_model = "spot"` in a basket': lambda n: sg.price(
        sg.BlackScholes(
            [100] * n, 0.2, 0.3, cash_dividends=[{"times": [0.5], "amounts": [1.0]}] * n, dividend_model="spot"
        ),
        sg.European(sg.Basket(100, "call"), 1.0),
    ),
    "Past fixings of an Asian": lambda n: sg.Asian(sg.Vanilla(1, "call"), [1.0], fixed=many(n)),
    "Knots of a curve, and distinct knots of all `vols` or all `dividends`": lambda n: sg.Curve(
        np.arange(1, n + 1) / n, many(n)
    ),
    "Assets of a contract with several dates, if their volatility curves differ in shape": with_unlike_curves,
    "Further maturities": lambda n: sg.run_job(job("heston", maturities=many(n))),
    "Grid level on the default Black-Scholes space": lambda n: on_grid(market(1), level=n),
    "Grid level on the classic space": lambda n: on_grid(market(1), classic=True, level=n),
    "Steps of the θ-scheme": lambda n: on_grid(market(1), scheme="theta", steps=n),
    "Steps of hp-dG": lambda n: on_grid(market(1), scheme="hp-dg", steps=n),
    "Megabytes of a job file": lambda n: load_job(blank(n)),
    "Lists and tables within one another in a job file": nested,
    "Megabytes of a file of prices, for a workbook once unpacked": lambda n: sg.BlackScholes.from_history(blank(n)),
    "Cells in a file of prices": lambda n: history("1," * n),
    "Columns in a file of prices": lambda n: history("1," * (n - 1) + "1"),
}


def past(name, amount):
    PAST[name](amount)


@pytest.mark.parametrize("name", STATED)
def test_just_past_a_stated_limit(name, tmp_path):
    error, seconds = capped(tmp_path, past, name, STATED[name] + 1)
    assert isinstance(error, sg.InputError) and seconds < 3
    assert re.search(rf"\b{STATED[name]}\b", str(error).replace(",", "")), error


def packed_workbook():
    openpyxl.Workbook().save("prices.xlsx")
    with (
        zipfile.ZipFile("prices.xlsx", "a", zipfile.ZIP_DEFLATED, compresslevel=1) as book,
        book.open("more", "w") as file,
    ):
        for _ in range(257):
            file.write(bytes(2**20))
    sg.BlackScholes.from_history("prices.xlsx")


def wide_history(count):
    rows = [f"2024-01-0{day}" + f",{day}" * count for day in (2, 3, 4)]
    history("\n".join([",".join(["Date", *(f"S{k}" for k in range(count))]), *rows]))


FAR_PAST = {
    "assets": (lambda: past("Assets under Black-Scholes", 10**10), "assets"),
    "strikes": (lambda: sg.Vanilla(range(10**10), "call"), "strike has"),
    "dates": (
        lambda: past("Dates of a Bermudan, a barrier or each part of a note, daily ones too", 10**10),
        "dates has",
    ),
    "maturities": (lambda: past("Further maturities", 10**10), "maturities has"),
    "brackets": (lambda: nested(10**6), "nested"),
    "toml brackets": (lambda: load_job(written("a = " + "[" * 10**6, "job.toml")), "nested"),
    "dotted key": (lambda: load_job(written("a." * 10**5 + "a = 1", "job.toml")), "nested"),
    "dotted table": (lambda: load_job(written("[" + "'a' . " * 10**5 + "a]", "job.toml")), "nested"),
    "endless job": (lambda: load_job("/dev/zero"), "larger than"),
    "job within the limit": (lambda: load_job(blank(200)), "memory"),
    "history within the limit": (lambda: sg.BlackScholes.from_history(blank(200)), "memory"),
    "packed workbook": (packed_workbook, "unpacked"),
    "wide history": (lambda: wide_history(10_000), "room for 2,000"),
    "classic grid": (lambda: on_grid(market(16), classic=True, level=16), "level"),
    "classic grid of gigabytes": (lambda: on_grid(market(8), classic=True, level=9), "GB"),
    "full grid": (lambda: on_grid(market(16), classic=True, level=16, sparse=False), "level"),
    "default grid": (lambda: basket_on_grid(level=8), "level"),
    "default full grid": (lambda: basket_on_grid(level=8, sparse=False), "level"),
    **{
        f"{name} grid": (lambda name=name: on_grid(name, level=16), "level")
        for name in ("heston", "multi-volatility", "bns", "clayton-levy")
    },
    "hat functions under jumps": (lambda: on_grid("cgmy", classic=True, level=14), "level"),
}


def far_past(name):
    FAR_PAST[name][0]()


@pytest.mark.parametrize("name", FAR_PAST)
def test_far_past_a_limit(name, tmp_path):
    error, seconds = capped(tmp_path, far_past, name)
    assert isinstance(error, sg.InputError) and FAR_PAST[name][1] in str(error) and seconds < 3, (error, seconds)


def test_input_at_the_limits_is_taken(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert set(PAST) == set(STATED)
    for name in (
        "Assets under Black-Scholes",
        "Strikes in a batch",
        "Lists and tables within one another in a job file",
    ):
        past(name, STATED[name])
    assert sg.Bermudan(sg.Vanilla(1, "put"), np.arange(1, 30 * 252 + 1) / 252).maturity == 30
    daily = sg.run_job(job("heston", "european", maturities=np.arange(1, 127) / 252), rtol=1e-2)
    assert daily.converged and (np.diff(daily.by_maturity) > 0).all()


def refine_without_end():
    wide = market(12) | {"vols": np.linspace(0.9, 1.1, 12), "correlation": 0.05, "spots": 100.0}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return sg.run_job(job(wide), rtol=1e-11).converged, [str(warning.message) for warning in caught]


@pytest.mark.parametrize("cap", ["RLIMIT_AS", "RLIMIT_DATA"])
def test_free_memory_is_what_the_cap_leaves(cap, tmp_path):
    assert 0.8 * ROOM < capped(tmp_path, HOST.free_memory, cap=cap)[0] <= ROOM


@pytest.mark.parametrize(
    ("membership", "folder", "limit", "used"),
    [
        ("0::/slurm/job/step", "slurm/job", "memory.max", "anon"),
        ("4:memory:/a/b", "memory", "memory.limit_in_bytes", "total_rss"),
    ],
)
def test_free_memory_is_what_an_enclosing_control_group_leaves(membership, folder, limit, used, tmp_path, monkeypatch):
    (tmp_path / folder / "step").mkdir(parents=True)
    (tmp_path / folder / "step" / limit).write_text("max\n")
    (tmp_path / folder / limit).write_text("5000000\n")
    (tmp_path / folder / "memory.stat").write_text(f"file 3000000\n{used} 1000000\n")
    (tmp_path / "cgroup").write_text(f"7:cpu,cpuacct:/\n{membership}\n")
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "cgroup")
    monkeypatch.setattr(memory, "_MOUNT", tmp_path)
    assert HOST.free_memory() == 4_000_000


def test_refinement_stops_before_the_cap(tmp_path):
    sg.run_job(job(market(3)))  # the compiler needs more room
    (converged, [warning]), _ = capped(tmp_path, refine_without_end, cap="RLIMIT_DATA")
    assert converged is False and "memory" in warning
