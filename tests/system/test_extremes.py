"""Best-of and worst-of options with early exercise, against convolution on tensor grids and exact values."""

import numpy as np
import pytest
from references import lognormal as references

import sgwave as sg


def extrapolated(values, powers):
    """From values with the dates doubled each time."""
    return np.linalg.solve((2.0 ** np.arange(len(values)))[:, None] ** -np.array([0, *powers]), values)[0]


def bermudans(model, payoff, maturity, counts):
    return [references.bermudan_pair(model, payoff, np.arange(1, n + 1) * maturity / n, 451) for n in counts]


def broadie(count):
    """The market of Andersen and Broadie (2004)."""
    return sg.BlackScholes([100] * count, 0.2, 0.0, 0.05, 0.1)


def test_american_call_on_the_maximum_of_two():
    values = bermudans(broadie(2), lambda s: np.maximum(s.max(axis=-1) - 100, 0), 3.0, (24, 48, 96))
    result = sg.price(broadie(2), sg.American(sg.BestOf(100, "call"), 3.0))
    assert result.price == pytest.approx(extrapolated(values, (1, 1.5)), rel=1e-4)


def test_call_on_the_maximum_of_three():
    """Those authors give 18.69 for nine dates, from a lattice."""
    payoff = sg.BestOf(100, "call")
    prices = [sg.price(broadie(3), sg.Bermudan(payoff, np.arange(1, n + 1) * 3 / n), rtol=5e-4).price for n in (9, 18)]
    american = sg.price(broadie(3), sg.American(payoff, 3.0), rtol=3e-3).price
    assert prices[0] == pytest.approx(18.69, abs=0.015)
    assert american == pytest.approx(extrapolated(prices, (1,)), rel=3e-3)


def test_american_call_on_the_minimum_is_exercised_on_the_ridge():
    """Extrapolation in 1 / M would be 2% too low."""
    values = bermudans(broadie(2), lambda s: np.maximum(s.min(axis=-1) - 100, 0), 1.0, (24, 48, 96))
    result = sg.price(broadie(2), sg.American(sg.WorstOf(100, "call"), 1.0), rtol=3e-3)
    assert result.price == pytest.approx(extrapolated(values, (0.5, 1)), rel=3e-3)


@pytest.mark.filterwarnings("ignore::sgwave.AccuracyWarning")
@pytest.mark.parametrize(("lower", "must_converge"), [(100, True), (99, False), (96, False), (85, True)])
def test_the_estimate_covers_spots_beside_the_ridge(lower, must_converge):
    """Without a strike or dividends the lower asset is a martingale until the two meet, so it is the price."""
    model = sg.BlackScholes([100, lower], [0.3, 0.2], 0.5, 0.03)
    result = sg.price(model, sg.American(sg.WorstOf(0, "call"), 1.0), sg.Adaptive(max_dofs=400_000), rtol=1e-3)
    assert abs(result.price - lower) <= result.error_estimate < 0.02 * lower
    assert result.converged or not must_converge


def test_american_basket_with_large_volatilities():
    model, dates = sg.BlackScholes(100, [0.9, 1.0], 0.1, 0.08), (24, 48, 96)
    values = bermudans(model, lambda s: np.maximum(100 - s.mean(axis=-1), 0), 1.5, dates)
    result = sg.price(model, sg.American(sg.Basket(100, "put"), 1.5))
    assert result.price == pytest.approx(extrapolated(values, (1, 1.5)), rel=1e-4)
