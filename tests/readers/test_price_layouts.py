"""The layouts of vendors, databases and R give the market of their closes, or a message that names the fix."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import sgwave as sg
from sgwave.cli import app
from sgwave.readers.prices import read_closes

pytestmark = pytest.mark.filterwarnings("error::sgwave.HistoryWarning")

read = sg.BlackScholes.from_history


def bars(rows=60, level=50.0, seed=1):
    """The first, highest, lowest and last price of each day of a random walk."""
    random = np.random.default_rng(seed)
    ticks = level * np.exp(random.normal(0, 0.003, rows * 25).cumsum()).reshape(rows, 25)[:, 5:]
    fields = {"open": ticks[:, 0], "high": ticks.max(axis=1), "low": ticks.min(axis=1), "close": ticks[:, -1]}
    table = pd.DataFrame(fields, pd.bdate_range("2024-03-11", periods=rows, name="date")).round(2)
    return table.assign(volume=random.integers(0, 3, rows) * 40_000)


BARS = bars()
CLOSE = BARS[["close"]].set_axis(["XYZ"], axis=1)
PAIR = pd.DataFrame({"AAA": bars(12).close, "BBB": bars(12, 20.0, 2).close})
SECURITIES = PAIR.add_suffix(" US Equity")


@pytest.fixture
def saved(tmp_path):
    def save(content, name="XYZ.csv"):
        (tmp_path / name).write_text(content, encoding="utf-8")
        return tmp_path / name

    return save


def assert_is(model, table):
    assert model.names == tuple(table.columns)
    np.testing.assert_allclose(model.spots, table.iloc[-1], rtol=1e-13)
    np.testing.assert_allclose(model.covariance, 252 * np.log(table).diff().cov(), rtol=1e-9)


def named(names, table=BARS):
    names = names.split(",")
    return table.iloc[:, : len(names)].set_axis(names, axis=1)


# One asset's bars


@pytest.mark.parametrize("rows", [4, 60])
@pytest.mark.parametrize(
    "names",
    [
        "o,h,l,c,v",
        "O,H,L,C",
        "Eröffnung,Hoch,Tief,Schluss,Volumen",
        "Apertura,Massimo,Minimo,Chiusura",
        "Abertura,Maxima,Minima,Fechamento",
        "Open,Hoog,Laag,Slot",
        "Açılış,Yüksek,Düşük,Kapanış",
        "开盘,最高,最低,收盘,成交量",
        "시가,고가,저가,종가,거래량",
        "1. open,2. high,3. low,4. close,5. volume",
        "1a. open (USD),2a. high (USD),3a. low (USD),4a. close (USD)",
        "X1..open,X2..high,X3..low,X4..close",
    ],
)
def test_bars_are_one_asset_by_their_names(saved, names, rows):
    assert_is(read(saved(named(names)[:rows].to_csv())), CLOSE[:rows])


def test_letters_in_any_order_and_in_a_long_table():
    letters = named("o,h,l,c,v")
    assert_is(read({"XYZ": letters[["v", "o", "c", "h", "l"]]}, tickers=["XYZ"]), CLOSE)
    assert_is(read(letters.assign(symbol="XYZ")), CLOSE)
    assert_is(read({"XYZ": letters.assign(c=letters.c * 3)}), CLOSE * 3)  # only the close is adjusted


def test_letters_under_tickers():
    table = pd.concat({"AAA": named("o,h,l,c", bars(12)), "BBB": named("o,h,l,c", bars(12, 20.0, 2))}, axis=1)
    assert_is(read(table), PAIR)


def test_a_row_for_each_field_is_refused():
    with pytest.raises(sg.InputError, match="open, high, low, close are fields of one asset"):
        read(BARS.drop(columns="volume").reset_index().melt("date", var_name="name"))


def test_a_numbered_adjusted_close_is_preferred():
    table = named("1. open,2. high,3. low,4. close").assign(**{"5. adjusted close": CLOSE.XYZ / 2})
    assert_is(read({"XYZ": table.assign(**{"7. dividend amount": 0.0, "8. split coefficient": 1.0})}), CLOSE / 2)


UNKNOWN = named("Nyitó,Legmagasabb,Legalacsonyabb,Záró,Forgalom")


@pytest.mark.parametrize("order", [[0, 1, 2, 3, 4], [3, 0, 1, 2], [4, 2, 1, 0, 3]])
@pytest.mark.parametrize("step", [1, -1])
def test_the_close_is_told_by_its_values(saved, order, step):
    with pytest.warns(sg.HistoryWarning, match="took 'Záró' for the close; set price_column"):
        assert_is(read(saved(UNKNOWN.iloc[::step, order].to_csv())), CLOSE)


UNCLEAR = {
    "few rows": UNKNOWN[:6],
    "few rows in capitals": UNKNOWN[:6].rename(columns=str.upper),
    "an adjusted close": UNKNOWN.assign(Korrigált=CLOSE.XYZ * 0.9),
    "two assets": pd.concat([UNKNOWN.add_prefix("A "), named("a,b,d,e", bars(level=400.0, seed=3))], axis=1),
    "many assets": pd.concat([named("a,b,d,e", bars(level=3.0**k, seed=k)).add_prefix(k) for k in range(2, 8)], axis=1),
    "no close": named("o,h,l"),
    "capitals that are no bars": named("O,H,L,C") * [1, 3, 2, 4],
    "letters that are no bars": named("c,h,l,o") * [1, 3, 2, 4],
}


@pytest.mark.parametrize("case", UNCLEAR)
def test_unclear_bars_are_refused(saved, case):
    with pytest.raises(sg.InputError, match=r"XYZ.csv, row 1: .* one asset's open, .*price_column.*tickers"):
        read(saved(UNCLEAR[case].to_csv()))


def test_a_slip_does_not_hide_bars():
    table = UNKNOWN.copy()
    table.iloc[7, 1] -= 5
    with pytest.warns(sg.HistoryWarning, match="'Záró'"):
        assert_is(read({"XYZ": table}), CLOSE)


def test_assets_that_resemble_bars_stay_assets():
    walks = pd.concat([bars(seed=seed).close for seed in range(4)], axis=1)
    ordered = walks * [3, 9, 1, 5]
    futures = pd.concat([CLOSE.XYZ + 0.3 * k for k in range(4)], axis=1)
    for table in (named("C,H,L,O", ordered), named("Ale,Beer,Cider,Gin", ordered), named("Mar,Apr,May,Jun", futures)):
        assert_is(read(table), table)


@pytest.mark.parametrize("names", ["O,H,L,C", "o,h,l,c", "Apertura,Massimo,Minimo,Chiusura"])
def test_tickers_say_that_columns_are_assets(names):
    assert_is(read(named(names), tickers=names.split(",")), named(names))


def test_price_column(saved):
    path = saved(UNKNOWN[:6].to_csv())
    assert_is(read(path, price_column="záró"), CLOSE[:6])
    assert_is(read(UNKNOWN.assign(ticker="XYZ"), price_column="Záró"), CLOSE)
    assert_is(read({"XYZ": BARS}, price_column="Open"), named("XYZ"))
    assert_is(read(pd.concat({"XYZ": BARS, "B": BARS}, axis=1), price_column="open", tickers="XYZ"), named("XYZ"))
    shown = CliRunner().invoke(app, ["spectrum", str(path), "--price-column", "Záró", "--json"])
    assert json.loads(shown.stdout)["eigenvalue"] == pytest.approx([252 * np.log(CLOSE.XYZ[:6]).diff().var()])
    with pytest.raises(sg.InputError, match="price_column is 'Last', but the columns are Nyitó"):
        read(path, price_column="Last")
    with pytest.raises(sg.InputError, match="price_column is 4"):
        read(path, price_column=4)


# Dates


def unix(table, unit, name):
    return table.set_axis(table.index.as_unit(unit).astype("int64").rename(name))


@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
@pytest.mark.parametrize("name", ["open_time", "t", "Idő", None])
def test_unix_times_under_any_name(saved, name, unit):
    assert_is(read(saved(unix(PAIR, unit, name).to_csv())), PAIR)
    assert_is(read(unix(PAIR, unit, name)), PAIR)


def test_further_unix_times_are_no_assets_and_large_volumes_no_dates():
    table = unix(PAIR, "ms", "open_time")
    assert_is(read(table.assign(close_time=table.index + 86_399_999)), PAIR)
    assert_is(read(PAIR.assign(unix=table.index)), PAIR)
    volumes = np.random.default_rng(0).integers(10**9, 2 * 10**9, len(BARS))
    with pytest.raises(sg.InputError, match="no rows with dates"):
        read(BARS.assign(volume=volumes).reset_index(drop=True))


@pytest.mark.parametrize("time", ["16:00", "4:00 PM ET", "09:31:05"])
def test_a_live_row_is_skipped(saved, time):
    header, *rows = PAIR.to_csv().splitlines()
    live = f"{time},77.5,33.5"
    for lines, row in (([header, live, *rows[::-1]], 2), ([header, *rows, live], 14)):
        with pytest.warns(sg.HistoryWarning, match=f"skipped live rows.*: {row}; .* set spots"):
            assert_is(read(saved("\n".join(lines))), PAIR)
    with pytest.raises(sg.InputError, match=r"row 5: .* is not a date"):
        read(saved("\n".join([header, *rows[:3], live, *rows[3:]])))


def test_a_date_repeated_with_the_same_price_is_one_row():
    overlapping = pd.concat([PAIR[:8], PAIR[5:]])
    assert_is(read(overlapping), PAIR)
    assert_is(read(overlapping[::-1]), PAIR)
    assert_is(read(overlapping.reset_index().melt("date", var_name="symbol")), PAIR)
    overlapping.iloc[8, 1] += 0.01
    with pytest.raises(sg.InputError, match=r"row 8: duplicate date: 2024-03-18 is also in row 5, with another .* BBB"):
        read(overlapping)


# Bloomberg


def rows_of(table):
    return table.to_csv(header=False, date_format="%m/%d/%Y")


def side_by_side(tables, gap=","):
    """The rows of tables that each start at the top, whatever their dates."""
    columns = [rows_of(table).splitlines() for table in tables]
    rows = max(map(len, columns))
    padded = [lines + [","] * (rows - len(lines)) for lines in columns]
    return "\n".join(map(f",{gap}".join, zip(*padded, strict=True)))


NAMES = "AAA US Equity,,,BBB US Equity,\n"
PAIRS = side_by_side([PAIR.AAA, PAIR.BBB])
PERIOD = "Start Date,3/11/2024,\nEnd Date,3/26/2024,\n,,\n"
BLOOMBERG = {
    "builder": f"{PERIOD},AAA US Equity,BBB US Equity\n,Last Price,Last Price\nDates,PX_LAST,PX_LAST\n{rows_of(PAIR)}",
    "builder with two fields": (
        f"{PERIOD},AAA US Equity,,BBB US Equity,\n,Currency,Last Price,Currency,Last Price\n"
        f"Dates,CRNCY,PX_LAST,CRNCY,PX_LAST\n{rows_of(PAIR.assign(c='USD')[['c', 'AAA', 'c', 'BBB']])}"
    ),
    "pairs": f"{NAMES}Date,PX_LAST,,Date,PX_LAST\n{PAIRS}",
    "pairs under dates": f"{NAMES}3/11/2024,,,3/12/2024,\nDate,PX_LAST,,Date,PX_LAST\n{PAIRS}",
    "pairs under a heading": f"Prices,,,March,\n{NAMES}Date,PX_LAST,,Dates,PX_LAST\n{PAIRS}",
    "builder with two closes": f",AAA US Equity,BBB US Equity\n,Last,Close\nDates,PX_LAST,CLOSE\n{rows_of(PAIR)}",
    "pairs without a gap": f",AAA US Equity,,BBB US Equity\nDate,PX_LAST,Date,PX_LAST\n{PAIRS.replace(',,', ',')}",
    "pairs without fields": NAMES + PAIRS,
    "pairs without titles": f"Date,AAA US Equity,,Date,BBB US Equity\n{PAIRS}",
    "pairs with labels": (
        "Security,AAA US Equity,,Security,BBB US Equity\nStart Date,3/11/2024,,Start Date,3/11/2024\n"
        f"Currency,USD,,Currency,EUR\n\nDate,PX_LAST,,Date,PX_LAST\n{PAIRS}"
    ),
}


@pytest.mark.parametrize("layout", BLOOMBERG)
def test_bloomberg(saved, tmp_path, layout):
    assert_is(read(saved(BLOOMBERG[layout])), SECURITIES)
    cells = pd.read_csv(io.StringIO(BLOOMBERG[layout]), names=range(5), dtype=str)
    cells.to_excel(tmp_path / "book.xlsx", header=False, index=False)
    assert_is(read(tmp_path / "book.xlsx"), SECURITIES)


@pytest.mark.parametrize("short", ["AAA", "BBB"])
def test_each_pair_has_its_own_dates(saved, short):
    holidays = PAIR.index[[0, 4]]
    rows = side_by_side([PAIR[name].drop(holidays) if name == short else PAIR[name] for name in PAIR])
    with pytest.warns(sg.HistoryWarning, match=f"dropped 2 of 12 dates .* {short}"):
        assert_is(read(saved(f"{NAMES}Date,PX_LAST,,Date,PX_LAST\n{rows}")), SECURITIES.drop(holidays))


def test_pairs_share_their_decimal_mark(saved):
    table = SECURITIES.assign(**{"AAA US Equity": (PAIR.AAA * 100).round()})
    rows = [f"{day:%Y-%m-%d}\t{a / 1000:.3f}\t\t{day:%Y-%m-%d}\t{b}" for day, a, b in table.itertuples()]
    rows = [",".join(row.rsplit(".", 1)) for row in rows]
    assert_is(read(saved(NAMES.replace(",", "\t") + "Date\tPX_LAST\t\tDate\tPX_LAST\n" + "\n".join(rows))), table)


@pytest.mark.parametrize("layout", ["builder", "pairs"])
def test_another_bloomberg_field_must_be_named(saved, layout):
    path = saved(BLOOMBERG[layout].replace("PX_LAST", "PX_MID").replace("Last Price", "Mid Price"))
    assert_is(read(path, price_column="PX_MID"), SECURITIES)
    with pytest.raises(sg.InputError, match="set price_column"):
        read(path)
    with pytest.raises(sg.InputError, match="no closing prices"):
        read(saved(BLOOMBERG[layout].replace("PX_LAST\n", "PX_MID\n").replace("Last Price\n", "Mid Price\n")))


def test_bloomberg_refusals(saved):
    with pytest.raises(sg.InputError, match="row 1: tables stand side by side; write each one's asset"):
        read(saved(f"Date,PX_LAST,,Date,PX_LAST\n{PAIRS}"))
    failed = BLOOMBERG["builder"].replace(rows_of(PAIR), rows_of(PAIR.assign(BBB="#N/A Invalid Security")))
    with pytest.raises(sg.InputError, match="'BBB US Equity' has 0 of the 3 prices"):
        read(saved(failed))


# Research databases


def database(identifier, date, price):
    table = PAIR.set_axis(["10001", "10002"], axis=1).rename_axis(date).reset_index()
    return table.melt(date, var_name=identifier, value_name=price)[[identifier, date, price]]


NUMBERED = PAIR.set_axis(["10001", "10002"], axis=1)
CRSP = database("PERMNO", "date", "PRC")


@pytest.mark.parametrize("by_date", [False, True])
@pytest.mark.parametrize("form", ["%Y%m%d", "%Y-%m-%d", "%d%b%Y"])
@pytest.mark.parametrize(
    "header",
    ["PERMNO,date,PRC", "gvkey,datadate,prccd", "permno,DlyCalDt,DlyPrc", "id,date,price", "sec_code,day,value"],
)
def test_long_tables_of_databases(saved, header, form, by_date):
    table = database(*header.split(","))
    table = table.sort_values(table.columns[1], kind="stable") if by_date else table
    assert_is(read(saved(table.to_csv(index=False, date_format=form))), NUMBERED)


def test_tickers_name_the_securities_unless_they_share_one():
    table = database("gvkey", "datadate", "prccd").assign(iid="01", cshtrd=0)
    assert_is(read(table.assign(tic=np.repeat(["AAA", "BBB"], 12))), PAIR)
    assert_is(read(CRSP.assign(TICKER="BRK")), NUMBERED.add_prefix("BRK."))
    assert_is(read(table.assign(gvkey=7, iid=np.repeat(["01", "02"], 12))), named("7.01,7.02", PAIR))


def test_identifiers_stored_as_floats(saved):
    assert_is(read(saved(CRSP.astype({"PERMNO": float}).to_csv(index=False))), NUMBERED)


def test_one_security_of_a_database():
    assert_is(read({"AAA": CRSP[:12].assign(VOL=np.arange(12) + 500)}), PAIR[["AAA"]])
    assert_is(read(database("id", "date", "value")[:12]), NUMBERED[["10001"]])


def test_split_factors_are_applied():
    factors = np.tile(np.repeat([3.0, 2.0], 6), 2)  # three shares for two, and two for one after the last date
    table = CRSP.assign(PRC=CRSP.PRC * factors / 2, CFACPR=factors)
    assert_is(read(table), NUMBERED)
    assert_is(read(table[::-1], tickers=list(NUMBERED)), NUMBERED)
    with pytest.raises(sg.InputError, match="row 0: the split factor of 10001"):
        read(table.assign(CFACPR=0))


def test_only_crsp_has_negative_prices():
    table = CRSP.assign(PRC=CRSP.PRC.where(CRSP.index != 3, -CRSP.PRC))
    with pytest.warns(sg.HistoryWarning, match="negative prices of 10001 .* rows 3"):
        assert_is(read(table), NUMBERED)
    with pytest.raises(sg.InputError, match="must be positive"):
        read(table.rename(columns={"PERMNO": "id"}))


@pytest.mark.parametrize("column", ["hour", "side"])
def test_other_columns_name_no_assets(column):
    with pytest.raises(sg.InputError, match=r"duplicate date.* tells the assets apart Symbol"):
        read(database(column, "date", "price"))


# R


def written_by_r(header, row):
    days = enumerate(PAIR.itertuples(), 1)
    return "\n".join([header, *(row.format(n=n * n, day=f"{day:%Y-%m-%d}", a=a, b=b) for n, (day, a, b) in days)])


R_OUTPUT = {
    "write.table": written_by_r('"Date" "AAA" "BBB"', '"{n}" {day} {a} {b}'),
    "dates as row names": written_by_r('"AAA" "BBB"', '"{day}" {a} {b}'),
    "no quotes": written_by_r("Date AAA BBB", "{n} {day} {a} {b}"),
    "decimal commas": written_by_r('"AAA" "BBB"', '"{day}" {a} {b}').replace(".", ","),
    "tabs": written_by_r("Date\tAAA\tBBB", "{n}\t{day}\t{a}\t{b}"),
    "commas": written_by_r('"AAA","BBB"', '"{day}",{a},{b}'),
    "write.zoo": written_by_r('"Index" "AAA.Close" "BBB.Close"', "{day} {a} {b}"),
    "write.zoo with times": written_by_r('"Index" "AAA" "BBB"', "{day} 16:00:00 {a} {b}"),
    "print": written_by_r("              AAA    BBB", "{day} {a:6.2f} {b:6.2f} "),
}


@pytest.mark.parametrize("form", R_OUTPUT)
def test_output_of_r(saved, form):
    assert_is(read(saved(R_OUTPUT[form])), PAIR)


@pytest.mark.parametrize(
    "content",
    [
        written_by_r("When,AAA", "{day},{a:.2f}").replace(".", ","),
        written_by_r("Date AAA", "{day} {a} {b}"),
        R_OUTPUT["print"].replace(f"{PAIR.AAA.iloc[5]:6.2f}", " " * 6),
    ],
    ids=["bare decimal commas", "a name too few", "a blank for a price"],
)
def test_a_header_is_not_moved_to_fit(saved, content):
    with pytest.raises(sg.InputError, match=r"it has \d cells, but the header"):
        read(saved(content))


def test_traded_closes_keep_their_gaps():
    days = pd.bdate_range("2024-01-02", periods=3)
    frame = pd.DataFrame({"Close": [10, np.nan, 12.5], "Adj Close": [9, 10, 11.5]}, days)
    [traded] = read_closes(frame, traded=True)
    assert traded.prices == pytest.approx([10, np.nan, 12.5], nan_ok=True)
    assert read_closes(frame)[0].prices == pytest.approx([9, 10, 11.5])
