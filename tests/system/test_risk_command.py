"""`sgwave risk`: its files of trades, stored as version 1 wrote them, and its reports."""

import json
import re
import shutil
import tomllib
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from references.jobs import sgwave

import sgwave as sg
from sgwave.io.reports import Report, formats
from sgwave.io.trades import read_trades

SAMPLES = Path(__file__).with_name("trades-version-1")
MARKET = sg.Market.read(SAMPLES / "market.toml")
QUARTERS = ["2027-03-01", "2027-06-01", "2027-09-01", "2027-12-01"]
TRADES = {
    "phoenix": sg.Trade(
        sg.Note(
            "worst-of",
            {"ACME": 90.5, "GLOBEX": 50.0},
            QUARTERS[-1],
            paid="2D",
            missed_coupons=1,
            coupons=sg.Coupons(QUARTERS, 0.025, barrier=0.7, memory=True, paid="2D"),
            calls=sg.Calls(QUARTERS[1:], level=1.0, paid="2D"),
            knock_in=sg.KnockIn(0.6),
        ),
        -1e6,
    ),
    "007": sg.Trade(
        sg.Autocallable(sg.Vanilla(0.9, "put", initial={"GLOBEX": 55.25}), "2027-07-20", coupon=0.04), 25e4
    ),
    "hedge": sg.Trade(sg.European(sg.Vanilla(60.0, "put"), "2027-12-01"), 4000, assets=["ACME"]),
}


@pytest.fixture(scope="module")
def expected():
    return sg.Portfolio(TRADES).risk(MARKET, measures=["delta", "gamma", "vega"], rtol=1e-3)


@pytest.fixture
def desk(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(SAMPLES, tmp_path / "desk"))


def run(trades, *options):
    return sgwave("risk", "market.toml", trades, "--rtol", "1e-3", "--measures", "delta,gamma,vega", *options)


def rewrite(name, old, new):
    text = Path(name).read_text()
    assert old in text
    Path(name).write_text(text.replace(old, new))


def test_each_format_holds_the_portfolios_risk(desk, expected):
    status, output, _ = run("trades.toml", "-o", "risk.csv", "-o", "risk.parquet", "-o", "risk.xlsx")
    total = expected.query("measure == 'value'")["value"].sum()
    assert status == 0 and f"{total:,.0f}" in output
    as_text = {"dtype": {"trade": str}}
    for table in (
        pd.read_csv("risk.csv", **as_text),
        pd.read_parquet("risk.parquet"),
        pd.read_excel("risk.xlsx", **as_text),
    ):
        assert list(table) == [*expected, "problem"] and list(table["trade"]) == list(expected["trade"])
        assert table["value"].to_numpy() == pytest.approx(expected["value"].to_numpy(), rel=1e-9)
        assert table["converged"].all() and table["problem"].isna().all()


def test_json_a_sheet_and_a_workbook_hold_the_same_trades(desk, expected):
    trades = [{"id": key} | table for key, table in tomllib.loads(Path("trades.toml").read_text())["trades"].items()]
    Path("trades.json").write_text(json.dumps({"version": 1, "trades": trades}, default=str))
    pd.read_csv("notes.csv", dtype={"id": str}, parse_dates=["start", "maturity"]).to_excel("notes.xlsx", startrow=2)
    german = Path("notes.csv").read_text().replace(",", ";").replace(".", ",")
    Path("german.csv").write_text(re.sub(r"(\d{4})-(\d\d)-(\d\d)", r"\3.\2.\1", german))
    values = expected.query("measure == 'value'").set_index("trade")["value"]
    for name in ("trades.json", "notes.csv", "notes.xlsx", "german.csv"):
        found = read_trades(Path(name), MARKET.today).risk(MARKET, measures=[], rtol=1e-3)
        assert found["value"].to_numpy() == pytest.approx(values[found["trade"]].to_numpy(), rel=1e-3)
        assert len(found) == (3 if name == "trades.json" else 2)


def test_the_totals_the_ladder_and_the_near_levels(expected):
    tight = {"rtol": 1e-5}  # a difference over 1% multiplies the error of a scenario
    report = Report(sg.Portfolio(TRADES), MARKET, expected, tight, [-0.01, 0.01], [0.0])
    down, up = (total.value for total in report.ladder.values())
    assert report.totals[None, "delta"].value == pytest.approx((up - down) / 0.02, rel=0.02)
    assert report.totals[None, "gamma"].value == pytest.approx((up + down) / 0.01**2, rel=0.05)
    vega = expected.query("measure == 'vega' and asset == 'ACME'")
    assert report.totals["ACME", "vega"].value == pytest.approx(vega["value"].sum())
    assert report.vegas["ACME", 0.5].value == pytest.approx(vega.query("tenor == 0.5")["value"].sum())
    nearest = report.near_levels[0]
    assert (nearest.trade, nearest.what, str(nearest.observed)) == ("phoenix", "autocall", "2027-06-01")
    assert nearest.move == pytest.approx(90.5 / 84 - 1)


def test_a_failed_trade_is_a_marked_row_and_is_named_beside_its_totals(desk):
    rewrite("trades.toml", "maturity = 2027-12-01 }", "maturity = 2027-01-04 }")
    status, output, errors = run("trades.toml", "-o", "risk.xlsx")
    assert status == 3 and "hedge" in output and "before today" in errors
    book = pd.read_excel("risk.xlsx", sheet_name=None)
    [row] = book["risk"].query("trade == 'hedge'").itertuples()
    assert np.isnan(row.value) and not row.converged and "before today" in row.problem
    marked = book["totals"]["failed or not converged"] == "hedge"
    assert list(marked) == list(book["totals"]["asset"] != "GLOBEX")


def test_ids_and_names_stay_text(desk):
    for name in ("market.toml", "trades.toml"):
        rewrite(name, "GLOBEX", '"@SUM(A1)"')
    rewrite("trades.toml", "trades.phoenix", 'trades."=1+1\\u0007"')
    assert run("trades.toml", "-o", "risk.xlsx", "-o", "risk.csv")[0] == 0
    cells = [cell for sheet in openpyxl.load_workbook("risk.xlsx") for row in sheet.rows for cell in row]
    assert {"=1+1\\x07", "@SUM(A1)", "007"} <= {cell.value for cell in cells if cell.data_type == "s"}
    assert all(cell.data_type != "f" for cell in cells)
    assert ",@" not in (text := Path("risk.csv").read_text()) and "\n=" not in text


def test_a_report_that_cannot_be_finished_leaves_the_old_file(desk, monkeypatch):
    Path("risk.xlsx").write_text("old")
    monkeypatch.setattr(formats, "_MOST_SHEET_ROWS", 5)
    status, _, errors = run("notes.csv", "-o", "risk.xlsx")
    assert status == 2 and ".parquet" in errors and Path("risk.xlsx").read_text() == "old"


def test_closes_give_the_state(desk, expected):
    rewrite("notes.csv", "yes,1,", "yes,,")
    Path("closes.csv").write_text("Date,ACME,GLOBEX\n2027-02-26,64,50\n2027-03-01,63,50\n")
    assert run("notes.csv")[0] == 3
    assert run("notes.csv", "--closes", "closes.csv", "-o", "risk.csv")[0] == 0
    assert pd.read_csv("risk.csv")["value"][0] == pytest.approx(expected["value"][0], rel=1e-9)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("trades.toml", "version = 1", "version = 2", "version"),
        ("trades.toml", "quantity = 4000", "quantaty = 4000", "did you mean 'quantity'"),
        ("trades.toml", "level = 0.6", "level = 60", "trades['phoenix']: contract: knock_in.level"),
        ("trades.toml", '["ACME"]', '["ACNE"]', "'ACNE'"),
        ("notes.csv", "007,", "phoenix,", "id 'phoenix' twice"),
        ("notes.csv", "007,", ",", "row 3: id is missing"),
        ("notes.csv", "250000", "", "row 3: quantity is missing"),
        ("notes.csv", "55.25", "", "row 3: initial 1 is missing"),
        ("notes.csv", "60%", "60", "row 2, 'phoenix': contract: knock_in.level"),
        ("notes.csv", "60%", "#N/A", "row 2: knock_in is '#N/A'"),
        ("notes.csv", "yes", "maybe", "row 2: memory"),
        ("notes.csv", "2027-07-20", "open", "row 3"),
        ("notes.csv", "knock in", "barrier", "the column 'barrier' is not known"),
        ("notes.csv", "maturity", "end", "no notes under a header"),
    ],
)
def test_a_bad_file_is_refused_with_the_place(desk, name, old, new, message):
    rewrite(name, old, new)
    status, _, errors = run(name, "-o", "risk.csv")
    assert status == 2 and message in errors and not Path("risk.csv").exists()


@pytest.mark.parametrize(
    "options", [("-o", "risk.pdf"), ("-o", "notes.csv"), ("-o", "no/risk.csv"), ("--spot-shocks", "-100,0")]
)
def test_bad_options_are_named(desk, options):
    status, _, errors = run("notes.csv", *options)
    assert status == 2 and options[0] in errors


def test_a_book_of_objects_with_progress():
    model, put, said = MARKET.model(["ACME"]), sg.European(sg.Vanilla(60.0, "put"), 1.0), []
    mixed = {"model": model, "payoff": put.payoff, "contract": {"type": "european", "maturity": 1.0}}
    first, second, bad = sg.run_book(
        [(model, put), mixed | {"method": sg.Adaptive()}, (put, model)], progress=said.append
    )
    assert [first.price, second.price] == pytest.approx([sg.price(model, put).price] * 2)
    assert isinstance(bad, sg.InputError) and said == ["1 of 3 jobs", "2 of 3 jobs", "3 of 3 jobs"]


@pytest.mark.parametrize("key", ["model", "contract", "greeks", "today", pytest.param("x" * 100_000, id="long")])
@pytest.mark.parametrize(
    "value", ["y\n" * 50_000, [["z" * 99] * 99] * 99, {"k\n" * 9999: 1, "type": "note"}], ids=["text", "list", "table"]
)
def test_a_refusal_is_a_few_lines_whatever_the_job_holds(key, value, tmp_path):
    job = {"model": {"type": "black-scholes", "spots": 1, "vols": 0.2}}
    job |= {"contract": {"type": "note", "on": "basket", "initial": 1, "maturity": 1}, key: value}
    (tmp_path / "job.json").write_text(json.dumps(job))
    with pytest.raises(sg.InputError) as refusal:
        sg.run_job(tmp_path / "job.json")
    assert len(str(refusal.value)) <= 800 and "\n" not in str(refusal.value)
