"""Autocallables and reverse convertibles, against paths, closed forms and one another."""

import datetime
import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from typer.testing import CliRunner

import sgwave as sg
from benchmarks import notes
from sgwave.cli import app

PAIR = sg.BlackScholes([95.0, 210.0], [0.22, 0.3], 0.5, rate=0.03, dividends=[0.02, 0.01])
PUT = sg.WorstOf(1.0, "put", initial=[100.0, 200.0])
ONE, VANILLA = sg.BlackScholes(95.0, 0.25, rate=0.03, dividends=0.01), sg.Vanilla(1.0, "put", initial=100.0)
QUARTERS = [0.25, 0.5, 0.75, 1.0]
PHOENIX = sg.Autocallable(PUT, QUARTERS, coupon=0.03, coupon_barrier=0.8, autocall=1.0, knock_in=0.7)


def value(model, note, rtol=1e-5, **options):
    return sg.price(model, note, rtol=rtol, **options).price


def test_a_step_down_note_and_its_greeks():
    """The figures come from a Fourier solve that shares no code with ours."""
    result = sg.price(*notes.step_down(3), rtol=1e-5, greeks=["delta", "gamma", "vega"])
    assert result.price == pytest.approx(0.87560242828, rel=1e-5)
    assert 1e6 * result.greeks["delta"] == pytest.approx([49.265151, 552.556916, 6910.034679], rel=3e-4)
    assert 1e6 * result.greeks["gamma"][2] == pytest.approx([2.043755, 18.668869, -861.369620], rel=1e-3)
    assert result.greeks["vega"] == pytest.approx([-0.2616125, -0.3734584, -0.3879157], rel=3e-4)


@pytest.mark.parametrize(
    "terms",
    [
        {},
        {"memory": True, "missed_coupons": 2, "watch": "dates"},
        {"coupon_barrier": 1.0, "memory": True, "callable_from": 0.5, "coupon": [0.01, 0.02, 0.03, 0.04]},
        {"knocked_in": True, "autocall": [1.0, 0.9, 0.8, 0.6], "redemption": 1.02, "notional": 50.0},
        {"autocall": None, "coupon_barrier": None, "payoff": replace(PUT, strike=0.6)},
    ],
)
def test_prices_and_probabilities_against_paths(terms):
    note = replace(PHOENIX, **terms)
    worst = np.hstack([part.min(axis=0) for part in notes.performances(PAIR, note, 2**17, 0)])
    values, called, loses = notes.along_paths(note, worst, np.exp(-PAIR.rate * note.dates))
    result = sg.price(PAIR, note, rtol=1e-5)
    assert result.price == pytest.approx(values.mean(), rel=3e-4)
    assert result.probabilities["call"] == pytest.approx([(called == k).mean() for k in range(4)], abs=2e-3)
    assert result.probabilities["loss"] == pytest.approx(loses.mean(), abs=2e-3)


def test_the_chance_of_the_first_call_is_a_bivariate_normal_one():
    means = np.log([0.95, 1.05]) + (0.03 - PAIR.dividends - PAIR.vols**2 / 2) / 4
    exact = stats.multivariate_normal(cov=PAIR.correlation).cdf(means / PAIR.vols * 2)
    assert sg.price(PAIR, PHOENIX, rtol=1e-6).probabilities["call"][0] == pytest.approx(exact, abs=2e-5)


@pytest.mark.parametrize("terms", [{"memory": True, "watch": "dates"}, {"issuer_call": True, "autocall": 1.1}])
def test_three_discretisations_agree(terms):
    """A far asset never is the worst, and a geometric mean is one lognormal asset."""
    note = replace(PHOENIX, payoff=VANILLA, **terms)
    single = sg.price(ONE, note, rtol=1e-6)
    far = sg.BlackScholes([95.0, 1e5], [0.25, 0.2], 0.3, rate=0.03, dividends=0.01)
    twins = sg.BlackScholes([95.0, 95.0], 0.25 / np.sqrt(0.75), 0.5, rate=0.03, dividends=0.01 - 0.25**2 / 6)
    for model, kind in ((far, sg.WorstOf), (twins, sg.Geometric)):
        result = sg.price(model, replace(note, payoff=kind(1.0, "put", initial=100.0)), rtol=2e-5)
        assert result.price == pytest.approx(single.price, rel=2e-5)
        assert result.probabilities["call"] == pytest.approx(single.probabilities["call"], abs=4e-4)


def test_an_issuer_that_never_calls_remembers_the_same_coupons():
    """Only with a choice are the arrears states of their own."""
    note = replace(PHOENIX, memory=True, missed_coupons=1, watch="dates", autocall=None)
    assert value(PAIR, replace(note, issuer_call=True, redemption=2.0)) == pytest.approx(value(PAIR, note), rel=2e-5)
    assert value(PAIR, replace(note, issuer_call=True)) < value(PAIR, note) - 0.005


def test_a_continuous_watch_is_a_bond_less_a_knock_in_put():
    note = sg.Autocallable(VANILLA, QUARTERS, coupon=0.02, knock_in=0.7, watch="continuous")
    bond = 0.02 * np.exp(-0.03 * np.array(QUARTERS)).sum() + np.exp(-0.03)
    put = value(ONE, sg.Barrier(sg.Vanilla(100.0, "put"), 1.0, "in", 70.0), 1e-6)
    assert value(ONE, note) == pytest.approx(bond - put / 100, rel=1e-5)
    touched = replace(ONE, spots=69.0)
    assert value(touched, note) == pytest.approx(value(touched, replace(note, knocked_in=True)), rel=2e-5)


def test_watching_more_often_costs_the_holder():
    watches = ["maturity", [0.5, 1.0], np.linspace(0.125, 1.0, 8), "continuous"]
    prices = [value(PAIR, replace(PHOENIX, watch=watch), 5e-4) for watch in watches]
    assert (np.diff([*prices, value(PAIR, replace(PHOENIX, knocked_in=True))]) < -3e-4).all()


def test_sensitivities_under_curves_and_a_quanto_equal_differences():
    vols = [sg.Curve([0.3, 1.0], [0.3, 0.25]), 0.2]
    quanto = {"rates": [0.01, 0.04], "fx_vols": 0.1, "correlations": [0.3, -0.2]}
    model = sg.BlackScholes(PAIR.spots, vols, 0.5, sg.Curve([0.6, 1.0], [0.02, 0.03]), 0.01, quanto=quanto)
    note = replace(PHOENIX, issuer_call=True)
    found = sg.price(model, note, rtol=1e-5, greeks=["vega", "correlation"], sensitivities=["dividends"])

    def slope(moved):
        return (value(moved(2e-3), note, 1e-6) - value(moved(-2e-3), note, 1e-6)) / 4e-3

    assert found.greeks["vega"][1] == pytest.approx(slope(lambda h: replace(model, vols=[vols[0], 0.2 + h])), rel=2e-3)
    by_correlation = slope(lambda h: replace(model, correlation=0.5 + h))
    assert found.greeks["correlation"][0, 1] == pytest.approx(by_correlation, rel=4e-3)
    by_yield = slope(lambda h: replace(model, dividends=[0.01 + h, 0.01]))
    assert found.sensitivities["dividends"][0] == pytest.approx(by_yield, rel=2e-3)


@pytest.mark.parametrize("convention", ["spot", "escrowed"])
def test_cash_dividends_on_a_worst_of_equal_those_on_one_asset(convention):
    paid, note = {"times": [0.1, 0.5, 0.8], "amounts": [2.0, 3.0, 2.0]}, replace(PHOENIX, watch="dates")
    single = replace(ONE, cash_dividends=[paid], dividend_model=convention)
    far = sg.BlackScholes([95.0, 1e5], 0.25, 0.3, 0.03, 0.01, cash_dividends=[paid, paid], dividend_model=convention)
    assert value(far, note) == pytest.approx(value(single, replace(note, payoff=VANILLA)), rel=2e-5)


def test_strikes_the_surface_and_the_order_of_assets():
    batch = sg.price(PAIR, replace(PHOENIX, payoff=replace(PUT, strike=[0.6, 1.0])), rtol=1e-5)
    low = sg.price(PAIR, replace(PHOENIX, payoff=replace(PUT, strike=0.6)), rtol=1e-5)
    swapped = sg.BlackScholes([200.0, 85.0], PAIR.vols[::-1], 0.5, 0.03, PAIR.dividends[::-1])
    moved = value(swapped, replace(PHOENIX, payoff=replace(PUT, initial=[200.0, 100.0])))
    assert batch.price[0] == pytest.approx(low.price, rel=2e-5)
    assert batch.probabilities["loss"][0] == pytest.approx(low.probabilities["loss"], abs=4e-4)
    assert pickle.loads(pickle.dumps(batch)).surface([85.0, 200.0])[1, 0] == pytest.approx(moved, rel=3e-4)


def test_a_seasoned_note_drops_its_past():
    today = datetime.date(2027, 3, 15)
    dates = [today + datetime.timedelta(days) for days in (-146, -73, 1, 73)]
    seasoned = replace(PHOENIX, dates=dates, coupon=[0.01, 0.02, 0.03, 0.04], memory=True, missed_coupons=1)
    rest = replace(seasoned, dates=[1 / 365, 0.2], coupon=[0.03, 0.04], missed_coupons=[0.02], watch="dates")
    seasoned = replace(seasoned, callable_from=dates[1], watch=dates, knocked_in=False)
    assert value(PAIR, seasoned, today=today) == value(PAIR, rest)


def test_a_level_that_is_met_exactly_today_counts():
    at_the_money = replace(PAIR, spots=[100.0, 200.0])
    result = sg.price(at_the_money, replace(PHOENIX, dates=[0.0, 0.5]))
    assert result.price == pytest.approx(1.03) and result.probabilities["call"] == pytest.approx([1, 0])


@pytest.mark.parametrize("seed", range(4))
def test_random_notes_keep_the_promise(seed):
    model, note = notes.random_note(2 * seed)
    assert value(model, note, 1e-4) == pytest.approx(value(model, note, 1e-6), rel=1e-4)


@pytest.mark.parametrize(
    ("terms", "field"),
    [
        ({"knock_in": 70}, "knock_in"),
        ({"autocall": [100, 95, 90, 85]}, "autocall"),
        ({"coupon": 2.5}, "coupon"),
        ({"redemption": [1.0, 1.0]}, "redemption"),
        ({"payoff": sg.WorstOf(1.0, "put")}, "initial"),
        ({"payoff": replace(PUT, strike=100)}, "strike"),
        ({"payoff": replace(PUT, kind="call")}, "payoff"),
        ({"watch": "weekly"}, "watch"),
        ({"watch": [0.5, 2.0]}, "watch"),
        ({"watch": "dates", "knock_in": None}, "watch"),
        ({"watch": "continuous", "payoff": sg.BestOf(1.0, "put", initial=100)}, "watch"),
        ({"missed_coupons": 1}, "missed_coupons"),
        ({"missed_coupons": 1, "memory": True, "coupon": [0.01, 0.02, 0.03, 0.04]}, "missed_coupons"),
        ({"callable_from": 2.0}, "callable_from"),
    ],
)
def test_bad_terms_are_named(terms, field):
    with pytest.raises(sg.InputError, match=field):
        sg.price(PAIR, replace(PHOENIX, **terms))


def test_the_command_shows_the_chances_and_draws_the_note(tmp_path):
    job = {
        "model": {"type": "black-scholes", "spots": [95, 105], "vols": 0.25, "correlation": 0.5},
        "payoff": {"type": "worst-of", "kind": "put", "strike": 1.0, "initial": 100},
        "contract": {"type": "autocallable", "dates": [0.5, 1.0], "autocall": 1.0, "knock_in": 0.7},
    }
    (path := tmp_path / "note.json").write_text(json.dumps(job))
    shown = CliRunner().invoke(app, ["price", str(path), "--plot", str(tmp_path / "note.png")])
    assert shown.exit_code == 0 and "chance of a call at 0.5" in shown.stdout and (tmp_path / "note.png").exists()
    table = CliRunner().invoke(app, ["price", str(path), "--csv", "--chances", str(tmp_path / "chances.csv")])
    chances = [line.split(",")[1:] for line in (tmp_path / "chances.csv").read_text().splitlines()]
    assert [row[:2] for row in chances] == [["outcome", "time"], ["call", "0.5"], ["call", "1.0"], ["loss", "1.0"]]
    assert "chance" not in table.stdout.splitlines()[0] and "expected life" in table.stdout
    fields = json.loads(CliRunner().invoke(app, ["price", str(path), "--json"]).stdout)
    assert fields["probabilities"]["loss"] == pytest.approx(sg.run_job(job).probabilities["loss"])
