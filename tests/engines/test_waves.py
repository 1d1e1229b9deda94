"""Periodic waves under smiles, watches and daily coupons, against closed forms and paths."""

from dataclasses import replace

import numpy as np
import pytest
from references.knobs import assert_estimate_covers, planned, solved_again
from scipy.special import ndtr

import sgwave as sg
from benchmarks.smile_references import black, total_variance
from sgwave.engines.waves import WaveEngine, ladder

SMILES = [
    {"vol": 0.195, "rho": -0.53, "eta": 0.79, "gamma": 0.45},
    {"vol": 0.22, "rho": -0.67, "eta": 0.66, "gamma": 0.45},
    {"vol": 0.316, "rho": -0.57, "eta": 0.89, "gamma": 0.45},
    {"vol": 0.26, "rho": 0.3, "eta": 0.95, "gamma": 0.3},
]
PUT = sg.WorstOf(1.0, "put", initial=100.0)
QUARTERS = [0.25, 0.5, 0.75, 1.0]
DAILY = sg.Autocallable(PUT, QUARTERS, coupon=0.025, knock_in=0.65, watch="daily")
NEAR = sg.BlackScholes([68.0, 74.0], [0.3, 0.24], 0.6, 0.03, 0.01)
NEAR_DAILY = 0.739094915  # by induction through every day
PHOENIX = sg.Autocallable(PUT, QUARTERS, coupon=0.03, coupon_barrier=0.75, memory=True, autocall=1.0, knock_in=0.7)


def skewed(spots, correlation):
    return sg.LocalVolatility(spots, SMILES[: len(spots)], correlation, 0.03, 0.01)


def chance_above(smile, level, time):
    """Minus the slope in the strike of Black's call at the smile's volatility, for a forward of exp(0.02 time)."""

    def call(moneyness):
        deviation = sg.SSVI(**smile).implied_vol(moneyness, time) * np.sqrt(time)
        d = -np.log(moneyness) / deviation + deviation / 2
        return ndtr(d) - moneyness * ndtr(d - deviation)

    moneyness = level / np.exp(0.02 * time)
    return (call(moneyness - 1e-5) - call(moneyness + 1e-5)) / 2e-5


@pytest.mark.parametrize("count", [1, 2, 4])
def test_independent_assets_keep_their_smiles(count):
    digital = sg.European(sg.WorstOf(85.0, "digital-call"), 1.5)
    result = sg.price(skewed([100.0] * count, 0.0), digital)
    exact = np.exp(-0.045) * np.prod([chance_above(smile, 0.85, 1.5) for smile in SMILES[:count]])
    assert result.engine == "waves" and result.price == pytest.approx(exact, rel=1e-4)


def test_skewed_notes_on_three_assets_against_paths():
    """The figures are from compiled Sobol paths with Brownian bridges, and are good to about 2e-4."""
    model = skewed([97.0, 104.0, 92.0], [[1, 0.78, 0.42], [0.78, 1, 0.5], [0.42, 0.5, 1]])
    note = replace(PHOENIX, dates=np.arange(1, 9) / 4, coupon=0.025, coupon_barrier=0.7, knock_in=0.6)
    assert sg.price(model, note, rtol=2e-4).price == pytest.approx(0.92282, abs=3e-4)
    daily = sg.price(skewed([100.0, 95.0, 105.0], 0.55), replace(DAILY, autocall=1.0))
    assert daily.price == pytest.approx(0.94242, abs=2.3e-4)


def test_a_daily_watch_just_above_its_level():
    result = sg.price(NEAR, DAILY)
    assert result.price == pytest.approx(NEAR_DAILY, rel=1e-4) and result.setting["steps"] < 12


def test_soft_walls_are_the_cuts_that_they_stand_for(monkeypatch):
    """On irregular looks, with a dividend on one of them, a rebate and two walls."""
    looks = np.flatnonzero(np.arange(1, 57) % 7 < 5) / 365 + 1 / 365
    paid = {"times": [looks[17]], "amounts": [1.5]}
    model = sg.BlackScholes([100.0, 95.0], [0.3, 0.4], 0.5, 0.05, cash_dividends=[paid] * 2, dividend_model="spot")
    option = sg.Barrier(sg.WorstOf(100.0, "put"), 0.16, "out", 85.0, 118.0, dates=looks, rebate=2.0)
    soft = sg.price(model, option, rtol=3e-4, greeks=["delta", "gamma"])
    monkeypatch.setattr("sgwave.engines.waves.engine._FEW_LOOKS", len(looks))
    cuts = sg.price(model, option, greeks=["delta", "gamma"])
    assert "steps" in soft.setting and "steps" not in cuts.setting
    assert soft.price == pytest.approx(cuts.price, rel=4e-4)
    for name, rtol in (("delta", 0.012), ("gamma", 0.04)):
        assert np.abs(soft.greeks[name] - cuts.greeks[name]).max() < rtol * np.abs(cuts.greeks[name]).max()


def test_a_continuous_watch_of_independent_assets():
    vols = np.array([0.2, 0.3, 0.25, 0.35])
    drifts = 0.02 - vols**2 / 2
    level = np.log(0.7)
    survivals = ndtr((drifts - level) / vols) - np.exp(2 * drifts * level / vols**2) * ndtr((drifts + level) / vols)
    no_touch = sg.Barrier(sg.Cash(), 1.0, "out", 70.0)
    result = sg.price(sg.BlackScholes([100.0] * 4, vols, 0.0, 0.03, 0.01), no_touch, rtol=3e-3)
    assert result.engine == "waves" and result.price == pytest.approx(np.exp(-0.03) * survivals.prod(), rel=3e-3)


def test_a_continuous_watch_with_an_issuers_call():
    """By induction in fine waves."""
    model = sg.BlackScholes([100.0, 94.0], [0.3, 0.24], 0.5, 0.03, 0.01)
    note = replace(DAILY, watch="continuous", issuer_call=True)
    assert sg.price(model, note).price == pytest.approx(0.969635, rel=1e-4)


def test_daily_coupons_need_no_cut_on_each_day():
    days = np.arange(1, 253) / 252
    vols = np.array([[0.2], [0.35]])
    note = sg.Note("worst-of", 100.0, 1.0, coupons=sg.Coupons(days, 0.001, barrier=0.95), final=0.0)
    chances = ndtr((-np.log(0.95) + (0.02 - vols**2 / 2) * days) / (vols * np.sqrt(days))).prod(axis=0)
    result = sg.price(sg.BlackScholes([100.0] * 2, vols[:, 0], 0.0, 0.03, 0.01), note)
    assert result.price == pytest.approx(0.001 * np.exp(-0.03 * days) @ chances, rel=1e-4)
    assert max(result.details["waves"]) < 40


def test_the_surface_under_smiles_has_the_price_and_its_greeks():
    model = skewed([97.0, 104.0], 0.5)
    result = sg.price(model, PHOENIX, rtol=3e-4, greeks=["delta"])
    down, here, up = result.surface([[96.5, 104.0], [97.0, 104.0], [97.5, 104.0]])
    assert here == pytest.approx(result.price, rel=2e-3)
    assert up - down == pytest.approx(result.greeks["delta"][0], rel=0.05)


@pytest.mark.parametrize(("knob", "turns"), [("depth", 3), ("steps", 2)])
def test_the_estimate_covers_a_knob_that_is_held(knob, turns):
    option = sg.European(sg.WorstOf(45.0, "digital-put"), 0.5)
    exact = np.exp(-0.015) * (1 - np.prod([chance_above(smile, 0.45, 0.5) for smile in SMILES[:2]]))
    case = (NEAR_DAILY, NEAR, DAILY) if knob == "steps" else (exact, skewed([100.0] * 2, 0.0), option)
    assert_estimate_covers(knob, turns, *case, rtol=1e-5 if knob == "steps" else 1e-6)


def test_a_frozen_setting_gives_the_same_figures():
    found, again = solved_again(skewed([80.0, 90.0], 0.5), DAILY, rtol=1e-3, greeks=["delta", "vega"])
    assert all(np.allclose(again.figures[name], values, rtol=1e-12) for name, values in found.figures.items())


def test_the_coarsest_waves_finish_when_the_time_is_up():
    with pytest.warns(sg.AccuracyWarning, match="max_seconds"):
        result = sg.price(NEAR, DAILY, sg.Adaptive(max_seconds=1e-6))
    assert not result.converged and result.price == pytest.approx(NEAR_DAILY, rel=0.01)


def test_the_error_that_more_steps_show_in_the_depth_is_not_dropped():
    """One step is exact at a depth at which two are not, and only the solve with three knows it."""
    smile = sg.SSVI(sg.Curve([0.4, 1.5], [0.26, 0.24]), -0.6, 0.9, 0.45)
    model = sg.LocalVolatility(84.0, smile, rate=sg.Curve([0.6, 2.0], [0.02, 0.03]), dividends=0.01)
    put = sg.European(sg.Vanilla(65.0, "put"), 1.0)
    exact = sg.price(sg.GaussianCopula(84.0, smile, rate=model.rate, dividends=0.01), put, rtol=1e-8).price
    found = WaveEngine().solve(planned(model, put, rtol=1e-6)[1])
    assert found.warning is None and found.figures["price"].item() == pytest.approx(exact, rel=1e-6)


def test_splines_take_over_where_the_steps_of_one_asset_run_out(monkeypatch):
    smile = sg.SSVI(**SMILES[2])
    case = sg.LocalVolatility(100.0, smile), sg.European(sg.Vanilla(120.0, "call"), 1.0)
    assert sg.price(*case).engine == "waves"
    monkeypatch.setattr(ladder, "_STEPS", (1, 2))
    result = sg.price(*case)
    assert result.converged and result.engine == "splines"
    assert result.price == pytest.approx(100 * black(np.log(1.2), total_variance(smile, np.log(1.2), 1.0), 1), rel=1e-4)


def test_one_smile_meets_a_tight_tolerance_on_splines():
    smile = sg.SSVI(**SMILES[2])
    result = sg.price(sg.LocalVolatility(100.0, smile), sg.European(sg.Vanilla(150.0, "call"), 1.0), rtol=1e-6)
    assert result.converged and result.engine == "splines"
    assert result.price == pytest.approx(100 * black(np.log(1.5), total_variance(smile, np.log(1.5), 1.0), 1), rel=1e-6)


def test_a_long_watch_meets_a_tight_tolerance_by_its_cuts():
    """The figure is that of soft walls whose steps have reached every look."""
    option = sg.Barrier(sg.Vanilla(84.0, "put"), 0.5, lower=65.0, knock="out", dates=np.arange(1, 127) / 252)
    result = sg.price(sg.BlackScholes([84.0], [0.26], rate=0.02), option, rtol=1e-8)
    assert result.converged and result.price == pytest.approx(2.698100622, rel=1e-8)


def test_a_dividend_of_most_of_the_spot_under_a_smile():
    paid = {"cash_dividends": [{"times": [546 / 365], "amounts": [67.96]}], "dividend_model": "spot"}
    model = sg.LocalVolatility([117.1], [sg.SSVI(0.196, -0.723, 0.535, 0.29)], rate=0.059, **paid)
    put = sg.Bermudan(sg.Vanilla(157.31, "put"), np.array([1, 365, 546, 727, 728]) / 365)
    result = sg.price(model, put)
    assert result.converged and result.price == pytest.approx(88.987519, rel=1e-4)  # from the oracle's grids
