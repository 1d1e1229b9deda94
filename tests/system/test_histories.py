"""Every spelling of a table of prices gives the clean table's market, or a message that names the place."""

import functools
import io
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import sgwave as sg
from sgwave.readers import HistoryWarning

pytestmark = pytest.mark.filterwarnings("error::sgwave.HistoryWarning")

read = sg.BlackScholes.from_history


def clean(rows=40, frequency="B"):
    walk = np.cumsum(np.random.default_rng(5).normal(0, 0.012, (rows, 3)), axis=0)
    dates = pd.date_range("2023-12-04", periods=rows, freq=frequency, name="Date")
    return pd.DataFrame(([1520.0, 48.0, 995.0] * np.exp(walk)).round(2), dates, ["NA", "LOW", "7203"])


CLEAN = clean()


def assert_is(model, table=CLEAN, periods=252):
    assert model.names == tuple(table.columns)
    np.testing.assert_allclose(model.spots, table.iloc[-1], rtol=1e-14)
    np.testing.assert_allclose(model.covariance, periods * np.log(table).diff().cov(), rtol=1e-9)


def bars(name):
    adjusted = CLEAN[name]
    close = (adjusted * np.linspace(1.05, 1.0, len(adjusted))).round(2)
    fields = {"Open": close + 0.5, "High": close + 1, "Low": close - 1, "Close": close, "Adj Close": adjusted}
    return pd.DataFrame(fields).assign(Volume=0)


def stacked(fields_first):
    table = pd.concat({name: bars(name) for name in CLEAN}, axis=1, names=["Ticker", "Price"])
    return table.swaplevel(axis=1)[list(bars("NA"))] if fields_first else table


def long():
    return CLEAN.reset_index().melt("Date", var_name="symbol", value_name="price")[["symbol", "Date", "price"]]


def spelt(form, **options):
    return CLEAN.map(form).to_csv(**options)


def german(value):
    return f"{value:,.2f}".translate(str.maketrans(",.", ".,"))


def workbook(table, **options):
    content = io.BytesIO()
    table.to_excel(content, **options)
    return content.getvalue()


def saved(folder, content, name="prices.csv"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def changed(row, column, text):
    lines = [line.split(",") for line in CLEAN.to_csv().splitlines()]
    lines[row - 1][column] = text
    return "\n".join(map(",".join, lines))


DATE_FORMATS = (
    *("%m/%d/%Y", "%d/%m/%Y", "%d.%m.%Y", "%d/%m/%y", "%m/%d/%y", "%y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d-%b-%y"),
    *("%b %d, %Y", "%A, %d %B %Y", "%Y-%m-%d 00:00:00-05:00", "%Y-%m-%dT16:00:00Z", "%m/%d/%Y 4:00 PM", "%Y年%m月%d日"),
)
SPELLINGS = {
    "clean": lambda: CLEAN.to_csv(),
    "newest first": lambda: CLEAN[::-1].to_csv(),
    "byte-order mark": lambda: CLEAN.to_csv(lineterminator="\r\n").encode("utf-8-sig"),
    "unicode text": lambda: CLEAN.to_csv(sep="\t").encode("utf-16"),
    "decimal commas": lambda: CLEAN.to_csv(sep=";", decimal=","),
    "german": lambda: spelt(german, sep=";", date_format="%d.%m.%Y"),
    "german with commas": lambda: spelt(german),
    "french": lambda: spelt(lambda value: german(value).replace(".", "\u202f") + "\u00a0€", sep=";"),
    "swiss": lambda: spelt(lambda value: f"{value:,.2f}".replace(",", "'"), sep=";"),
    "dollars": lambda: spelt("${:,.2f}".format),
    "title": lambda: "Closing prices, in dollars\nExported,2024-02-01\n\n" + CLEAN.to_csv(),
    "declared separator": lambda: "sep=;\n" + CLEAN.to_csv(sep=";"),
    "empty rows": lambda: CLEAN.to_csv().replace("\n", "\n,,,\n \n"),
    "trailing separators": lambda: CLEAN.to_csv().replace("\n", ",\n"),
    "row numbers": lambda: CLEAN.reset_index().to_csv(),
    "dates last": lambda: CLEAN.assign(Date=CLEAN.index).to_csv(index=False),
    "dates without a name": lambda: CLEAN.rename_axis(None).to_csv(),
    "spreadsheet days": lambda: CLEAN.set_axis((CLEAN.index - pd.Timestamp("1899-12-30")).days).to_csv(),
    "unix seconds": lambda: CLEAN.set_axis(CLEAN.index.as_unit("s").astype("int64")).to_csv(),
    "long": lambda: long().to_csv(index=False),
    "long by date": lambda: long().sort_values("Date", kind="stable").to_csv(index=False),
    "long with bars": lambda: pd.concat({name: bars(name) for name in CLEAN}, names=["Ticker"]).to_csv(),
    "yfinance by field": lambda: stacked(True).to_csv(),
    "yfinance by ticker": lambda: stacked(False).to_csv(),
    "yfinance in a workbook": lambda: workbook(stacked(False)),
    "joined names": lambda: stacked(True).set_axis(stacked(True).columns.map("_".join), axis=1).to_csv(),
    "workbook": lambda: workbook(CLEAN, startrow=2, startcol=1),
    **{form: lambda form=form: CLEAN.to_csv(date_format=form) for form in DATE_FORMATS},
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spellings_give_the_clean_result(tmp_path, spelling):
    assert_is(read(saved(tmp_path, SPELLINGS[spelling]())))


def test_frames():
    for frame in (CLEAN, CLEAN.reset_index(), CLEAN.tz_localize("Asia/Tokyo"), long(), stacked(True), stacked(False)):
        assert_is(read(frame))
    assert_is(read(long().set_index(["Date", "symbol"])))
    assert_is(read({name: bars(name) for name in CLEAN}))
    assert_is(read(CLEAN["LOW"]), CLEAN[["LOW"]])


def test_tickers_that_read_like_fields():
    table = CLEAN.set_axis(["PRC", "OPEN", "DAY"], axis=1)
    assert_is(read(table), table)


def test_one_file_a_ticker(tmp_path):
    investing = pd.DataFrame({"Price": CLEAN["LOW"], "Open": 47.0, "Vol.": "3.2M", "Change %": "-0.9%"})[::-1]
    stooq = pd.DataFrame(
        {"<TICKER>": "7203", "<PER>": "D", "<DATE>": CLEAN.index, "<TIME>": 0, "<CLOSE>": CLEAN["7203"]}
    )
    paths = [
        saved(tmp_path, bars("NA").to_csv(), "NA.csv"),
        saved(tmp_path, investing.to_csv(date_format="%m/%d/%Y", quoting=1), "LOW Historical Data.csv"),
        saved(tmp_path, stooq.to_csv(index=False, date_format="%Y%m%d"), "toyota.txt"),
    ]
    assert_is(read(paths))
    with pytest.raises(sg.InputError, match="'NA' is also in"):
        read([paths[0], paths[0]])


def test_one_sheet_a_ticker(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"About": ["prices"]}).to_excel(book, sheet_name="Notes")
        for name in CLEAN:
            bars(name).to_excel(book, sheet_name=name)
    with pytest.warns(HistoryWarning, match="'Notes': skipped"):
        assert_is(read(tmp_path / "book.xlsx"))


def test_options():
    assert_is(read(CLEAN, window=10), CLEAN[-11:])
    assert_is(read(CLEAN, tickers=["7203", "NA"], periods_per_year=260), CLEAN[["7203", "NA"]], 260)
    assert_is(read(clean(40, "ME"), periods_per_year=12), clean(40, "ME"), 12)
    model = read(CLEAN, 0.03, {"LOW": 0.02, "NA": 0, "7203": 0.01}, spots={"7203": 3, "NA": 1, "LOW": 2})
    assert (model.rate, model.spots.tolist(), model.dividends.tolist()) == (0.03, [1, 2, 3], [0, 0.02, 0.01])


def test_common_dates_and_what_was_dropped():
    tables = {"NA": CLEAN["NA"].drop(CLEAN.index[7]), "LOW": CLEAN["LOW"][:-1], "7203": CLEAN["7203"]}
    with pytest.warns(HistoryWarning, match=r"dropped 2 of 40 dates \(2023-12-13, 2024-01-26\).* NA, LOW .*2024-01-25"):
        assert_is(read(list(tables.values())), CLEAN.drop(CLEAN.index[[7, -1]]))
    assert_is(read([tables["NA"], CLEAN[["LOW", "7203"]]], window=20), CLEAN[-21:])  # nothing is dropped in the window


@pytest.mark.parametrize(
    ("content", "table", "message"),
    [
        (changed(5, 2, "null"), CLEAN.drop(CLEAN.index[3]), "2023-12-07.*LOW"),
        (CLEAN.to_csv() + "Total,1.5,2.5,3.5\n", CLEAN, "skipped rows without a date: 42"),
        (CLEAN.assign(Remark="fine").to_csv(), CLEAN, "columns of text: Remark"),
        (long().to_csv(index=False).replace("\n", "\n,,USD\n", 1), CLEAN, "skipped row 2"),
        (CLEAN.sample(frac=1, random_state=1).to_csv(), CLEAN, "out of order"),
        (clean(40, "D").to_csv(), clean(40, "D"), "365 a year"),
        (
            clean(200).drop(clean(200).index[50:62]).to_csv(),
            clean(200).drop(clean(200).index[50:62]),
            "row 52: the 19 days",
        ),
        (changed(41, 2, "24.0"), CLEAN.replace(CLEAN.iloc[-1, 1], 24.0), "row 41: LOW moves from .* split"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) and "\n" not in value else "",
)
def test_doubts_are_told(tmp_path, content, table, message):
    with pytest.warns(HistoryWarning, match=message):
        assert_is(read(saved(tmp_path, content)), table)


REFUSED = {
    "row 2: the date order is ambiguous.*date_order": CLEAN[:6].to_csv(date_format="%d/%m/%Y"),
    "row 9: '13/12/2023' .* but row 3 has": CLEAN.to_csv(date_format="%d/%m/%Y").replace("05/12/2023", "12/25/2023"),
    "row 6: the price of LOW is 0; it must be positive": changed(6, 2, "0"),
    "row 6: the price of NA is -3.5; it must be positive": changed(6, 1, "-3.5"),
    "row 7: duplicate date: 2023-12-05 is also in row 3": changed(7, 0, "2023-12-05"),
    r"row \d+: the data looks monthly.*set it to 12": clean(40, "ME").to_csv(),
    "row 3: the data looks weekly": clean(40, "W").to_csv(),
    "row 2: '2023-02-30' is not a date": changed(2, 0, "2023-02-30"),
    "row 2: '' is not a date": changed(2, 0, ""),
    "row 41: '' is not a date": changed(41, 0, ""),
    "row 8: .*'4B.2', which is not a number": changed(8, 2, "4B.2"),
    "row 8: .*'48,2', which is not a number with the file's decimal mark": changed(8, 2, '"48,2"'),
    "row 8: it has 5 cells": changed(8, 1, "1,520.00"),
    "row 41: it has 3 cells": CLEAN.to_csv()[:-10],
    "row 43: it has 17 cells": stacked(False).to_csv()[:-12],
    "row 8: a quotation mark": changed(8, 1, '"1520'),
    "row 1: the header is missing": CLEAN.to_csv(header=False),
    "row 1: two columns are named 'NA'": changed(1, 2, "NA"),
    "row 2: '1,5.*' is ambiguous.*set decimal": CLEAN[["NA"]].map("{:,.0f}".format).to_csv(sep=";"),
    "row 1: there are no closing prices": bars("NA")[["Open", "High", "Low"]].to_csv(),
    "row 1: columns 1 and 5 hold different dates": CLEAN.assign(when=CLEAN.index.shift(1)).to_csv(),
    "row 1: .* open, high, low and close": CLEAN[["NA"]]
    .assign(b=CLEAN.NA + 9, c=CLEAN.NA - 9, d=CLEAN.NA + np.resize([3, -3], 40))
    .to_csv(),
    "row 2: 'LOW' has 0 of the 3 prices": CLEAN.assign(LOW=np.nan).to_csv(),
    "the table is empty": "",
    "not a readable .xlsx": b"PK\x03\x04 cut off",
    "line 1: not valid utf-8": changed(1, 1, "Société").encode("cp1252"),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals_name_the_file_the_row_and_the_cause(tmp_path, message):
    with pytest.raises(sg.InputError, match=r"prices\.csv[,:] " + message):
        read(saved(tmp_path, REFUSED[message]))


def test_options_settle_what_is_ambiguous(tmp_path):
    assert_is(read(saved(tmp_path, CLEAN[:6].to_csv(date_format="%d/%m/%Y")), date_order="dmy"), CLEAN[:6])
    path = saved(tmp_path, CLEAN[["NA"]].map("{:,.0f}".format).to_csv(sep=";"))
    assert_is(read(path, decimal="."), CLEAN[["NA"]].round())
    assert_is(read(path, decimal=","), CLEAN[["NA"]].round() / 1000)


@pytest.mark.parametrize(
    ("history", "options", "message"),
    [
        (CLEAN, {"window": 40}, "window is 40, but the history has only 39"),
        (CLEAN, {"window": 1}, "window"),
        (CLEAN, {"periods_per_year": 0}, "periods_per_year"),
        (CLEAN, {"tickers": ["low"]}, "did you mean 'LOW'"),
        (CLEAN, {"date_order": "dym"}, "date_order"),
        (CLEAN, {"spots": [1, 2]}, "spots"),
        ([CLEAN["NA"][:10], CLEAN["LOW"][20:]], {}, "share 0 dates"),
        (CLEAN.reset_index(drop=True), {}, "no rows with dates"),
        (CLEAN.to_numpy(), {}, "history is"),
        ([], {}, "at least one"),
        ("no such file.csv", {}, "cannot be read"),
    ],
)
def test_bad_arguments(history, options, message):
    with pytest.raises(sg.InputError, match=message):
        read(history, **options)


@functools.cache
def content_of(spelling):
    content = SPELLINGS[spelling]()
    return content if isinstance(content, bytes) else content.encode()


SCRAPS = [
    *'",;\t\n.-/: #0',
    "",
    "nan",
    "1e999",
    "Date",
    "Close",
    "Ticker",
    "2024-01-02",
    "13/13/13",
    "\0",
    "²",
    "9" * 30,
]
EDITS = st.lists(
    st.tuples(st.floats(0, 1), st.integers(0, 30), st.sampled_from(SCRAPS) | st.text(max_size=3)), max_size=5
)


@settings(max_examples=150, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck))
@given(st.sampled_from(list(SPELLINGS)), EDITS)
def test_any_damage_gives_a_market_or_an_input_error(tmp_path, spelling, edits):
    content = content_of(spelling)
    for place, length, scrap in edits:
        start = int(place**3 * len(content))  # mostly near the header
        content = content[:start] + scrap.encode() + content[start + length :]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", HistoryWarning)
        try:
            model = read(saved(tmp_path, content))
        except sg.InputError as error:
            assert "prices.csv" in str(error) or "history" in str(error)
        else:
            assert (model.spots > 0).all() and np.isfinite(model.covariance).all()
