"""Reading quotes, and fitting them free of arbitrage."""

import datetime

import numpy as np
import pandas as pd
import pytest

import sgwave as sg
from benchmarks.smile_references import black, total_variance

SMILE, TIMES, PERCENTS = sg.SSVI(0.22, -0.6, 0.9, 0.45), np.array([0.25, 1.0, 2.0]), np.array([80, 90, 100, 110, 120])
SPOT, RATE = 2500.0, 0.03
VOLS = np.sqrt(total_variance(SMILE, np.log(PERCENTS / 100) - RATE * TIMES[:, None], TIMES[:, None]) / TIMES[:, None])
VOLS = VOLS.round(4)


def long(header, times, strikes, vol, between=","):
    cells = ((time, strike, vol(VOLS[i, j])) for i, time in enumerate(times) for j, strike in enumerate(strikes))
    return "\n".join([header, *(between.join(map(str, row)) for row in cells)])


def grid(corner, across, down, vols):
    rows = [[corner, *across], *([side, *row] for side, row in zip(down, vols, strict=True))]
    return "\n".join(",".join(map(str, row)) for row in rows)


def percent(vol):
    return f"{100 * vol:.2f}"


TENORS, SIGNED = ["3M", "1Y", "2Y"], [f"{own}%" for own in PERCENTS]
LAYOUTS = {
    "plain": long("maturity,strike,vol", TIMES, 25 * PERCENTS, str),
    "percent": long("Tenor,Moneyness,Implied Vol", TENORS, PERCENTS, percent),
    "signs": long("Quotes of the day\nExpiry,Strike,IV", TENORS, SIGNED, lambda vol: percent(vol) + "%"),
    "months": long(
        "months;K/S;sigma", [3, 12, 24], ["0,8", "0,9", "1", "1,1", "1,2"], lambda v: str(v).replace(".", ","), ";"
    ),
    "grid": grid("", PERCENTS, TENORS, VOLS),
    "grid of years": grid("maturity", 25 * PERCENTS, TIMES, (100 * VOLS).round(2)),
    "turned grid": grid("strike", TENORS, ["80%", "90%", "ATM", "110%", "120%"], VOLS.T),
}


@pytest.fixture
def written(tmp_path):
    def write(text):
        (path := tmp_path / "quotes.csv").write_text(text)
        return path

    return write


def assert_holds_the_quotes(smile):
    assert smile.maturities == pytest.approx(TIMES.repeat(5)) and smile.vols == pytest.approx(VOLS.ravel())
    assert smile.moneyness == pytest.approx(np.tile(PERCENTS / 100, 3))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(layout, written):
    assert_holds_the_quotes(sg.Smile.from_quotes(written(LAYOUTS[layout]), spot=SPOT))


def test_data_frames(written):
    table = pd.read_csv(written(LAYOUTS["plain"]))
    pivot = table.pivot(index="maturity", columns="strike", values="vol")
    bare = pd.DataFrame(VOLS, TIMES, 25 * PERCENTS)
    for frame in (table, table.set_index(["maturity", "strike"])["vol"], pivot, pivot.T, bare, bare.T):
        assert_holds_the_quotes(sg.Smile.from_quotes(frame, spot=SPOT))


def test_holes_are_left_out(written):
    text = grid("", SIGNED, TENORS, VOLS).replace(str(VOLS[0, 0]), "").replace(str(VOLS[2, 3]), "#N/A")
    assert sg.Smile.from_quotes(written(text)).vols == pytest.approx(np.delete(VOLS, [0, 13]))


@pytest.mark.parametrize(
    ("text", "spot", "message"),
    [
        (long("maturity,strike,vol", TIMES, PERCENTS, str), 95.0, "set strike_unit to 'price' or 'percent'"),
        (long("maturity,strike,vol", TIMES, SIGNED, lambda vol: 6 * vol), SPOT, "set vol_unit"),
        (long("maturity,strike,vol", [3, 12, 24], SIGNED, str), SPOT, "years, months or days"),
        (long("maturity,log moneyness,vol", TIMES, PERCENTS, str), SPOT, "strikes are headed"),
        (LAYOUTS["plain"].replace(str(VOLS[1, 1]), "23.5"), SPOT, "row 8.*unit"),
        (LAYOUTS["plain"].replace(str(VOLS[1, 1]), "-0.2"), SPOT, "row 8"),
        (LAYOUTS["plain"] + "\n1.0,2500,0.3", SPOT, "those of row 9"),
        (LAYOUTS["plain"], None, "spot is missing"),
        ("date,close\n2024-01-02,100", SPOT, "no quotes found"),
    ],
)
def test_what_is_left_open_is_refused(text, spot, message, written):
    with pytest.raises(sg.InputError, match=message):
        _ = sg.Smile.from_quotes(written(text), spot=spot).misfit


def test_a_job_reprices_dated_quotes_of_several_assets(tmp_path):
    today = datetime.date(2026, 1, 1)
    dates = [today + datetime.timedelta(round(365 * time)) for time in TIMES]
    rows = long("", dates, 25 * PERCENTS, str).split()
    lines = [f"{name},{row}" for name in ("B", "A", "C") for row in rows] + ["A,2025-06-01,2500,0.9"]
    (tmp_path / "all.csv").write_text("\n".join(["ticker,expiry,strike,vol", *lines]))
    (tmp_path / "job.toml").write_text(f"""
        today = {today}
        payoff = {{type = "basket", kind = "put", strike = [2000, 2500, 3000], weights = {{A = 1, B = 0}}}}
        contract = {{type = "european", maturity = {dates[1]}}}
        [model]
        type = "gaussian-copula"
        spots = {{A = 2500, B = 2400}}
        smiles = {{quotes = "all.csv"}}
        correlation = 0.5
        rate = {RATE}
    """)
    assert sg.run_job(tmp_path / "job.toml").implied_vol == pytest.approx(VOLS[1, ::2], abs=2e-4)


@pytest.mark.parametrize("kind", [sg.GaussianCopula, sg.LocalVolatility])
def test_quotes_are_fitted_at_the_models_forwards(kind, written):
    cash = {"cash_dividends": [{"times": [0.1], "amounts": [5.0]}], "dividend_model": "escrowed"}
    model = kind(SPOT, sg.Smile.from_quotes(written(LAYOUTS["grid"])), rate=RATE, **cash)
    result = sg.price(model, sg.European(sg.Vanilla(25.0 * PERCENTS, "put"), 2.0))
    assert model.smiles[0].misfit < 3e-4
    assert result.implied_vol == pytest.approx(VOLS[2] + model.smiles[0].misses[10:], abs=5e-5)


@pytest.mark.parametrize("seed", range(3))
def test_quotes_with_arbitrage_are_fitted_without_it(seed, tmp_path):
    """The middle maturity has less total variance than the first."""
    noisy = VOLS * [[1.0], [0.45], [1.0]] + np.random.default_rng(seed).normal(0, 0.01, VOLS.shape)
    smile = sg.Smile(TIMES.repeat(5), np.tile(PERCENTS, 3), noisy.ravel(), strike_unit="percent")
    with pytest.warns(sg.AccuracyWarning, match="misses the liquid quotes by .* points at the maturity (0.25|1)"):
        _ = smile.vol
    strikes, times = np.linspace(0.2, 3, 300), np.linspace(0.02, 3, 60)
    variances = np.array([smile.implied_vol(strikes, time) ** 2 * time for time in times])
    assert (np.diff(variances, axis=0) > 0).all()
    assert np.diff(black(np.log(strikes), variances, 1), 2).min() > -1e-14
    fitted = smile.misses[smile.weights > 0]
    assert smile.misfit == pytest.approx(np.sqrt(np.mean(fitted**2))) and 1e-3 < smile.misfit < 0.04
    if not seed:
        assert len(smile.plot().axes[0].lines) == 6


def test_quotes_are_repriced_under_dividends_from_the_spot(written):
    cash = {"cash_dividends": [{"times": [0.4, 0.9, 1.4], "amounts": 70.0}], "dividend_model": "spot"}
    forwards = (SPOT - 70 * (TIMES[:, None] > [0.4, 0.9, 1.4]) @ np.exp(-RATE * np.array([0.4, 0.9, 1.4]))) * np.exp(
        RATE * TIMES
    )
    k = np.log(25 * PERCENTS / forwards[:, None])
    vols = np.sqrt(total_variance(SMILE, k, TIMES[:, None]) / TIMES[:, None])
    model = sg.LocalVolatility(SPOT, sg.Smile.from_quotes(written(grid("", SIGNED, TENORS, vols))), rate=RATE, **cash)
    [smile] = model.smiles
    result = sg.price(model, sg.European(sg.Vanilla(25.0 * PERCENTS, "put"), 2.0))
    assert result.implied_vol == pytest.approx(vols[2], abs=5e-4)
    assert result.implied_vol == pytest.approx(vols[2] + smile.misses[10:], abs=1.5e-4)
    assert smile.implied_vol(1.0, 2.0) < SMILE.vol - 0.005
    assert sg.LocalVolatility(SPOT, smile, rate=RATE).smiles[0].implied_vol(1.0, 2.0) == pytest.approx(0.22, abs=1e-4)
