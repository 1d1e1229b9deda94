"""The rotated space under the controller: its knobs, its frozen settings, its time limit, and a watch on a basket."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from references.desk import lognormal_sum
from references.knobs import assert_estimate_covers, solved_again

import sgwave as sg
from sgwave.engines.gaussian import engine
from sgwave.engines.gaussian.watch import _mean_overshoot

THREE = sg.BlackScholes([100.0, 95.0, 105.0], [0.2, 0.3, 0.4], 0.3, 0.03)
TWO = sg.BlackScholes([100.0, 100.0], [0.2, 0.4], 0.5, 0.03, 0.01)
MANY = sg.BlackScholes(100.0, np.linspace(0.2, 0.4, 14), 0.4, 0.03)
SMILES = [sg.SSVI(0.2, -0.5, 0.8, 0.4), sg.SSVI(0.3, -0.6, 0.7, 0.4), sg.SSVI(0.25, -0.4, 0.9, 0.4)]
COPULA = sg.GaussianCopula([100.0, 97.0, 103.0], SMILES, 0.5, 0.03)
PUT = sg.Basket(100.0, "put")


def reduced(model):
    """The geometric mean of a model's assets, as a model of one."""
    weights = np.full(len(model.spots), 1 / len(model.spots))
    variance = weights @ model.covariance @ weights
    dividend = weights @ (model.dividends + model.vols**2 / 2) - variance / 2
    return sg.BlackScholes(np.prod(model.spots**weights), np.sqrt(variance), rate=model.rate, dividends=dividend)


def note(payoff, watch="daily", **terms):
    return sg.Autocallable(payoff(1.0, "put", initial=100), [0.5, 1.0], coupon=0.02, knock_in=0.8, watch=watch, **terms)


def test_the_estimate_of_a_payment_covers_its_lines():
    model = sg.BlackScholes([100.0, 95.0, 105.0, 90.0], [0.2, 0.3, 0.4, 0.5], 0.1)
    truth = lognormal_sum(model.spots / 4, 2 * model.covariance, 100.0, "put")
    assert_estimate_covers("lines", 0, truth, model, sg.European(PUT, 2.0), rtol=1e-6)


def test_the_estimate_of_a_payment_covers_its_main_axis():
    model = sg.BlackScholes(100.0, [0.2, 0.4], 0.3)
    truth = lognormal_sum(
        reduced(model).spots * np.exp(-reduced(model).dividends), reduced(model).covariance, 90, "put"
    )
    assert_estimate_covers(
        "main axis", 0, truth, model, sg.European(sg.Geometric(90.0, "put"), 1.0), rtol=1e-11, atol=0
    )


@pytest.mark.parametrize(("knob", "turns", "rtol"), [("main axis", 1, 3e-8), ("steps", 2, 2e-5)])
def test_the_estimate_of_a_walk_covers_each_knob(knob, turns, rtol):
    def option(payoff):
        return sg.American(payoff, 1.0) if knob == "steps" else sg.Bermudan(payoff, [0.25, 0.5, 0.75, 1.0])

    truth = sg.price(reduced(THREE), option(sg.Vanilla(100.0, "put")), rtol=rtol / 30).price
    assert_estimate_covers(knob, turns, truth, THREE, option(sg.Geometric(100.0, "put")), rtol=rtol)


@pytest.mark.parametrize(("count", "turns"), [(2, 3), (5, 1)], ids=["full", "sparse"])
def test_the_estimate_of_a_walk_covers_its_lines(count, turns):
    """Nobody exercises this Bermudan today, so it is a European."""
    model = sg.BlackScholes(100.0, np.linspace(0.2, 0.6, count), 0.0, 0.03)
    truth = sg.price(model, sg.European(PUT, 2.0), rtol=1e-7).price
    assert_estimate_covers("lines", turns, truth, model, sg.Bermudan(PUT, [0.0, 2.0]), rtol=1e-6)


def test_the_estimate_of_a_watch_covers_its_looks():
    truth = sg.price(reduced(TWO), note(sg.Vanilla, "continuous"), rtol=1e-6).price
    assert_estimate_covers("looks of the watch", 2, truth, TWO, note(sg.Geometric, "continuous"), rtol=3e-6)


FROZEN = {
    "payment": (THREE, sg.European(PUT, 1.0), None),
    "equal assets": (sg.BlackScholes(100.0, [0.3] * 4, 0.4, 0.03), sg.European(PUT, 1.0), None),
    "shifted": (MANY, sg.European(PUT, 1.0), None),
    "aggregation": (MANY, sg.European(PUT, 1.0), sg.Aggregation(rank=2)),
    "Bermudan": (THREE, sg.Bermudan(PUT, [0.5, 1.0]), None),
    "watch": (TWO, note(sg.Geometric), None),
    "Asian": (TWO, sg.Asian(PUT, [0.5, 1.0]), None),
    "sum": (THREE, sg.Note("basket", 100, 1.0, final=[[0, 0.2], [0.8, 1], [1, 1], [2, 2.5]]), None),
    "copula": (COPULA, sg.European(PUT, 1.0), None),
    "copula's worst": (COPULA, sg.European(sg.WorstOf(100.0, "put"), 1.0), None),
}


@pytest.mark.parametrize("name", FROZEN)
def test_a_frozen_setting_gives_the_same_figures_and_follows_the_market(name):
    model, contract, method = FROZEN[name]
    options = {"method": method, "rtol": 1e-3}
    found, again = solved_again(model, contract, greeks=["delta"], **options)
    assert found.warning is None and not again.errors
    pickle.dumps(found.setting)
    for figure, values in found.figures.items():
        assert again.figures[figure] == pytest.approx(values, rel=1e-11)

    step = 1e-4
    moved = replace(model, spots=model.spots + step * np.eye(len(model.spots))[0])
    found, there = solved_again(model, contract, moved, greeks=["delta"], **options)
    slope = (there.figures["price"] - found.figures["price"]).item() / step
    assert slope == pytest.approx(found.figures["delta"][0, 0, 0], rel=0.03)


def test_a_frozen_frame_follows_a_volatility():
    """The axes of equal assets could turn any way, if they were found anew."""
    model, contract, _ = FROZEN["equal assets"]
    moved = sg.BlackScholes(100.0, [0.3 + 1e-6, 0.3, 0.3, 0.3], 0.4, 0.03)
    found, there = solved_again(model, contract, moved, greeks=["vega"])
    slope = (there.figures["price"] - found.figures["price"]).item() / 1e-6
    assert slope == pytest.approx(found.figures["vega"][0, 0, 0], rel=3e-3)


@pytest.mark.parametrize("name", ["payment", "shifted", "Bermudan", "Asian", "copula"])
def test_when_the_time_is_up_the_first_figures_come_back(name):
    model, contract, _ = FROZEN[name]
    with pytest.warns(sg.AccuracyWarning, match="max_seconds"):
        result = sg.price(model, contract, sg.Adaptive(max_seconds=1e-9), rtol=1e-12, atol=0, greeks=["delta"])
    assert not result.converged
    assert result.price == pytest.approx(sg.price(model, contract, rtol=1e-3).price, rel=1e-2)


@pytest.mark.parametrize("watch", ["daily", "continuous"])
def test_a_watch_on_a_product_is_that_on_one_asset(watch):
    ours = sg.price(THREE, note(sg.Geometric, watch))
    assert ours.converged and ours.setting["looks of the watch"] <= 64
    assert ours.price == pytest.approx(sg.price(reduced(THREE), note(sg.Vanilla, watch), rtol=2e-5).price, rel=1e-4)


def test_a_few_looks_at_a_basket_have_the_price_and_greeks_of_all(monkeypatch):
    contract = sg.Autocallable(sg.Basket(1.0, "put", initial=100), [0.2], knock_in=0.88, watch="daily")
    ours = sg.price(TWO, contract, rtol=1e-3, greeks=["delta", "vega"])
    monkeypatch.setattr(engine, "has_stand_in", lambda timeline, process: False)
    daily = sg.price(TWO, contract, rtol=1e-3, greeks=["delta", "vega"])
    assert ours.converged and "looks of the watch" in ours.setting.keys() - daily.setting.keys()
    assert ours.price == pytest.approx(daily.price, rel=1e-3)
    for name, values in daily.greeks.items():
        assert ours.greeks[name] == pytest.approx(values, rel=3e-3)


def test_the_overshoot_of_weekdays_is_that_of_paths():
    times = np.cumsum([1.0, 1.0, 1.0, 1.0, 3.0] * 12)
    rng = np.random.default_rng(0)
    paths = rng.uniform(0, 25, (100_000, 1)) + (
        rng.normal(size=(100_000, 60)) * np.sqrt(np.diff(times, prepend=0))
    ).cumsum(1)
    first = (paths < 0).argmax(axis=1)
    overshoots = -paths[np.arange(len(paths)), first][first > 10]
    assert _mean_overshoot(times) == pytest.approx(overshoots.mean(), rel=0.02)
