"""Curves from files and from pandas, as people save them."""

import datetime

import numpy as np
import pandas as pd
import pytest

import sgwave as sg
from sgwave.marketdata.curves import total_rate

VALUES = [0.045, -0.0025, 0.036]
DAYS = (datetime.date(2027, 6, 15), datetime.date(2028, 3, 15), datetime.date(2029, 3, 14))


def read(tmp_path, text, **options):
    (path := tmp_path / "curve.csv").write_text(text, "utf-8")
    return sg.Curve.read(path, **options)


def check(curve):
    assert curve.times == pytest.approx([0.25, 1, 2]) and curve.values == pytest.approx(VALUES)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("3M,4.5%\n1Y,-0.25%\n2Y,3.6%\n", {}),
        ("EUR curve\nAs of;15.03.2027\n\nTenor;Zero\n2 years;3,6 %\n12 Mo;-0,25 %\n3m;4,5 %\nSource: desk\n", {}),
        ("years,rate\n0.25,0.045\n1,-0.0025\n2,0.036\n", {}),
        ("Months\tRate (%)\n3\t4.5\n12\t-0.25\n24\t3.6\n", {}),
        ("Term,Rate\ndays,bp\n91.25,450\n365,-25\n730,360\n", {}),
        (",tenor,rate\n0,3M,0.045\n1,1Y,-0.0025\n2,2Y,0.036\n", {}),
        (
            "Day,Tenor,Bid,Mid\n2027-03-15,3M,4,4.5\n2027-03-15,1Y,0,-0.25\n2027-03-15,2Y,3,3.6\n",
            {"column": "Mid", "unit": "percent"},
        ),
        ("Date,3 Mo,1 Yr,2 Yr\n03/15/2027,4.5,-0.25,3.6\n", {"unit": "percent"}),
        ("Curve,3M,1Y,2Y\nUSD,1%,2%,3%\nEUR,4.5%,-0.25%,3.6%\n", {"column": "EUR"}),
    ],
)
def test_layouts(tmp_path, text, options):
    check(read(tmp_path, text, **options))


def test_dates_and_discount_factors(tmp_path):
    curve = read(tmp_path, "Date,DF\n15/06/2027,0.99\n15/03/2028,0.96\n14/03/2029,0.92\n")
    assert curve == sg.Curve(DAYS, discounts=[0.99, 0.96, 0.92])


def test_pandas():
    check(sg.Curve.read(pd.Series(VALUES, ["3M", "1Y", "2Y"])))
    check(sg.Curve.read(pd.Series(VALUES, [0.25, 1, 2])))
    check(sg.Curve.read(pd.Series(VALUES, pd.to_timedelta([91.25, 365, 730], "D"))))
    check(sg.Curve.read(pd.DataFrame({"tenor": ["3M", "1Y", "2Y"], "rate_pct": [4.5, -0.25, 3.6]})))
    assert sg.Curve.read(pd.Series(VALUES, pd.DatetimeIndex(DAYS))) == sg.Curve(DAYS, VALUES)
    assert sg.Curve.read(pd.Series([0.3, 0.25], [1, 2], name="vol")) == sg.Curve([1, 2], [0.3, 0.25])
    with pytest.raises(sg.InputError, match="no row has a time"):
        sg.Curve.read(pd.Series(VALUES))
    with pytest.raises(sg.InputError, match=r"rate is a pandas table.*Curve\.read"):
        sg.BlackScholes(100, 0.2, rate=pd.Series(VALUES, ["3M", "1Y", "2Y"]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Tenor,Rate\n3M,0.45\n1Y,0.6\n", "set unit"),
        ("Tenor,Rate (%)\n3M,0.045\n1Y,0.04\n", "look like fractions"),
        ("3M,4.5%\n1Y,4.4\n", "row 2: 4.4 has no % sign"),
        ("Tenor,Rate\n1,0.04\n3,0.04\n6,0.04\n", "years, months or days"),
        ("Date,Rate\n03/04/2027,0.04\n03/05/2028,0.04\n", "set date_order"),
        ("Date,Rate\n2027-04-03,O.04\n2028-05-03,0.04\n", "row 2: the value is 'O.04', which is not a number"),
        ("Tenor,Rate\n3M,0.04\n1Q,0.04\n", "row 3: '1Q' is not a tenor"),
        ("Tenor,Rate\n12M,0.04\n1Y,0.04\n", "row 3: its time is that of row 2"),
        ("Tenor,Rate\n3M,0,04\n1Y,0,05\n", "decimal comma"),
        ("Tenor,Bid,Ask\n3M,0.04,0.05\n", "set column to one of 'bid', 'ask'"),
        ("Tenor,Forward rate\n3M,0.04\n", "quoted from today"),
        ("", "no row has a time"),
    ],
)
def test_what_is_open_is_refused(tmp_path, text, message):
    with pytest.raises(sg.InputError, match=message):
        read(tmp_path, text)


def test_gaps_and_totals_are_skipped_with_a_warning(tmp_path):
    with pytest.warns(sg.HistoryWarning) as doubts:
        check(read(tmp_path, "Tenor,Rate\n3M,0.045\n6M,n/a\n1Y,-0.0025\n# mid\n2Y,0.036\nAverage,0.026\n"))
    assert [str(doubt.message)[-1] for doubt in doubts] == ["7", "3"]


def test_a_job_reads_files_beside_it(tmp_path):
    (tmp_path / "rate.csv").write_text("3M,4.5\n1Y,-0.25\n2Y,3.6\n")
    (tmp_path / "vol.csv").write_text("6M,30%\n")
    job = '[model]\ntype = "black-scholes"\nspots = { A = 100 }\nvols = { A = { file = "vol.csv" } }\n'
    job += 'rate = { file = "rate.csv", unit = "percent" }\n[payoff]\ntype = "vanilla"\nkind = "put"\nstrike = 100\n'
    (path := tmp_path / "job.toml").write_text(job + '[contract]\ntype = "european"\nmaturity = 1\n')
    wanted = sg.price(sg.BlackScholes(100, 0.3, rate=-0.0025), sg.European(sg.Vanilla(100, "put"), 1))
    assert sg.run_job(path).price == pytest.approx(wanted.price, rel=1e-12)
    (tmp_path / "vol.csv").unlink()
    with pytest.raises(sg.InputError, match=r"model\.vols\.A: .*vol\.csv: cannot be read"):
        sg.run_job(path)


ECB = "KEY,FREQ,DATA_TYPE_FM,TIME_PERIOD,OBS_VALUE,UNIT_MULT\n" + "".join(
    f"YC.B.U2.{kind}_{tenor},B,{kind}_{tenor},{day},{100 * value + shift + other},0\n"
    for kind, other in (("IF", 2), ("SR", 0), ("PY", 1))
    for tenor, value in zip(("3M", "1Y", "2Y"), VALUES, strict=True)
    for day, shift in (("2027-03-12", 0.5), ("2027-03-15", 0))
)
HISTORIES = {
    "treasury": 'Date,"3 Mo","4 Mo","1 Yr","2 Yr"\n03/16/2027,1,2,3,4\n03/15/2027,4.5,,-0.25,3.6\n',
    "fred": "observation_date,DGS1,DGS3MO,DGS2\n2027-03-12,.,.,.\n2027-03-15,-0.25,4.5,3.6\n2027-03-16,1,2,3\n",
    "h15": "Series Description,Yield at 3-month maturity,Yield at 1-year maturity,Yield at 2-year maturity\n"
    "Multiplier:,1,1,1\nTime Period,RIFLGFCM03_N.B,RIFLGFCY01_N.B,RIFLGFCY02_N.B\n"
    "2027-03-12,ND,ND,ND\n2027-03-15,4.5,-0.25,3.6\n2027-03-16,1,2,3\n",
    "bank of england": ",UK spot curve,,\nMaturity,,,\nmonths:,3,12,24\nyears:,0.25,1,2\n#VALUE!,,,\n"
    "12 Mar 27,1,2,3\n15 Mar 27,4.5,-0.25,3.6\n16 Mar 27,,,\n",
    "ecb": ECB,
    "ecb across": "DATE,TIME PERIOD,"
    + ",".join(f"Spot rate (YC.B.U2.SR_{tenor})" for tenor in ("3M", "1Y", "2Y"))
    + "\n2027-03-12,12 Mar 2027,1,2,3\n2027-03-15,15 Mar 2027,4.5,-0.25,3.6\n",
    "days across": "Tenor,2027-03-12,2027-03-15\n3M,1,4.5\n1Y,2,-0.25\n1Y6M,2,\n2Y,3,3.6\n",
    "long": "Date,Maturity,Rate\n2027-03-12,0.25,1\n2027-03-12,1,2\n2027-03-15,0.25,4.5\n2027-03-15,1,-0.25\n"
    "2027-03-15,2,3.6\n",
}


@pytest.mark.parametrize("layout", HISTORIES)
def test_a_day_of_a_history(tmp_path, layout):
    for day in ("2027-03-15", datetime.date(2027, 3, 15), pd.Timestamp("2027-03-15")):
        check(read(tmp_path, HISTORIES[layout], column=day, unit="percent"))
    for day in (None, "2027-03-14"):
        with pytest.raises(sg.InputError, match=r"column.*one of .*(27|days)"):
            read(tmp_path, HISTORIES[layout], column=day, unit="percent")


def test_an_index_with_gaps_and_notes_at_the_side(tmp_path):
    check(read(tmp_path, ",Tenor,Rate\n0,0.25,0.045\n3,1,-0.0025\n7,2,0.036\n"))
    check(sg.Curve.read(pd.DataFrame({"Tenor": [0.25, 1, 2], "Rate": VALUES}, [1, 4, 8])))
    check(read(tmp_path, "Tenor,Rate\n3M,0.045,,Lag,2\n1Y,-0.0025,,Basis,365\n2Y,0.036\n,,,Rolled,1\n"))
    assert read(tmp_path, "Tenor,Rate,DF\n1Y6M,0.02,0.97\n") == sg.Curve([1.5], discounts=[0.97])


@pytest.mark.parametrize("heading", ["Curve", "Remark"])
def test_two_curves_are_never_taken_for_one(tmp_path, heading):
    rows = [f"A,{day},0.01" for day in DAYS] + [f"B,{day + datetime.timedelta(1)},0.02" for day in DAYS]
    text = "\n".join([f"{heading},Date,Rate", *rows])
    with pytest.raises(sg.InputError, match="set column to one of 'A', 'B'"):
        read(tmp_path, text)
    assert read(tmp_path, text, column="A") == sg.Curve(DAYS, [0.01] * 3)
    with pytest.raises(sg.InputError, match="row 6: a second curve"):
        read(
            tmp_path, "\n".join(["Date,Rate", *(row[2:] for row in rows[:3]), "Other", *(row[2:] for row in rows[3:])])
        )
    check(read(tmp_path, "Kind,Tenor,Rate\nDeposit,3M,0.045\nSwap,1Y,-0.0025\nSwap,2Y,0.036\n"))


@pytest.mark.parametrize(("name", "days"), [("DGS10", 3), ("10 Yr", 3), ("Rate", 4), ("Rate", 300)])
def test_a_series_through_time_is_no_curve(name, days):
    walk = 0.03 + np.random.default_rng(0).normal(0, 5e-4, days).cumsum()
    with pytest.raises(sg.InputError, match="one series through time"):
        sg.Curve.read(pd.Series(walk, pd.bdate_range("2026-01-05", periods=days), name=name))


def test_daily_discount_factors_keep_their_values():
    days = np.arange(1, 10_951)
    totals = 0.04 * days / 365 - 0.02 * (1 - np.exp(-days / 700))
    curve = sg.Curve.read(pd.DataFrame({"day": days, "df": np.exp(-totals).round(7)}))
    assert len(curve.times) < 300
    assert total_rate(curve, days / 365) == pytest.approx(totals, abs=1.3e-6)


@pytest.mark.parametrize("lag", [0, 1, 3])
@pytest.mark.parametrize("name", ["DF", "Zero"])
def test_a_curve_may_start_on_the_last_business_day(lag, name):
    today = datetime.date(2027, 3, 15)
    days = np.array([-lag, 90, 800])
    values = np.exp(-0.05 * (days + max(lag, 1)) / 365) if name == "DF" else [0.05] * 3
    curve = sg.Curve.read(pd.Series(values, [today + datetime.timedelta(int(day)) for day in days], name=name))
    put = sg.European(sg.Vanilla(100, "put"), 1)
    found = sg.price(sg.BlackScholes(100, 0.2, rate=curve), put, today=today)
    assert found.price == pytest.approx(sg.price(sg.BlackScholes(100, 0.2, rate=0.05), put).price, rel=1e-9)


def test_compounding():
    flat = pd.Series(0.05, ["6M", "1Y", "1Y6M", "10Y"])
    assert sg.Curve.read(flat, quoted="annual").values == pytest.approx(np.log(1.05))
    for quoted in ("semiannual", "par"):
        assert sg.Curve.read(flat, quoted=quoted).values == pytest.approx(2 * np.log(1.025), abs=1e-13)


def test_par_yields_reprice_their_bonds():
    coupons = {0.25: 0.04, 1: 0.046, 2: 0.045, 7: 0.0428, 30: 0.0433}
    curve = sg.Curve.read(pd.Series(coupons), quoted="par")
    assert np.exp(total_rate(curve, 0.25)) == pytest.approx(1.01)
    for maturity in (1, 2, 7, 30):
        discounts = np.exp(-total_rate(curve, np.arange(1, 2 * maturity + 1) / 2))
        assert coupons[maturity] / 2 * discounts.sum() + discounts[-1] == pytest.approx(1, abs=1e-12)


def test_a_sheet_of_a_workbook(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "curves.xlsx") as book:
        pd.DataFrame({"Tenor": ["1Y"], "Rate": [0.1]}).to_excel(book, sheet_name="real")
        pd.DataFrame({"Tenor": ["3M", "1Y", "2Y"], "Rate": VALUES}).to_excel(book, sheet_name="nominal")
    check(sg.Curve.read(path, sheet="nominal"))
    with pytest.raises(sg.InputError, match="set sheet to one of 'real', 'nominal'"):
        sg.Curve.read(path)
