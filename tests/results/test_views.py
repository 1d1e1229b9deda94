"""A result as a frame and a picture, and results and models as tables in a notebook."""

from xml.etree import ElementTree

import numpy as np
import pytest
from references.families import MARKETS, job
from scipy.stats import norm

import sgwave as sg
from sgwave.io.jobs import load_job

PAIR = sg.BlackScholes({"A<b>": 100.0, "B$": 90.0}, [0.2, 0.3], 0.5, rate=0.03)


def cells(shown):
    return [[cell.text or "" for cell in row] for row in ElementTree.fromstring(shown._repr_html_()).iter("tr")]


def test_the_frame_has_a_row_for_each_figure_and_a_column_for_each_strike():
    result = sg.price(PAIR, sg.European(sg.Basket([90.0, 100.0], "put"), 1.0), greeks=["delta", "gamma"])
    frame = result.to_frame()
    assert frame.columns.tolist() == [90.0, 100.0] and len(frame) == 7
    assert frame.loc["price"].tolist() == result.price.tolist()
    assert frame.loc["gamma[A<b>][B$]", 100.0] == result.greeks["gamma"][1, 0, 1]
    assert [row[0] for row in cells(result)[1:]] == frame.index.tolist()


def test_a_table_says_when_its_result_has_not_converged():
    with pytest.warns(sg.AccuracyWarning):
        result = sg.price(PAIR, sg.European(sg.WorstOf(95.0, "put"), 1.0), sg.Adaptive(max_dofs=300), rtol=1e-9)
    assert "NOT CONVERGED" in result._repr_html_() and result.to_frame().columns.tolist() == ["value"]


def test_the_picture_shows_the_value_and_the_delta(tmp_path):
    result = sg.price(sg.BlackScholes(100.0, 0.2), sg.European(sg.Vanilla(100.0, "call"), 1.0))
    (spots, values), (_, deltas) = (panel.lines[0].get_data() for panel in result.plot(tmp_path / "call.png").axes)
    upper = np.log(spots / 100) / 0.2 + 0.1
    assert values == pytest.approx(spots * norm.cdf(upper) - 100 * norm.cdf(upper - 0.2), abs=0.02)
    assert deltas == pytest.approx(norm.cdf(upper), abs=3e-3)
    assert (tmp_path / "call.png").stat().st_size


def test_the_picture_takes_an_asset_by_name():
    result = sg.price(PAIR, sg.European(sg.WorstOf([90.0, 95.0], "put"), 1.0))
    spots = result.plot(asset="B$").axes[0].lines[0].get_xdata()
    assert sorted(spots[[0, -1]]) == pytest.approx(90 * np.exp([-0.3, 0.3]))
    with pytest.raises(sg.InputError, match="asset is 'C'"):
        result.plot(asset="C")


def test_a_model_has_a_row_for_each_asset():
    assert cells(PAIR) == [
        ["asset", "spots", "vols", "dividends"],
        ["A<b>", "100", "0.2", "0"],
        ["B$", "90", "0.3", "0"],
    ]
    assert "correlation 0.5, rate 0.03" in PAIR._repr_html_()
    assert len(cells(sg.BlackScholes(np.full(500, 100.0), 0.2, 0.3))) == 32


@pytest.mark.parametrize("name", MARKETS)
def test_every_model_shows(name):
    model = load_job(job(MARKETS[name], contract={"type": "european", "maturity": 1.0}))["model"]
    header, *rows = cells(model)
    assert {"spot", "spots"} & set(header) and len(rows) == len(model.spots)
