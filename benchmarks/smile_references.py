"""SSVI by differences of Black's prices, Sobol points for the copula, and Sobol paths for local volatility.

Of sgwave they use only the fields of a model with flat rates.
"""

from itertools import pairwise

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import qmc


def total_variance(smile, k, time, shift=0.0):
    theta = (smile.vol + shift) ** 2 * time
    phi = smile.eta / (theta**smile.gamma * (1 + theta) ** (1 - smile.gamma))
    return theta / 2 * (1 + smile.rho * phi * k + np.sqrt((phi * k + smile.rho) ** 2 + 1 - smile.rho**2))


def black(k, variance, side):
    """On a forward of 1, without discount. `side` is 1 for a call."""
    upper = -k / np.sqrt(variance) + np.sqrt(variance) / 2
    return side * (ndtr(side * upper) - np.exp(k) * ndtr(side * (upper - np.sqrt(variance))))


def local_variance(smile, k, time):
    """Gatheral's form of Dupire's formula."""
    step = 1e-3 * smile.vol * np.sqrt(time)
    below, w, above = (total_variance(smile, k + move, time) for move in (-step, 0.0, step))
    slope, bend = (above - below) / (2 * step), (above - 2 * w + below) / step**2
    growth = (total_variance(smile, k, 1.0001 * time) - total_variance(smile, k, 0.9999 * time)) / (2e-4 * time)
    return growth / ((1 - k * slope / (2 * w)) ** 2 - slope**2 / 4 * (1 / w + 1 / 4) + bend / 2)


def marginal(smile, maturity, shift=0.0, count=4001):
    """Normals, and the price over its forward at each: from the slope of the options that are out of the money."""
    k = smile.vol * np.sqrt(maturity) * np.sinh(np.linspace(-4.5, 3.5, count))
    side, step = np.where(k > 0, 1.0, -1.0), 1e-4 * smile.vol * np.sqrt(maturity)
    below, above = (black(k + move, total_variance(smile, k + move, maturity, shift), side) for move in (-step, step))
    tails = side * (below - above) / (np.exp(k) * 2 * np.sinh(step))
    kept = tails > 1e-14
    return -(side * ndtri(np.abs(tails)))[kept], np.exp(k)[kept]


def sobol_normals(dimension, power, seed):
    return ndtri(qmc.Sobol(dimension, seed=seed).random_base2(power) + 2.0**-32)


def principal_root(covariance):
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(np.maximum(values, 0.0)))[:, ::-1]


def copula_spots(model, maturity, normals, shift=0.0):
    """The spots at maturity, (assets, points), for correlated normals of the same shape. A table serves each asset."""
    forwards, grid = model.spots * np.exp((model.rate - model.dividends) * maturity), np.linspace(-7, 7, 14001)
    spots = np.empty_like(normals)
    for own, forward, smile, z in zip(spots, forwards, model.smiles, normals, strict=True):
        table, places = forward * np.interp(grid, *marginal(smile, maturity, shift)), (z + 7) * 1000
        left = np.clip(places.astype(int), 0, len(grid) - 2)
        own[:] = table[left] + (places - left) * np.diff(table)[left]
    return spots


def copula_put(model, strike, maturity, power, seed=0, bumps=False):
    """A put on the mean. With `bumps` also its deltas and vegas, for which only the bumped asset is found again."""
    count, discount = len(model.spots), np.exp(-model.rate * maturity)
    normals = principal_root(model.correlation) @ sobol_normals(count, power, seed).T
    spots = copula_spots(model, maturity, normals) / count
    short = strike - spots.sum(axis=0)

    def price(change):
        return discount * np.maximum(short - change, 0.0).mean()

    if not bumps:
        return price(0.0)
    deltas = [(price(1e-3 * own) - price(-1e-3 * own)) / (2e-3 * s) for own, s in zip(spots, model.spots, strict=True)]
    below, above = (copula_spots(model, maturity, normals, shift) / count - spots for shift in (-1e-3, 1e-3))
    return (
        price(0.0),
        np.array(deltas),
        np.array([price(b) - price(a) for a, b in zip(below, above, strict=True)]) / 2e-3,
    )


def local_paths(model, dates, steps, power, seed=0, starts=(0.0,)):
    """Spots (dates, starts, assets, points) by Euler's scheme in the logarithm, from these moves of the log-spots.

    Each span between dates has `steps`, graded in the first. The Sobol points go to the paths' principal components.
    """
    ends, count = np.append(0.0, dates), len(model.spots)
    times = np.append(0.0, np.linspace(ends[:-1], ends[1:], steps + 1)[1:].T)
    times[: steps + 1] = dates[0] * np.linspace(0, 1, steps + 1) ** 2
    normals = sobol_normals(count * (len(times) - 1), power, seed).reshape(-1, len(times) - 1, count)
    root = np.diff(principal_root(np.minimum.outer(times[1:], times[1:])), axis=0, prepend=0.0)
    moves = np.tensordot(root, normals @ principal_root(model.correlation).T, (1, 1)).swapaxes(1, 2)
    k, found = np.multiply.outer(starts, np.ones((count, 2**power))), []
    for n, (start, end) in enumerate(pairwise(times)):
        for i, smile in enumerate(model.smiles):
            grid = smile.vol * np.sqrt(end) * np.sinh(np.linspace(-5, 5, 201))
            vols = np.interp(k[:, i], grid, np.sqrt(local_variance(smile, grid, (start + end) / 2)))
            k[:, i] += vols * (moves[n, i] - vols * (end - start) / 2)
        if (n + 1) % steps == 0:
            found.append((model.spots * np.exp((model.rate - model.dividends) * end))[:, None] * np.exp(k))
    return np.array(found)
