"""Early exercise under stochastic volatility."""

from dataclasses import replace

import numpy as np
import pytest
from references import lognormal as references
from references import volatility as exact

import sgwave as sg
from sgwave.contracts import American, Bermudan
from sgwave.models.volatility import Heston

MODEL, PUT = Heston(10.0, 0.0625, 5.0, 0.16, 0.9, 0.1, rate=0.1), sg.Vanilla(10.0, "put")


def test_an_american_put():
    """The value is from extrapolated finite differences."""
    result = sg.price(MODEL, American(PUT, 0.25), rtol=1e-2)
    assert result.converged and abs(result.price - 0.5200326) <= result.error_estimate
    bermudan = sg.price(MODEL, Bermudan(PUT, [0.1, 0.2, 0.25]), rtol=1e-3).price
    assert exact.heston(MODEL, 10.0, "put", 0.25) * 1.01 < bermudan < result.price * 0.995


def two_dates(kind, strike, spot=100.0, rate=0.05):
    z, dz = exact.gauss(np.linspace(-9, 9, 1500), 4)
    spots = spot * np.exp((rate - 0.07 - 0.045) * 0.4 + 0.3 * np.sqrt(0.4) * z)
    kept = np.exp(-rate * 0.6) * references.black(spots * np.exp((rate - 0.07) * 0.6), strike, 0.3 * np.sqrt(0.6), kind)
    paid = (spots - strike) * (1 if kind == "call" else -1)
    return np.exp(-rate * 0.4) * (dz * np.exp(-z * z / 2) / np.sqrt(2 * np.pi)) @ np.maximum(kept, paid)


@pytest.mark.parametrize("kind", ["call", "put"])
def test_two_dates_at_constant_volatility(kind):
    model, strikes = Heston(100.0, 0.09, 0, 0, 0, 0, rate=0.05, dividend=0.07), [90.0, 120.0]
    result = sg.price(model, Bermudan(sg.Vanilla(strikes, kind), [0.4, 1.0]), greeks=["rho"])
    assert result.price == pytest.approx([two_dates(kind, strike) for strike in strikes], rel=1e-4)
    slopes = [(two_dates(kind, strike, rate=0.051) - two_dates(kind, strike, rate=0.049)) / 0.002 for strike in strikes]
    assert result.greeks["rho"] == pytest.approx(slopes, rel=3e-3)


def test_exercise_today_and_never():
    deep = sg.price(replace(MODEL, spot=5.0), Bermudan(PUT, [0.0, 0.25]), greeks=["delta", "theta"])
    assert (deep.price, deep.greeks["delta"][0], deep.greeks["theta"]) == pytest.approx((5.0, -1.0, 0.0))
    call = sg.price(MODEL, American(sg.Vanilla(10.0, "call"), 0.25))
    assert call.price == pytest.approx(exact.heston(MODEL, 10.0, "call", 0.25), rel=1e-4)
    touch = sg.price(MODEL, American(sg.Vanilla(9.0, "digital-put"), 0.25), rtol=1e-2)
    assert exact.heston(MODEL, 9.0, "digital-put", 0.25) < touch.price < 1


def test_where_to_exercise_an_american():
    """By finite differences, the put at spot 8 is worth 2 at variance 0.0625, and 2.078 at variance 0.25."""
    option = American(sg.Vanilla([10.0, 6.0], "put"), 0.25)
    result = sg.price(replace(MODEL, spot=8.5), option, sg.Adaptive(surface_radius=2), rtol=3e-2, atol=1e-2)
    spots, states = [8.0, 8.0, 9.0], [0.0625, 0.25, 0.0625]
    assert result.exercise_now(spots, states=states).tolist() == [[True, False, False], [False] * 3]
    assert result.surface(spots, states=states)[0] == pytest.approx([2.0, 2.078364, 1.107621], abs=5e-3)
    assert result.exercise_now([8.0, 9.0])[0].tolist() == [True, False]


@pytest.mark.parametrize("level", [0, 2])
def test_a_put_keeps_its_shape_across_the_boundary(level):
    result, spots = (
        sg.price(replace(MODEL, spot=8.5), American(PUT, 0.25), sg.Grid(level=level)),
        np.linspace(7.5, 9.5, 201),
    )
    greeks, exercised = result.greeks_at(spots), result.exercise_now(spots)
    assert exercised[0] and not exercised[-1] and np.count_nonzero(np.diff(exercised)) == 1
    assert greeks["gamma"].min() >= 0 >= greeks["theta"].max() and (result.surface(spots) >= 10 - spots - 1e-12).all()
    assert greeks["delta"][exercised] == pytest.approx(-1.0) and greeks["gamma"][~exercised].min() > 0.05


def test_where_to_exercise_without_a_solve():
    still = Heston(9.0, 0.0, 0.0, 0.0, 0.0, 0.0, rate=0.1)
    for model, contract, wanted in [
        (MODEL, American(sg.Vanilla(9.0, "call"), 0.25), False),
        (MODEL, American(sg.Vanilla(11.0, "put"), 0.0), True),
        (still, Bermudan(PUT, [0.5, 1.0]), True),
        (replace(still, dividend=0.2), Bermudan(PUT, [0.0, 1.0]), False),
    ]:
        assert sg.price(model, contract, sg.Grid(level=0)).exercise_now(model.spot).tolist() == [wanted]


def test_more_dates_are_worth_more():
    """Uneven dates share their factorisations."""
    few, grid = np.array([0.06, 0.13, 0.19, 0.25]), sg.Grid(level=2, sparse=False)
    contracts = [sg.European(PUT, 0.25), Bermudan(PUT, few), Bermudan(PUT, np.sort([*few, *(few - 0.025)]))]
    prices = [sg.price(MODEL, contract, grid).price for contract in contracts]
    assert np.diff([*prices, 0.5200326]).min() > 1e-3


def test_a_level_past_the_memory_is_refused():
    with pytest.raises(sg.InputError, match="level 8"):
        sg.price(MODEL, American(PUT, 0.25), sg.Grid(level=8, max_memory=1e8))
