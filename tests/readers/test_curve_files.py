"""Curves from files and from pandas, as people save them."""

import datetime

import pandas as pd
import pytest

import sgwave as sg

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
