"""Whatever a job, a price history or a table of quotes holds, the outcome is a result or an InputError."""

import copy
import datetime
import io
import reprlib
import warnings
import zipfile
from contextlib import suppress
from itertools import cycle

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from references.families import MARKETS, TERMS, desk_jobs, job, lognormal

import sgwave as sg
from sgwave.io.jobs import load_job

THOROUGH = settings(max_examples=120, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck))
ODD = [
    10**400,
    -0.0,
    1e-320,
    "",
    "call",
    "heston",
    "\0",
    "\ud800",
    b"1",
    1j,
    datetime.date(2024, 1, 2),
    {1, 2},
    sg.Basket,
]
ODD += [
    np.array(1.0),
    np.ones(2),
    np.ones((2, 2)),
    np.array(["a", "b"]),
    np.array([]),
    pd.Series([1.0, 2.0], ["a", "a"]),
]
LEAVES = st.none() | st.booleans() | st.integers(-3, 3) | st.floats() | st.sampled_from(ODD)
KEYS = st.sampled_from(["type", "assets", "spot", "a", "b", 0, None])
VALUES = LEAVES | st.recursive(
    LEAVES, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=3), max_leaves=5
)
METHODS = [
    {"max_dofs": 1000, "max_memory": 1e9, "surface_radius": 2},
    {"type": "aggregation", "rank": 1, "order": 2, "formula": "taylor"},
    {"type": "grid", "level": 1, "degree": 1, "classic": True, "domain": 1, "scheme": "theta", "steps": 2, "theta": 1},
    {"type": "grid", "level": 1, "sparse": False, "wavelets": "orthonormal"},
]
NAMED = lognormal(2) | {"names": ["a", "b"], "correlation": [[1, 0.5], [0.5, 1]], "dividends": {"a": 0, "b": 0.01}}
MODELS = [*MARKETS.values(), NAMED, {"type": "black-scholes", "spots": [1, 2], "covariance": [[1, 0], [0, 1]]}]
SPREAD = {"type": "basket", "kind": "call", "strike": [1, 2], "weights": [1, -1]}


def places(nest):
    for key, value in nest.items() if isinstance(nest, dict) else enumerate(nest):
        yield nest, key
        if isinstance(value, dict | list):
            yield from places(value)


def damaged(tables, data):
    """With one entry, at any depth, replaced or removed."""
    tables = copy.deepcopy(tables)
    options = list(places(tables))
    nest, key = options[data.draw(st.integers(0, len(options) - 1))]
    if data.draw(st.integers(0, 9)):
        nest[key] = data.draw(VALUES)
    else:
        del nest[key]
    return tables


@THOROUGH
@given(st.sampled_from(MODELS), st.sampled_from(list(TERMS)), st.sampled_from(METHODS), st.data())
def test_any_entry_of_any_job(model, contract, method, data):
    with suppress(sg.InputError):
        arguments = load_job(damaged(job(model, contract, SPREAD, method=method, version=1), data))
        assert (arguments["model"].spots > 0).all() and 0 <= arguments["contract"].maturity <= 100


@pytest.mark.parametrize("value", [None, True, np.nan, [], [[]], {}, {"a": []}, *ODD], ids=reprlib.repr)
def test_an_odd_value_in_each_place(value):
    for model, contract, method in zip(MODELS[1::2], cycle(TERMS), cycle(METHODS)):
        tables = copy.deepcopy(job(model, contract, SPREAD, method=method, version=1))
        for nest, key in list(places(tables)):
            nest[key], before = value, nest[key]
            with suppress(sg.InputError):
                assert (load_job(tables)["model"].spots > 0).all()
            nest[key] = before


@THOROUGH
@given(st.data())
def test_any_entry_that_is_checked_when_pricing(data):
    options = {"greeks": ["delta"], "sensitivities": ["rate"], "maturities": [0.25]}
    options["method"] = {"rtol": 1e-2, "atol": 1e-3, "backend": "cpu"}
    with suppress(sg.InputError), warnings.catch_warnings():
        warnings.simplefilter("ignore", sg.AccuracyWarning)
        assert sg.run_job(job("black-scholes") | damaged(options, data)).price > 0


@settings(THOROUGH, max_examples=400)
@given(st.sampled_from(list(desk_jobs().values())), st.data())
def test_any_entry_of_a_desk_job(tables, data):
    with suppress(sg.InputError), warnings.catch_warnings():
        warnings.simplefilter("ignore", sg.AccuracyWarning)
        assert np.isfinite(
            sg.run_job(damaged(tables, data), method=sg.Adaptive(max_dofs=20_000), rtol=0.03).price
        ).all()


CELLS = LEAVES.filter(np.isscalar) | st.sampled_from(
    [None, "3M", "0Y", "9" * 400 + "Y", "5%", "%", "ATM", "2027-06-15"]
)
CURVE = [["tenor", "rate"], ["3M", "4.5%"], ["1Y", "4.1%"], ["2Y", "3.9%"]]
LONG = [["maturity", "strike", "vol"], *([t, k, 0.45 - k / 400] for t in (0.5, 1.5) for k in (90, 100, 110))]
GRID = [["", "90%", "100%", "110%"], ["3M", 25.1, 21.0, 18.4], ["1Y", 24.2, 21.8, 20.0]]


def with_odd_cell(rows, data, folder):
    """As a DataFrame, or as the path of a file."""
    rows = copy.deepcopy(rows)
    rows[data.draw(st.integers(0, len(rows) - 1))][data.draw(st.integers(0, len(rows[0]) - 1))] = data.draw(CELLS)
    if data.draw(st.booleans()):
        return pd.DataFrame(rows[1:], columns=pd.Index(rows[0], object), dtype=object)
    (folder / "table.csv").write_text("\n".join(",".join(map(str, row)) for row in rows), errors="surrogatepass")
    return folder / "table.csv"


@settings(THOROUGH, max_examples=400)
@given(st.data())
def test_any_cell_of_a_curve(tmp_path, data):
    with suppress(sg.InputError), warnings.catch_warnings():
        warnings.simplefilter("ignore", sg.HistoryWarning)
        assert np.isfinite(sg.Curve.read(with_odd_cell(CURVE, data, tmp_path)).values).all()


@settings(THOROUGH, max_examples=400)
@given(st.sampled_from([LONG, GRID]), st.data())
def test_any_cell_of_a_smile(tmp_path, rows, data):
    with suppress(sg.InputError), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # an odd quote may be skipped, or spoil the fit
        smile = sg.Smile.from_quotes(with_odd_cell(rows, data, tmp_path), spot=100, today="2027-03-15")
        assert np.isfinite(smile.misfit)


ROWS = [["Date", "A", "B"], *([datetime.datetime(2024, 1, day), 10.0 + day, 20.0 - day / 2] for day in (2, 3, 4, 5))]


def estimate(history, **options):
    with suppress(sg.InputError), warnings.catch_warnings():
        warnings.simplefilter("ignore", sg.HistoryWarning)
        model = sg.BlackScholes.from_history(history, **options)
        assert (model.spots > 0).all() and np.isfinite(model.covariance).all()


@THOROUGH
@given(st.data(), st.booleans())
def test_any_cell_or_option_of_a_frame(data, indexed):
    options = {"window": 2, "periods_per_year": 252, "tickers": ["B", "A"], "spots": [1, 2], "date_order": "dmy"}
    cell = data.draw(st.booleans())
    rows = copy.deepcopy(ROWS)
    if cell:
        rows[data.draw(st.integers(0, 4))][data.draw(st.integers(0, 2))] = data.draw(
            LEAVES.filter(np.isscalar) | st.none()
        )
    frame = pd.DataFrame(rows[1:], columns=pd.Index(rows[0], object), dtype=object)
    if indexed:
        frame = frame.iloc[:, 1:].set_axis(pd.Index(frame.iloc[:, 0], object))
    estimate(frame, **({} if cell else damaged(options, data)))


def workbook_parts():
    book = openpyxl.Workbook()
    for row in ROWS:
        book.active.append(row)
    book.save(content := io.BytesIO())
    with zipfile.ZipFile(content) as archive:
        return {name: archive.read(name) for name in archive.namelist() if "theme" not in name}


PARTS = workbook_parts()
SCRAPS = st.sampled_from([b"", b"<", b'"', b"9" * 9, b"-1", b"nan", b"ZZZ", b"e", b"\xff", b"<row/>", b"</c>"])


@settings(THOROUGH, max_examples=60)
@given(st.sampled_from([*PARTS, *["xl/worksheets/sheet1.xml"] * 12]), st.floats(0, 1), st.integers(0, 6), SCRAPS)
def test_any_damage_inside_a_workbook(tmp_path, name, place, length, scrap):
    start = int(place * len(PARTS[name]))
    with zipfile.ZipFile(tmp_path / "prices.xlsx", "w") as archive:
        for part, content in (PARTS | {name: PARTS[name][:start] + scrap + PARTS[name][start + length :]}).items():
            archive.writestr(part, content)
    estimate(tmp_path / "prices.xlsx")
