"""Bermudans on two lognormal assets with cash dividends, by convolution on a plain grid."""

from itertools import pairwise

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.signal import fftconvolve

REACH = 2.4  # of the log-spots


def _on_grid(spots, covariance, rate, yields, dividends, payoff, dates, cells):
    moves = np.linspace(-REACH, REACH, cells + 1)
    prices = np.multiply.outer(spots, np.exp(moves))
    times = sorted({0.0, *dates, *dividends}, reverse=True)
    held = np.zeros((cells + 1, cells + 1))
    for time, earlier in pairwise(times):
        fallen = np.maximum(prices - np.reshape(dividends.get(time, [0.0, 0.0]), (2, 1)), prices[:, :1])
        for axis in range(2):
            held = CubicSpline(moves, held, axis=axis)(np.log(fallen[axis] / spots[axis]))
        if time in dates:
            for first, second in (fallen, prices):
                held = np.maximum(held, payoff(first[:, None], second[None]))
        span = time - earlier
        steps = np.stack(np.meshgrid(-moves, -moves, indexing="ij"), axis=-1)
        steps -= span * (rate - np.array(yields) - covariance.diagonal() / 2)
        kernel = np.exp(-((steps @ np.linalg.inv(span * covariance)) * steps).sum(axis=-1) / 2)
        held = np.exp(-rate * span) * fftconvolve(held, kernel / kernel.sum(), mode="same")
    return held[cells // 2, cells // 2]


def bermudan(spots, vols, correlation, rate, yields, dividends, payoff, dates, cells=600):
    """`dividends` maps each ex-date to its two amounts. On an exercise date the holder may act on either side of it."""
    covariance = np.outer(vols, vols) * np.array([[1.0, correlation], [correlation, 1.0]])
    coarse, fine = (
        _on_grid(np.array(spots), covariance, rate, yields, dividends, payoff, dates, count)
        for count in (cells, 2 * cells)
    )
    return (4 * fine - coarse) / 3
