"""Notes under the models and on the discretisations that take seconds."""

from dataclasses import replace

import numpy as np
import pytest

import sgwave as sg
from benchmarks import notes

PUT = sg.Vanilla(1.0, "put", initial=100.0)
NOTE = sg.Autocallable(PUT, [0.25, 0.5, 0.75], coupon=0.03, coupon_barrier=0.9, autocall=1.0, knock_in=0.8, memory=True)
FLAT = sg.BlackScholes(95.0, 0.25, rate=0.03)


def test_a_phoenix_under_merton():
    """The figure comes from an induction on a Fourier grid."""
    model = sg.Merton(spot=100, rate=0.04, dividend=0.01, sigma=0.17, lam=0.6, mu_j=-0.12, sigma_j=0.16)
    note = sg.Autocallable(PUT, np.arange(1, 9) / 4, autocall=1.0, coupon=0.02, coupon_barrier=0.75, knock_in=0.65)
    assert sg.price(model, note, rtol=1e-6).price == pytest.approx(0.99559932123, rel=1e-6)


@pytest.mark.parametrize("terms", [{"watch": "dates"}, {"issuer_call": True, "autocall": 1.1}])
def test_heston_with_a_calm_variance_is_black_scholes(terms):
    model = sg.Heston(95.0, v0=0.0625, kappa=2.0, theta=0.0625, sigma=0.01, rho=0.0, rate=0.03)
    ours, flat = (sg.price(own, replace(NOTE, **terms), rtol=3e-4) for own in (model, FLAT))
    assert ours.price == pytest.approx(flat.price, rel=4e-4)


def test_splines_on_a_grid_agree_with_waves():
    model, note = notes.step_down(2)
    assert sg.price(model, note, sg.Grid(level=4)).price == pytest.approx(sg.price(model, note).price, rel=2e-4)


def test_a_basket_note_against_paths():
    model = sg.BlackScholes([95.0, 100.0, 90.0], [0.2, 0.3, 0.35], 0.4, rate=0.03, dividends=0.01)
    note = replace(NOTE, payoff=sg.Basket(1.0, "put", initial=100.0), watch="dates")
    means = np.hstack([part.mean(axis=0) for part in notes.performances(model, note, 2**18, 0)])
    values, _, _ = notes.along_paths(note, means, np.exp(-0.03 * note.dates))
    assert sg.price(model, note).price == pytest.approx(values.mean(), rel=2e-4)


def test_a_best_of_bermudan_on_three_assets():
    """Andersen and Broadie (2004), Table 2: a binomial tree gives 18.69."""
    model = sg.BlackScholes([100.0] * 3, 0.2, 0.0, rate=0.05, dividends=0.1)
    result = sg.price(model, sg.Bermudan(sg.BestOf(100.0, "call"), np.arange(1, 10) / 3), rtol=2e-4)
    assert result.price == pytest.approx(18.69, abs=0.009)
