"""One asset where features meet, and the ladders of the line and the fronts."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from references.barriers import knock_out
from references.desk import with_dividends
from references.knobs import assert_estimate_covers, held, solved_again
from scipy.integrate import quad
from scipy.special import ndtr

import sgwave as sg

PUT = sg.Vanilla(100.0, "put")
PLAIN = sg.BlackScholes(100.0, 0.25, rate=0.05)
PAYING = {"spots": 100.0, "vols": 0.25, "rate": 0.05, "dividend_model": "spot"}
PAYING["cash_dividends"] = [{"times": [0.3, 0.8], "amounts": [2.0, 5.0]}]
KOU = sg.Kou(spot=100.0, sigma=0.16, lam=2.0, p=0.4, eta_up=10.0, eta_down=5.0, rate=0.05)
HESTON = sg.Heston(spot=10.0, rate=0.1, v0=0.0625, kappa=5.0, theta=0.16, sigma=0.9, rho=0.1)


def bermudan_digital(vol, rate, strike, side, dividend, convention):
    """On the dates ½ and 1, of which the first is an ex-date. The spot is 100."""
    deviation = vol * np.sqrt(0.5)
    drift = (rate - vol**2 / 2) / 2
    escrow = dividend if convention == "escrowed" else 0.0
    start = 100.0 - escrow * np.exp(-rate / 2)

    def value(normal):
        before = start * np.exp(drift + deviation * normal) + escrow
        after = max(before - dividend, 1e-12)
        if side * (before - strike) > 0 or side * (after - strike) > 0:
            return np.exp(-(normal**2) / 2)
        return np.exp(-(normal**2) / 2 - rate / 2) * ndtr(side * (np.log(after / strike) + drift) / deviation)

    steps = (np.log((np.array([strike, strike + dividend]) - escrow) / start) - drift) / deviation
    return np.exp(-rate / 2) * quad(value, -9, 9, points=steps, epsabs=1e-12)[0] / np.sqrt(2 * np.pi)


@pytest.mark.parametrize("seed", range(12))
def test_a_bermudan_digital_whose_date_is_an_ex_date(seed):
    vol, rate, strike, dividend = np.random.default_rng(seed).uniform([0.1, 0.0, 80.0, 0.1], [0.4, 0.08, 125.0, 4.0])
    side = (1, -1)[seed % 2]
    convention = ("spot", "escrowed")[seed // 2 % 2]
    paid = [{"times": [0.5], "amounts": [dividend]}]
    model = sg.BlackScholes(100.0, vol, rate=rate, cash_dividends=paid, dividend_model=convention)
    option = sg.Bermudan(sg.Vanilla(strike, "digital-call" if side > 0 else "digital-put"), [0.5, 1.0])
    exact = bermudan_digital(vol, rate, strike, side, dividend, convention)
    assert sg.price(model, option, rtol=1e-6).price == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize("model", [PLAIN, KOU, sg.BlackScholes(**PAYING)], ids=["plain", "jumps", "dividends"])
def test_past_its_wall_an_american_has_only_the_rebate(model):
    result = sg.price(model, sg.Barrier(PUT, 1.0, "out", 90.0, rebate=1.0, american=True), rtol=1e-3)
    assert result.surface([[85.0]]) == pytest.approx([1.0])
    assert not result.exercise_now([[85.0]]).any()


def test_a_gamma_that_is_nearly_zero_converges():
    market = PAYING | {"spots": 60.0, "vols": 0.22, "cash_dividends": [{"times": [1 / 365], "amounts": [1.0]}]}
    result = sg.price(sg.BlackScholes(**market), sg.American(sg.Vanilla(52.0, "call"), 30 / 365), greeks=["gamma"])
    assert result.converged and result.greeks["gamma"].item() == pytest.approx(0.0, abs=1e-4 * result.price / 6.0**2)
    assert result.price == pytest.approx(60.0 - 52.0 * np.exp(-0.05 / 365), rel=1e-4)


def paying_put():
    return with_dividends(PAYING, 100.0, "put", 1.0, exercise="always")


def lookback_put():
    """Goldman, Sosin and Gatto (1979), at the money."""
    above, below = (0.05 + 0.25**2 / 2) / 0.25, (0.05 - 0.25**2 / 2) / 0.25
    by_extremum = 0.25**2 / 0.1 * (ndtr(above) - np.exp(-0.05) * ndtr(-below))
    return 100.0 * (np.exp(-0.05) * ndtr(-below) - ndtr(-above) + by_extremum)


# The engine, a model and a contract, their value, and the turns after which the estimate first exists.
LADDERS = {
    "american": ("line", sg.BlackScholes(**PAYING), sg.American(PUT, 1.0), paying_put, 2),
    "jumps": ("line", KOU, sg.Barrier(PUT, 1.0, "out", 80.0), lambda: knock_out(KOU, 100.0, "put", 1.0, 80.0), 2),
    "lookback": ("lookback", PLAIN, sg.Lookback(sg.Floating("put"), 1.0), lookback_put, 2),
    "point": ("fronts", PLAIN, sg.American(PUT, 1.0), lambda: 7.97448235, 1),  # by QuantLib's fixed-point engine
    "curve": ("fronts", HESTON, sg.American(sg.Vanilla(10.0, "put"), 0.25), lambda: 0.5200326, 1),  # by differences
}


@pytest.mark.parametrize("case", ["american", "jumps", "lookback", "point"])
def test_the_estimate_covers_a_level_that_is_held_down(case):
    engine, model, contract, value, turns = LADDERS[case]
    result = assert_estimate_covers("level", turns, float(np.squeeze(value())), model, contract, rtol=1e-11, atol=0.0)
    assert result.engine == engine


@pytest.mark.parametrize("case", LADDERS)
def test_a_frozen_setting_gives_the_same_figures(case):
    _, model, contract, _, _ = LADDERS[case]
    found, again = solved_again(model, contract, greeks=["delta"], rtol=1e-3)
    assert all(np.array_equal(again.figures[name], found.figures[name]) for name in ("price", "delta"))
    assert pickle.loads(pickle.dumps(found.setting)) is not None


@pytest.mark.parametrize("case", ["american", "jumps"])
def test_a_frozen_mesh_moves_with_the_levels(case):
    """So a tiny move of the spot gives the delta, without any noise from the mesh."""
    _, model, contract, _, _ = LADDERS[case]
    moved = replace(model, spot=100.001) if case == "jumps" else sg.BlackScholes(**PAYING | {"spots": 100.001})
    found, again = solved_again(model, contract, moved, greeks=["delta"], rtol=1e-3)
    slope = (again.figures["price"] - found.figures["price"]) / 0.001
    assert slope.item() == pytest.approx(found.figures["delta"].item(), rel=1e-3)


@pytest.mark.parametrize("case", LADDERS)
def test_the_coarsest_level_comes_back_when_the_time_is_up(case):
    _, model, contract, value, _ = LADDERS[case]
    with pytest.warns(sg.AccuracyWarning, match="max_seconds"):
        result = sg.price(model, contract, sg.Adaptive(max_seconds=1e-6), rtol=1e-8)
    assert result.converged is False and result.price == pytest.approx(np.squeeze(value()), rel=3e-2)


def test_levels_that_all_exercise_too_early_promise_no_gamma():
    """The spot lies just outside the boundary, where gamma is 0.004. The first three levels all exercise there."""
    model = sg.BlackScholes(78.8126, 0.3245, rate=0.0101)
    option = sg.Barrier(
        sg.Vanilla(138.1139, "put"), 364 / 365, "out", 84.4943, 123.0447, dates=[182 / 365], american=True
    )
    with held("level", 2):
        result = sg.price(model, option, greeks=["gamma"])
    assert result.greeks["gamma"].item() == pytest.approx(0.0, abs=1e-12) and result.converged is False
