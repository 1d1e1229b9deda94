"""Whole jobs for the node benchmark. Each is a function of the back end's name, and returns its prices."""

import numpy as np

import sgwave as sg
from sgwave.models.volatility import Heston, MultiVolatility
from tests.references.jobs import basket_book

from . import markets
from .suites import notes

HESTON_ASSETS = [
    Heston(1.0, 0.06, 2.5, 0.06, 0.5, -0.5),
    Heston(1.0, 0.09, 1.5, 0.04, 0.3, -0.7),
    Heston(1.0, 0.2, 2.5, 0.06, 0.5, -0.5),
]


def heston_basket(backend):
    """A put on three correlated Heston assets, which is six axes, at 0.001."""
    model, put = MultiVolatility(HESTON_ASSETS, 0.5, 0.05), sg.European(sg.Basket(1.0, "put"), 0.5)
    return np.array([sg.price(model, put, rtol=1e-3, backend=backend).price])


def book(backend):
    """1,000 puts on five assets with their deltas, at 1e-5."""
    return np.array([result.price for result in sg.run_book(basket_book(1000, greeks=["delta"]), backend=backend)])


def index(backend):
    """A call on 500 assets at 0.001."""
    return np.array([sg.price(*markets.index(500), rtol=1e-3, backend=backend).price])


def note(backend):
    """A step-down note on the worst of four assets under smiles, at 1e-4."""
    return np.array([sg.price(notes.with_smiles(4), notes.STEP_DOWN, backend=backend).price])


JOBS = {"heston-basket": heston_basket, "book": book, "500-assets": index, "note": note}
