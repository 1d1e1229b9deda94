"""References for Asians and cash dividends, which share no code with the product."""

from itertools import product

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import solve_banded
from scipy.special import ndtr, roots_hermitenorm

from .curves import between


def lognormal_sum(means, covariance, strike, kind, nodes=12):
    """The mean payoff on a sum of a few positive lognormal terms: exact along one normal, by Gauss's rule across."""
    main = covariance @ means / np.sqrt(means @ covariance @ means)
    variances, vectors = np.linalg.eigh(covariance - np.outer(main, main))
    across, (places, weights) = (vectors * np.sqrt(np.abs(variances)))[:, 1:], roots_hermitenorm(nodes)
    chosen = np.array(list(product(range(nodes), repeat=len(means) - 1)), int)
    terms = means * np.exp(places[chosen] @ across.T - (across**2).sum(axis=1) / 2)
    root = np.zeros(len(terms))
    for _ in range(12):  # Newton's method on the logarithm of the sum
        along = terms * np.exp(np.outer(root, main) - main**2 / 2)
        root -= np.log(along.sum(axis=1) / strike) * along.sum(axis=1) / (along @ main)
    side = 1.0 if kind.endswith("call") else -1.0
    paid = ndtr(-side * root)
    if not kind.startswith("digital"):
        paid = side * ((terms * ndtr(side * (main - root[:, None]))).sum(axis=1) - strike * paid)
    return paid @ (weights / weights.sum())[chosen].prod(axis=1)


def with_dividends(market, strike, kind, maturity, *, exercise=(), lower=None, upper=None, rebate=0.0, spots=None):
    """One asset with cash dividends, by Crank-Nicolson in the spot on two grids. `exercise` is dates or "always"."""
    coarse, fine = (
        _by_differences(market, strike, kind, maturity, exercise, lower, upper, rebate, spots, fineness)
        for fineness in (1, 2)
    )
    return fine + (fine - coarse) / 3


def _by_differences(market, strike, kind, maturity, exercise, lower, upper, rebate, spots, fineness):
    """The strike, the barriers and the amounts are multiples of the coarser grid's step, a half."""
    step, [schedule], always = 0.5 / fineness, market["cash_dividends"], exercise == "always"
    rates, yields, vols = market["rate"], market.get("dividends", 0.0), market["vols"]
    due = {time: amount for time, amount in zip(*schedule.values(), strict=True) if time <= maturity}
    grid = np.arange(lower or 0.0, (upper or 600.0) + step / 2, step)
    gain = (grid - strike) * (1.0 if kind == "call" else -1.0)
    walls = [end for end, level in ((0, lower), (-1, upper)) if level]
    value = np.maximum(gain, 0.0)

    def growth(start, end):
        return between(rates, start, end) - between(yields, start, end)

    def bands(later, span):
        time, whole = later - span / 2, (later - span, later)
        rate, carry, vol = (
            between(rates, *whole) / span,
            growth(*whole) / span,
            np.sqrt(between(vols, *whole, 2) / span),
        )
        escrow = sum(amount * np.exp(-growth(time, date)) for date, amount in due.items() if date > time)
        risky = np.maximum(grid - escrow, 0.0) if market["dividend_model"] == "escrowed" else grid
        diffusion, drift = (vol * risky / step) ** 2 / 2, carry * grid / step / 2
        rows = np.array([diffusion - drift, -2 * diffusion - rate, diffusion + drift])
        rows[:, -1] = -2 * drift[-1], 2 * drift[-1] - rate, 0.0
        rows[:, walls] = 0.0
        return rows

    def advance(value, time, span, implicit, source):
        below, own, above = span * bands(time, span)
        known = value + (1 - implicit) * (below * np.roll(value, 1) + own * value + above * np.roll(value, -1))
        matrix = np.array([-implicit * np.roll(above, 1), 1 - implicit * own, -implicit * np.roll(below, -1)])
        return solve_banded((1, 1), matrix, known + span * source)

    knots = [time for quote in (rates, yields, vols) for time in getattr(quote, "times", ()) if time < maturity]
    dates = sorted({0.0, maturity, *due, *knots, *(() if always else exercise)}, reverse=True)
    for later, earlier in zip(dates, [*dates[1:], 0.0], strict=True):
        may_exercise = always or later in exercise
        value[walls] = rebate if later < maturity else value[walls]
        value = np.maximum(value, gain) if may_exercise else value
        if later in due:
            cells = round(due[later] / step)
            value = np.concatenate([np.full(cells, rebate if lower else value[0]), value[:-cells]])
            if lower and later == maturity:  # a step, which stands midway
                value[cells] = (value[cells] + rebate) / 2
            value = np.maximum(value, gain) if may_exercise else value
        value[walls], source = np.maximum(rebate, gain[walls]) if always else rebate, 0.0
        times = later + (earlier - later) * np.linspace(0.0, 1.0, 60 * fineness + 1) ** 2
        for number, (time, span) in enumerate(zip(times, -np.diff(times), strict=False) if later else ()):
            value = advance(value, time, span, 1.0 if number < 2 else 0.5, source)
            if always:  # the splitting of Ikonen and Toivanen
                value, source = np.maximum(value - span * source, gain), np.maximum(source + (gain - value) / span, 0.0)
    return CubicSpline(grid, value)(market["spots"] if spots is None else spots)
