"""Prices under curves by methods that share nothing with the library: Fourier induction and finite differences."""

from itertools import pairwise

import numpy as np
from scipy.linalg import solve_banded

import sgwave as sg

RATE = sg.Curve([0.2, 0.6, 1.5, 4.0], [0.07, 0.045, 0.03, 0.035])
YIELD = sg.Curve([0.35, 2.0], [0.0, 0.03])
FALLING = sg.Curve([0.15, 0.7, 2.0], [0.45, 0.32, 0.26])
RISING = sg.Curve([0.4, 0.8, 3.0], [0.14, 0.2, 0.25])


def total(quote, time, power=1):
    """Value^power × time, as the manual defines it between and past the knots."""
    if not isinstance(quote, sg.Curve):
        return quote**power * time
    times, totals = np.append(0.0, quote.times), np.append(0.0, quote.values**power * quote.times)
    beyond = max(time - times[-1], 0.0) * (totals[-1] - totals[-2]) / (times[-1] - times[-2])
    return np.interp(time, times, totals) + beyond


def between(quote, start, end, power=1):
    return total(quote, end, power) - total(quote, start, power)


def covariance(model, start, end):
    knots = [time for quote in model.vols for time in getattr(quote, "times", ()) if start < time < end]
    pieces = pairwise(sorted({start, *knots, end}))
    deviations = np.sqrt([[max(between(quote, a, b, 2), 0.0) for quote in model.vols] for a, b in pieces])
    return model.correlation * (deviations.T @ deviations)


def by_fourier(model, payoff, dates, cells, *, exercisable=True, width=6.5):
    """A bounded payoff of the spots along a first axis, which may be taken on the dates, under Black-Scholes."""
    count, ends = len(model.spots), np.append(0.0, dates)
    steps = 2 * width * np.sqrt(covariance(model, 0.0, ends[-1]).diagonal()) / cells
    moves = np.array(np.meshgrid(*np.outer(steps, np.arange(cells) - cells // 2), indexing="ij"))
    waves = np.array(np.meshgrid(*np.outer(2 * np.pi / steps, np.fft.fftfreq(cells)), indexing="ij"))
    value = paid = payoff(model.spots.reshape(-1, *[1] * count) * np.exp(moves))
    for end, start in pairwise(ends[::-1]):
        spread, interest = covariance(model, start, end), between(model.rate, start, end)
        means = interest - np.array([between(own, start, end) for own in model.dividends]) - spread.diagonal() / 2
        exponent = 1j * np.tensordot(means, waves, 1) - (np.tensordot(spread, waves, 1) * waves).sum(axis=0) / 2
        value = np.maximum(value, paid) if exercisable else value
        value = np.fft.ifftn(np.fft.fftn(value) * np.exp(exponent - interest)).real
    return value[(cells // 2,) * count]


def _differences(model, payoff, maturity, cells, american, lower, rebate):
    spot, vol, dividend = model.spots[0], model.vols[0], model.dividends[0]
    low = -2.5 if lower is None else np.log(lower / spot)
    step = -low / cells
    moves = low + step * np.arange(cells + int(2.5 / step))
    within_cells = spot * np.exp(moves[:, None] + step * np.linspace(-0.49, 0.49, 50))
    value, paid = payoff(within_cells).mean(axis=1), payoff(spot * np.exp(moves))
    times = maturity * (1 - np.linspace(0, 1, 4 * cells + 1) ** 2)
    for end, start in pairwise(times):
        variance, interest = between(vol, start, end, 2), between(model.rate, start, end)
        drift = (interest - between(dividend, start, end) - variance / 2) / (2 * step)
        up, middle, down = (
            variance / (2 * step**2) + drift,
            -variance / step**2 - interest,
            variance / (2 * step**2) - drift,
        )
        bands = np.outer([-up / 2, 1 - middle / 2, -down / 2], np.ones(len(moves)))
        bands[1, [0, -1]], bands[0, 1], bands[2, -2] = 1.0, 0.0, 0.0
        known = value.copy()
        known[1:-1] += (up * value[2:] + middle * value[1:-1] + down * value[:-2]) / 2
        known[0] = known[0] if lower is None else rebate
        value = solve_banded((1, 1), bands, known)
        value = np.maximum(value, paid) if american else value
    return value[cells]


def by_differences(model, payoff, maturity, cells, *, american=False, lower=None, rebate=0.0):
    """One asset under Black-Scholes, by Crank-Nicolson on two grids with `cells` and twice as many below the spot."""
    coarse, fine = (_differences(model, payoff, maturity, n, american, lower, rebate) for n in (cells, 2 * cells))
    return fine + (fine - coarse) / (1 if american else 3)
