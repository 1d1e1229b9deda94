"""Every model, contract and payoff prices within its no-arbitrage bounds or is refused, as docs/jobs.md says.

Each pair of a model and a contract solves for one of its payoffs, and they take turns. SGWAVE_ALL_PAIRS=1 tries all.
"""

import os
import re
from functools import cache

import numpy as np
import pytest
from references import pairs
from references.families import MARKETS, TERMS, job, lognormal
from references.pairs import AMOUNT, STRIKE

import sgwave as sg
from sgwave.contracts import CONTRACTS, PAYOFFS
from sgwave.io.jobs import load_job
from sgwave.models import MODELS

RTOL = 0.03
TRIED = pairs.PAYOFFS | {"vanilla": {"type": "vanilla", "kind": "put", "strike": STRIKE}}
TABLES = MARKETS | {"black-scholes on two": lognormal(2)}

# Americans that take from ten seconds to minutes at this tolerance. They are left out.
SLOW = {
    "bns": {"digital", "function"},
    "clayton-levy": {"geometric", "best-of", "worst-of", "digital"},
    "multi-volatility": {"best-of", "worst-of", "digital"},
}


def solved_for(market, contract, allowed):
    if contract == "american":
        allowed = allowed - SLOW.get(market, set())
    if os.environ.get("SGWAVE_ALL_PAIRS"):
        return sorted(allowed)
    struck = sorted(allowed - {"cash", *(["digital", "function"] if contract == "american" else [])})
    turn = list(TABLES).index(market) + list(pairs.CONTRACTS).index(contract)
    return [struck[turn % len(struck)]] if struck else []


def listed(model, contract, count):
    """The payoffs that the table allows on so many assets."""
    payoffs = {payoff for payoff in pairs.PAYOFFS if count <= pairs.reach_of(model, contract, payoff).most}
    return payoffs | {"vanilla"} if count == 1 and "basket" in payoffs else payoffs


@cache
def priced(market, contract, payoff):
    result = sg.run_job(job(TABLES[market], payoff=TRIED[payoff], contract=pairs.CONTRACTS[contract]), rtol=RTOL)
    assert result.converged
    return result.price


def bounds(market, contract, payoff):
    """From the forwards for a European, and from the European for the others."""
    spots, rate = load_job(job(TABLES[market]))["model"].spots, TABLES[market]["rate"]
    most, discount = {"digital": 1.0, "cash": AMOUNT}.get(payoff, STRIKE), np.exp(-rate * 0.5)
    if contract == "european":
        if payoff == "cash":
            return AMOUNT * discount, AMOUNT * discount
        if payoff in ("digital", "best-of"):
            return 0.0, discount if payoff == "digital" else priced(market, contract, "basket")
        if payoff == "basket":
            return max(STRIKE * discount - spots.mean() * np.exp(-0.01 * 0.5), 0.0), STRIKE * discount
        basket = priced(market, contract, "basket")  # the same payoff, or one on an aggregate below the mean
        return basket, basket if len(spots) == 1 or payoff == "function" else STRIKE * discount
    european = priced(market, "european", "basket" if payoff == "floating" else payoff)
    if contract == "autocallable":
        return 100 * discount - european, 104.0
    if contract == "asian" and payoff == "digital":
        return 0.0, discount
    if contract.startswith(("barrier", "asian")):
        return 0.0, european
    if contract == "compound":
        return european - TERMS["compound"]["outer_strike"], european
    if contract == "lookback" or payoff in ("digital", "best-of"):
        return european, most
    return european, european + STRIKE * (1 - discount)  # early exercise gains at most the interest on the strike


def test_nothing_is_left_untried():
    assert (set(MARKETS), {*TERMS, "note"}) == (set(MODELS), set(CONTRACTS)) and set(PAYOFFS) <= set(TRIED)


@pytest.mark.parametrize("market", TABLES)
def test_a_note_is_priced_wherever_an_autocallable_is(market):
    model = load_job(job(TABLES[market]))["model"]
    terms = {"coupons": sg.Coupons([0.25, 0.5], 0.02), "calls": sg.Calls([0.25, 0.5], level=1.0), "notional": 100.0}
    for payoff in solved_for(market, "autocallable", listed(TABLES[market]["type"], "autocallable", len(model.spots))):
        note = sg.Note("basket" if payoff == "vanilla" else payoff, 100.0, 0.5, knock_in=sg.KnockIn(0.8), **terms)
        assert sg.price(model, note, rtol=RTOL).price == pytest.approx(priced(market, "autocallable", payoff))


@pytest.mark.parametrize("contract", pairs.CONTRACTS)
@pytest.mark.parametrize("market", TABLES)
def test_the_table_is_true(market, contract):
    allowed = listed(TABLES[market]["type"], contract, len(load_job(job(TABLES[market]))["model"].spots))
    for payoff in TRIED.keys() - allowed:
        with pytest.raises(sg.InputError, match=r"payoff|kind|contract|assets") as refusal:
            priced(market, contract, payoff)
        assert re.search("must|needs|takes", str(refusal.value))
    for payoff in solved_for(market, contract, allowed):
        price, (low, high) = priced(market, contract, payoff), bounds(market, contract, payoff)
        assert price > 0 and low * (1 - 2 * RTOL) <= price <= high * (1 + 2 * RTOL), payoff
