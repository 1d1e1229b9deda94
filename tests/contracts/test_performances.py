"""Payoffs on performances: each price over its `initial` value."""

import math

import numpy as np
import pytest
from references import lognormal as references
from references.families import MARKETS, TERMS, job

import sgwave as sg
from sgwave.studies.closed_forms import lognormal_values

SPOTS, INITIAL = {"A": 52.0, "B": 190.0}, {"B": 200.0, "A": 50.0}


def market(spots):
    return sg.BlackScholes(spots, [0.3, 0.2], 0.4, 0.03, 0.01)


@pytest.mark.parametrize("payoff", [sg.Basket, sg.Geometric, sg.BestOf, sg.WorstOf])
def test_performances_are_assets_that_start_at_spot_over_initial(payoff):
    ours = sg.price(market(SPOTS), sg.European(payoff(1.0, "put", initial=INITIAL), 1.0), rtol=1e-3, greeks=["delta"])
    plain = sg.price(market([1.04, 0.95]), sg.European(payoff(1.0, "put"), 1.0), rtol=1e-3, greeks=["delta"])
    assert ours.price == pytest.approx(plain.price, rel=2e-3)
    assert ours.greeks["delta"] * [50.0, 200.0] == pytest.approx(plain.greeks["delta"], rel=1e-2)


@pytest.mark.parametrize("contract", sorted(TERMS.keys() - {"autocallable"}))
@pytest.mark.parametrize("kind", ["put", "digital-put"])
def test_on_one_asset_initial_is_a_change_of_unit(contract, kind):
    """Barriers and the extremum stay prices. A compound's own strike is paid in the new unit."""
    unit, payoff = 1.0 if kind == "digital-put" else 80.0, {"type": "vanilla", "kind": kind}
    plain = job(MARKETS["black-scholes"], contract, payoff | {"strike": 96.0})
    ours = job(MARKETS["black-scholes"], contract, payoff | {"strike": 1.2, "initial": 80.0})
    if contract == "compound":
        ours["contract"]["outer_strike"] /= unit
    if contract == "lookback":
        ours["contract"]["extremum"] = plain["contract"]["extremum"] = 98.0
    assert unit * sg.run_job(ours, rtol=0.03).price == pytest.approx(sg.run_job(plain, rtol=0.03).price, rel=1e-6)


def test_the_closed_form_of_the_studies():
    model, option = market(SPOTS), sg.European(sg.Geometric(1.0, "call", initial=INITIAL), 1.0)
    exact = references.geometric(market([1.04, 0.95]), np.full(2, 0.5), 1.0, "call", 1.0)
    assert lognormal_values(model, option, model.spots[None])["price"].item() == pytest.approx(exact, rel=1e-12)


@pytest.mark.parametrize("initial", [0.0, -1.0, [1.0, 2.0, 3.0], {"A": 1.0}, {"A": 1.0, "C": 1.0}, "spot", 1e-100])
def test_a_bad_initial_is_named(initial):
    with pytest.raises(sg.InputError, match="initial"):
        sg.price(market(SPOTS), sg.European(sg.Basket(1.0, "put", initial=initial), 1.0))


def test_an_asset_far_above_the_worst_does_not_widen_the_default_tolerance():
    model, put = sg.BlackScholes([1.0, 1e7], [0.3, 0.2], 0.0), sg.European(sg.WorstOf(1.0, "put"), 1.0)
    result = sg.price(model, put, rtol=1e-7)
    assert result.price == pytest.approx(math.erf(0.15 / math.sqrt(2)), rel=1e-7)
    assert result.error_estimate <= 1e-7 * result.price
