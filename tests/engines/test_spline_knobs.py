"""The spline engine under the controller: its knobs, its frozen settings and its limits."""

import pickle
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from references.knobs import assert_estimate_covers, planned, solved_again

import sgwave as sg
from sgwave.contracts.timeline import Amount, pay
from sgwave.engines.splines import SplineEngine
from sgwave.engines.splines.problem import SplineLadder
from sgwave.models.volatility import Heston, MultiVolatility

HESTON, CALL = Heston(1.0, 0.2, 2.5, 0.06, 0.5, -0.5), sg.European(sg.Vanilla(1.0, "call"), 0.5)
FOURIER_CALL = 0.10205222
ASSETS = [Heston(1.0, 0.06, 2.5, 0.06, 0.5, -0.5), Heston(1.0, 0.09, 1.5, 0.04, 0.3, -0.7), HESTON]
BASKET_PUT, FOURIER_PUT = sg.European(sg.Basket(1.0, "put"), 0.5), 0.036272267
JUMPS = {"spot": 1.0, "v0": 0.03, "lam": 1.2, "a": 1.2}
PAIR = sg.BlackScholes([100.0, 95.0], [0.25, 0.2], 0.5, 0.04)
KNOCK_OUT = sg.Barrier(sg.Basket(100.0, "put"), 1.0, "out", [70.0, 70.0])


def starting(change):
    """The climb starts from a changed setting."""
    first = SplineLadder.first
    return mock.patch.object(SplineLadder, "first", lambda ladder: [change(ladder, next(first(ladder)))])


@pytest.mark.parametrize("knob", ["prices", "volatility"])
def test_too_few_levels_show_in_the_estimate(knob):
    with starting(lambda ladder, setting: ladder._with_levels(setting, "prices", -1)):
        assert_estimate_covers(knob, 0, FOURIER_CALL, HESTON, CALL, rtol=1e-6)


def test_too_small_a_sparse_set_shows_in_the_estimate():
    model = MultiVolatility(ASSETS, 0.0, 0.05)
    assert_estimate_covers("index set", 2, FOURIER_PUT, model, BASKET_PUT, rtol=1e-5)


def test_too_narrow_a_domain_shows_in_the_estimate_and_is_widened():
    with starting(lambda ladder, setting: replace(setting, frames=ladder.frames(0.35), reach=0.35)):
        assert_estimate_covers("domain", 0, FOURIER_CALL, HESTON, CALL, rtol=1e-5)
        result = sg.price(HESTON, CALL, rtol=1e-5)
    assert result.converged and result.price == pytest.approx(FOURIER_CALL, rel=1e-5)


def test_too_few_steps_show_in_the_estimate():
    """The truth follows the exercise boundary. A barrier out of reach keeps the other from doing so."""
    market = sg.BlackScholes(100.0, 0.25, rate=0.08)
    truth = sg.price(market, sg.American(sg.Vanilla(100.0, "put"), 1.0), rtol=1e-7).price
    flat = Heston(100.0, 0.0625, 1.0, 0.0625, 1e-3, 0.0, rate=0.08)
    contract = sg.Barrier(sg.Vanilla(100.0, "put"), 1.0, "out", upper=1000.0, american=True)
    with starting(lambda ladder, setting: setting.with_time(-1)):
        assert_estimate_covers("time", 0, truth, flat, contract, rtol=3e-4)


@pytest.mark.parametrize(
    ("model", "contract"), [(HESTON, CALL), (MultiVolatility(ASSETS[:2], 0.5), BASKET_PUT), (PAIR, KNOCK_OUT)]
)
def test_a_frozen_setting_gives_the_same_figures_in_one_solve(model, contract):
    engine, task = planned(model, contract, rtol=1e-3, greeks=["delta"])
    found = engine.solve(task)
    with mock.patch.object(SplineLadder, "solve_once", autospec=True, side_effect=SplineLadder.solve_once) as solves:
        again = engine.solve(replace(task, frozen=pickle.loads(pickle.dumps(found.setting))))
    assert solves.call_count == 1
    for name, values in found.figures.items():
        assert again.figures[name] == pytest.approx(values, rel=1e-11)


def test_frozen_meshes_follow_a_wall_when_the_spot_moves():
    moved = sg.BlackScholes([100.1, 95.0], [0.25, 0.2], 0.5, 0.04)
    found, again = solved_again(PAIR, KNOCK_OUT, moved, greeks=["delta", "gamma"])
    delta, gamma = found.figures["delta"][0, 0, 0], found.figures["gamma"][0, 0, 0, 0]
    change = again.figures["price"][0, 0] - found.figures["price"][0, 0]
    assert change == pytest.approx(0.1 * delta + 0.005 * gamma, rel=2e-3)


@pytest.mark.parametrize(
    ("model", "moved"),
    [
        (HESTON, Heston(1.0, 0.22, 2.2, 0.07, 0.55, -0.55)),
        (sg.BNS(**JUMPS, b=25.0, rho=-2.3), sg.BNS(**JUMPS, b=24.0, rho=-2.0)),
        (MultiVolatility(ASSETS[:2], 0.5), MultiVolatility(ASSETS[:2], 0.6, 0.01)),
    ],
)
def test_a_frozen_setting_serves_moved_parameters(model, moved):
    _, again = solved_again(model, BASKET_PUT, moved, rtol=3e-4)
    assert again.figures["price"][0, 0] == pytest.approx(sg.price(moved, BASKET_PUT, rtol=3e-4).price, rel=3e-4)


def test_the_time_limit_returns_the_first_solve():
    with pytest.warns(sg.AccuracyWarning, match="max_seconds"):
        result = sg.price(HESTON, CALL, sg.Adaptive(max_seconds=1e-6), rtol=1e-10)
    assert not result.converged and abs(result.price - FOURIER_CALL) <= result.error_estimate < np.inf


def test_a_knock_out_on_three_assets_with_one_idle():
    three = sg.BlackScholes([100.0, 95.0, 50.0], [0.25, 0.2, 0.3], 0.5, 0.04)
    contract = sg.Barrier(sg.Basket(100.0, "put", [0.5, 0.5, 0.0]), 1.0, "out", [70.0, 70.0, 1.0])
    result = sg.price(three, contract, rtol=1e-3)
    assert result.converged and result.price == pytest.approx(sg.price(PAIR, KNOCK_OUT, rtol=1e-5).price, rel=1e-3)


@pytest.mark.parametrize("kind", [sg.WorstOf, sg.BestOf])
def test_an_extreme_that_is_paid_everywhere(kind):
    """It is a call that is struck at 0."""
    call = sg.European(kind(1e-6, "call"), 1.0)
    _, task = planned(PAIR, call)
    everywhere = replace(task.timelines[0], events=[pay(1.0, Amount(units=1.0))])
    found = SplineEngine().solve(replace(task, timelines=[everywhere]))
    assert found.figures["price"][0, 0] == pytest.approx(sg.price(PAIR, call).price, rel=2e-4)


def test_an_american_knock_in_with_a_dividend_under_a_flat_smile():
    market = {"rate": 0.05, "cash_dividends": [{"times": [0.6], "amounts": [3.0]}], "dividend_model": "spot"}
    contract = sg.Barrier(sg.Vanilla(100.0, "put"), 1.0, "in", 90.0, dates=[0.3, 0.6], american=True)
    local = sg.price(sg.LocalVolatility([100.0], [sg.SSVI(0.25, 0.0, 1e-6, 0.5)], **market), contract, rtol=1e-3)
    assert local.converged and local.engine == "splines"
    assert local.price == pytest.approx(sg.price(sg.BlackScholes(100.0, 0.25, **market), contract).price, rel=1e-3)
