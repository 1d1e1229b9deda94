"""The chooser of docs/extending.md, which the library does not know, under three families of models."""

import numpy as np
import pytest
from references.families import job
from references.manual import ROOT, blocks
from scipy.special import ndtr

import sgwave as sg
from sgwave.io.jobs import load_job

STRIKE, CHOICE, MATURITY = 105.0, 0.25, 0.75


@pytest.fixture(scope="module")
def chooser():
    names = {"__name__": "example"}
    exec(blocks(ROOT / "docs" / "extending.md", "python")[0], names)
    return names["Chooser"](STRIKE, CHOICE, MATURITY)


def test_black_scholes_gives_the_closed_form(chooser):
    spot, vol, rate, dividend = 100.0, 0.25, 0.05, 0.02
    asset, cash = spot * np.exp(-dividend * MATURITY), STRIKE * np.exp(-rate * MATURITY)
    late, early = vol * np.sqrt([MATURITY, CHOICE])
    d, y = np.log(asset / cash) / late + late / 2, np.log(asset / cash) / early + early / 2
    price = asset * (ndtr(d) - ndtr(-y)) - cash * (ndtr(d - late) - ndtr(early - y))
    delta = asset / spot * (ndtr(d) - ndtr(-y))

    model = sg.BlackScholes(spot, vols=vol, rate=rate, dividends=dividend)
    result = sg.price(model, chooser, rtol=1e-6, greeks=["delta"])
    assert result.converged
    assert result.price == pytest.approx(price, rel=1e-6)
    assert result.greeks["delta"] == pytest.approx([delta], rel=3e-5)


@pytest.mark.parametrize(("name", "rtol"), [("heston", 1e-4), ("merton", 1e-6)])
def test_it_is_a_call_and_a_put_that_expires_at_the_choice(chooser, name, rtol):
    model, left = load_job(job(name))["model"], MATURITY - CHOICE
    call = sg.European(sg.Vanilla(STRIKE, "call"), MATURITY)
    put = sg.European(sg.Vanilla(STRIKE * np.exp((model.dividend - model.rate) * left), "put"), CHOICE)
    call_price, put_price = (sg.price(model, option, rtol=rtol / 10).price for option in (call, put))

    result = sg.price(model, chooser, rtol=rtol)
    assert result.converged
    assert result.price == pytest.approx(call_price + np.exp(-model.dividend * left) * put_price, rel=1.1 * rtol)
