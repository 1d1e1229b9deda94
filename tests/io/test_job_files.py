"""Reading jobs."""

import copy
import json
import warnings

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from references.jobs import basket_job, saved

import sgwave as sg
from sgwave.io.jobs import load_job

TOML = """# Société Générale and a peer
greeks = ["delta"]

[model]
type = "black-scholes"
spots = [100, 96.5]
vols = [0.3, 0.2]
correlation = 0.5

[payoff]
type = "basket"
kind = "put"
strike = 99

[contract]
type = "european"
maturity = 0.5

[method]
rtol = 1e-3
"""
PRICES = "Date,B,A\n2024-01-02,10,20\n2024-01-03,11,19\n2024-01-04,10.5,21\n2024-01-05,10,22\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize(("name", "ending"), [("job.toml", "\r\n"), ("JOB.TOML", "\r"), ("job.toml.txt", "\n")])
def test_files_as_editors_save_them(tmp_path, encoding, name, ending):
    (tmp_path / name).write_bytes(TOML.replace("\n", ending).encode(encoding))
    job = load_job(tmp_path / name)
    assert job["model"].spots.tolist() == [100, 96.5]
    assert (job["contract"].payoff.strike, job["contract"].maturity, job["rtol"]) == (99, 0.5, 1e-3)


def test_a_job_is_the_same_call_of_price(tmp_path):
    (tmp_path / "job.toml").write_text(TOML, encoding="utf-8")
    model, put = sg.BlackScholes([100, 96.5], [0.3, 0.2], 0.5), sg.European(sg.Basket(99, "put"), 0.5)
    direct, from_job = sg.price(model, put, rtol=1e-3, greeks=["delta"]), sg.run_job(tmp_path / "job.toml")
    assert (from_job.price, *from_job.greeks["delta"]) == (direct.price, *direct.greeks["delta"])


@pytest.mark.parametrize("history", ["data/prices.csv", "data\\prices.csv", ["data/prices.csv"]])
def test_history_is_relative_to_the_job_and_weights_go_by_ticker(tmp_path, history):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "prices.csv").write_text(PRICES)
    job = basket_job(model={"type": "black-scholes", "history": history, "window": 2, "periods_per_year": 250})
    job["payoff"] |= {"weights": {"A": 1, "B": 0}, "strike": 22}
    vol = np.sqrt(250) * np.std(np.diff(np.log([19, 21, 22])), ddof=1)
    alone = sg.price(sg.BlackScholes(22, vol), sg.European(sg.Vanilla(22, "call"), 1.0))
    assert sg.run_job(saved(tmp_path, job)).price == pytest.approx(alone.price, rel=2e-4)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("vols", "vol", "unknown key 'vol' .did you mean 'vols'"),
        ("vols = [0.3, 0.2]", "histroy = 'a.csv'", "did you mean 'history'"),
        ("correlation = 0.5", "history = 'a.csv'", "model.vols is given beside history"),
        ("correlation = 0.5", "window = 20", "model.window is given without history"),
        ("vols = [0.3, 0.2]\ncorrelation = 0.5", "history = 'a.csv'", r"a\.csv: cannot be read"),
        ("vols = [0.3, 0.2]\ncorrelation = 0.5", r'history = "data\new.csv"', "write / for each backslash"),
        ("correlation = 0.5", r'history = "C:\data\a.csv"', "line 8.*write / for each backslash"),
        ("strike = 99", "strike = 99,5", "line 13.*'strike = 99,5'"),
        ("strike = 99", "strike =\xa099", r"\\xa0"),
        ("strike = 99", "", "payoff.strike is missing"),
        ('"basket"', '"Basket"', "did you mean 'basket'"),
        ("greeks", "version = 2\ngreeks", "version is 2"),
        (TOML, " \n", "the file is empty"),
    ],
    ids=lambda text: text[:16],
)
def test_faults_are_named(tmp_path, old, new, message):
    (tmp_path / "job.toml").write_text(TOML.replace(old, new), encoding="utf-8")
    with pytest.raises(sg.InputError, match=r"job\.toml: .*" + message):
        load_job(tmp_path / "job.toml")


def test_a_repeated_json_key_is_refused(tmp_path):
    (tmp_path / "job.json").write_text(json.dumps(basket_job()).replace('"rate"', '"rate": 0, "rate"'))
    with pytest.raises(sg.InputError, match="'rate' appears twice"):
        load_job(tmp_path / "job.json")


QUICK = settings(max_examples=150, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck))
SCRAPS = st.sampled_from([*"[]{}\"',=\n\\#.-", "", "nan", "1e999", "true", "[[", "\0", "2024-01-01", "9" * 5000])


def loads_or_refuses(job):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        try:
            arguments = load_job(job)
        except sg.InputError as error:
            assert str(error)
        else:
            assert np.isfinite(arguments["model"].spots).all()


@QUICK
@given(
    st.booleans(),
    st.lists(st.tuples(st.floats(0, 1), st.integers(0, 8), SCRAPS.map(str.encode) | st.binary(max_size=2))),
)
def test_any_damage_to_a_file_gives_a_job_or_an_input_error(tmp_path, is_json, edits):
    content = (json.dumps(basket_job()) if is_json else TOML).encode()
    for place, length, scrap in edits[:3]:
        start = int(place * len(content))
        content = content[:start] + scrap + content[start + length :]
    (tmp_path / "job").write_bytes(content)
    loads_or_refuses(tmp_path / "job")


LEAVES = st.none() | st.booleans() | st.integers() | st.floats() | st.sampled_from(["", "AAA", "grid", "\0", "~x"])
VALUES = st.recursive(
    LEAVES, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(LEAVES, inner, max_size=3), max_leaves=6
)
KEYS = {
    "model": "type spots vols correlation covariance rate dividends names history window tickers date_order decimal"
    " price_column",
    "payoff": "type kind strike weights",
    "contract": "type maturity",
    "method": "type level max_dofs",
}
PLACES = st.sampled_from([(table, key) for table, keys in KEYS.items() for key in [None, *keys.split()]])


@QUICK
@given(st.booleans(), PLACES, VALUES)
def test_any_value_gives_a_job_or_an_input_error(tmp_path, from_history, place, value):
    job, (table, key) = copy.deepcopy(basket_job(method={})), place
    if from_history:
        (tmp_path / "prices.csv").write_text(PRICES)
        job["model"] = {"type": "black-scholes", "history": tmp_path / "prices.csv"}
    job[table] = value if key is None else job[table] | {key: value}
    loads_or_refuses(job)
