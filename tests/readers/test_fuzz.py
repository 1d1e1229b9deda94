"""Damaged files are read or refused, in a few lines. No other exception comes out of a reader."""

import random
import re
import warnings

import pytest
from references import chains

import sgwave as sg

TABLE = chains.market(days=(32, 95), strikes=(1850, 2000, 2150))
QUOTES = [write(TABLE) for write in chains.VENDORS.values()]
QUOTES += [
    "K\\T,3M,1Y\n90%,25,24\nATM,22,21.5\n110%,0,20\n",
    "ticker,years,strike,vol\nA,0.5,1900,0.21\nA,1.5,2100,0.2\n",
]
CURVES = [
    "Date,1 Mo,6 Mo,1 Yr,10 Yr\n03/15/2027,3.1,,3.4,4\n03/12/2027,3,3.2,3.3,3.9\n",
    "Spot curve\nyears:,0.5,1,2\n12 Mar 27,3,3.1,3.2\n15 Mar 27,3.1,3.2,3.3\n",
    "KEY,TIME_PERIOD,OBS_VALUE\nYC.SR_3M,2027-03-15,2.1\nYC.SR_2Y,2027-03-15,2.4\nYC.PY_2Y,2027-03-15,2.5\n",
    ",Curve,Date,DF\n0,A,2027-06-15,0.99\n1,A,2028-03-15,0.96\n4,B,2027-06-16,0.98\n5,B,2028-03-16,0.95\n",
    "Tenor,Rate,,Note\nON,4.5%,,a\n1Y6M,4%\n30Y,3.5%\n",
]
PRICES = [
    "Date,A,B\n2024-01-02,10.5,20\n2024-01-03,10.7,21\n2024-01-04,10.2,20.5\n2024-01-05,10.9,20.7\n",
    "symbol;date;close\nA;22.01.2024;1,5\nA;23.01.2024;1,6\nA;24.01.2024;1,55\n",
]
SCRAPS = [
    "",
    "0",
    "-1",
    "1e99",
    "1e-99",
    "1e999",
    "NaN",
    "x",
    "3M",
    "ATM",
    "50%",
    "2027-03-15",
    "46000",
    "C",
    "Put",
    '"',
]
SCRAPS += ["Strike", "Bid", "IV", "Date", "Total", "ABC270416C02000000", "DGS1", "٣", "²", "0D", "1,5", "Delta", "Spot"]


def damaged(text, draw):
    rows = [re.split("[,;]", line) for line in text.splitlines()]
    for _ in range(draw.randint(1, 4)):
        row = draw.choice(rows)
        place = draw.randrange(len(row) + 1)
        scrap = draw.choice(SCRAPS)
        match draw.randrange(8):
            case 0:
                rows.insert(draw.randrange(len(rows)), list(row))
            case 1:
                rows = [other for other in rows if other is not row] or [row]
            case 2:
                rows = rows[: draw.randint(1, len(rows))]
            case 3:
                rows = [other[:place] + other[place + 1 :] for other in rows]
            case 4:
                for other in rows[draw.randrange(len(rows)) :]:
                    other[place : place + 1] = [scrap]
            case _:
                row[place : place + 1] = [scrap]
    return "\n".join(map((";" if ";" in text else ",").join, rows))


def read_quotes(path, draw):
    options = {"spot": 2000.0, "today": chains.TODAY, "rate": 0.03, "dividend": 0.01}
    sg.Smile.from_quotes(path, **{name: value for name, value in options.items() if draw.random() < 0.6})


def read_curve(path, draw):
    column = draw.choice([None, "2027-03-15", "2027-03-15", "A"])
    sg.Curve.read(path, column=column, unit=draw.choice([None, "percent"]), quoted=draw.choice(["continuous", "par"]))


def read_prices(path, _):
    sg.BlackScholes.from_history(path)


def outcomes(read, samples, seeds, path):
    """Whether each was read."""
    for seed in seeds:
        draw = random.Random(seed)
        path.write_text(damaged(draw.choice(samples), draw), "utf-8")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            try:
                read(path, draw)
            except sg.InputError as error:
                assert len(str(error)) < 400 + len(str(path))
                yield False
            else:
                yield True


@pytest.mark.parametrize(("read", "samples"), [(read_quotes, QUOTES), (read_curve, CURVES), (read_prices, PRICES)])
def test_damaged_files(read, samples, tmp_path):
    assert 5 < sum(outcomes(read, samples, range(150), tmp_path / "table.csv")) < 140
