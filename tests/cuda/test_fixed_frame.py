"""Stochastic volatility and a researcher's problem give the same digits on both back ends."""

from dataclasses import replace

import numpy as np
import pytest

import sgwave as sg
from sgwave.contracts import American, Compound
from sgwave.models.volatility import Heston, MultiVolatility
from sgwave.parabolic import Interval, Parabolic, Product, solve_parabolic

HESTON, PUT = Heston(1.0, 0.06, 2.5, 0.06, 0.5, -0.5), sg.Basket(1.0, "put")


@pytest.mark.parametrize(
    ("model", "contract", "grid"),
    [
        (HESTON, Compound(PUT, 1.0, 0.5, 0.05, "call"), sg.Grid(level=0, degree=1, scheme="theta", steps=1, theta=1)),
        (replace(HESTON, rate=0.05), American(PUT, 0.5), sg.Grid(level=0, degree=1)),
        (MultiVolatility([HESTON] * 2, 0.4), sg.European(PUT, 0.1), sg.Grid(level=0)),
    ],
)
def test_prices(cuda, model, contract, grid):
    ours, theirs = (
        sg.price(model, contract, grid, greeks=["theta"], sensitivities=["rate"], backend=name)
        for name in ("cuda", "cpu")
    )
    assert ours.backend == "cuda"
    assert (ours.price, ours.greeks, ours.sensitivities) == tuple(
        pytest.approx(value, rel=1e-7) for value in (theirs.price, theirs.greeks, theirs.sensitivities)
    )


def test_a_source(cuda):
    problem = Parabolic([Interval(0.0, 1.0)], [Product(1.0, derivative=(0, 0))], source=[Product(1.0, time=np.cos)])
    ours, theirs = (solve_parabolic(problem, 1.0, [0.3], sg.Grid(level=0, steps=1), backend=b) for b in ("cuda", "cpu"))
    assert ours.backend == "cuda" and ours.values == pytest.approx(theirs.values, rel=1e-8)
