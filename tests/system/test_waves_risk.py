"""The transposed pass of periodic waves, against markets that have moved."""

from dataclasses import replace

import numpy as np
import pytest
from references.knobs import solved_again

import sgwave as sg

PUT = sg.WorstOf(1.0, "put", initial=100.0)
QUARTERS = [0.25, 0.5, 0.75, 1.0]
PHOENIX = sg.Autocallable(PUT, QUARTERS, coupon=0.03, coupon_barrier=0.75, memory=True, autocall=1.0, knock_in=0.7)


@pytest.mark.parametrize("smiles", [False, True])
@pytest.mark.parametrize("terms", [{}, {"watch": "daily"}, {"issuer_call": True, "memory": False}])
def test_the_transposed_pass_gives_the_slopes_of_moved_markets(smiles, terms):
    def market(vol=0.0, rate=0.0, correlation=0.0, dividend=0.0):
        vols = [0.3, sg.Curve([0.4, 1.0], [0.22, 0.25 + vol])]
        fields = (0.5 + correlation, sg.Curve([0.6, 1.0], [0.02 + rate, 0.03]), [0.01 + dividend, 0.0])
        cash = {"cash_dividends": [{"times": [0.3], "amounts": [2.0]}] * 2, "dividend_model": "spot"}
        if smiles:
            return sg.LocalVolatility([90.0, 95.0], [sg.SSVI(each, -0.5, 0.6, 0.4) for each in vols], *fields, **cash)
        return sg.BlackScholes([90.0, 95.0], vols, *fields, **cash)

    note = replace(PHOENIX, **terms)
    result = sg.price(market(), note, rtol=5e-4, sensitivities=["vols", "rate", "correlation", "dividends"])
    found = result.sensitivities
    slopes = {
        "vol": found["vols"][1][1],
        "rate": found["rate"][0],
        "correlation": found["correlation"][0, 1],
        "dividend": found["dividends"][0],
    }
    moves = {"vol": 1.0, "rate": -2.0, "correlation": 3.0, "dividend": 1.5}
    markets = (market(**{name: step * size for name, size in moves.items()}) for step in (-5e-3, 5e-3))
    below, above = (solved_again(market(), note, moved, rtol=5e-4)[1].figures["price"].item() for moved in markets)
    parts = np.array([moves[name] * slopes[name] for name in moves])
    assert np.abs(parts).min() > 0.01 * np.abs(parts).sum()
    assert parts.sum() == pytest.approx((above - below) / 1e-2, abs=30 * 5e-4 * np.abs(parts).max())
