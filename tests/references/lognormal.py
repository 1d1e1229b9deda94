"""Reference prices that share no code with the product: closed forms, and quadrature with one factor exact."""

import math
from functools import cache

import numba
import numpy as np
from scipy.special import ndtr, ndtri, roots_hermitenorm
from scipy.stats import qmc

MOST_NODES = 8192  # on one factor
_hermite_rule = cache(roots_hermitenorm)


def black(forward, strike, deviation, kind):
    """The undiscounted price of an option on one lognormal."""
    side = 1.0 if kind.endswith("call") else -1.0
    lower = np.log(forward / strike) / deviation - deviation / 2
    if kind.startswith("digital"):
        return ndtr(side * lower)
    return side * (forward * ndtr(side * (lower + deviation)) - strike * ndtr(side * lower))


def geometric(model, weights, strike, kind, maturity, spots=None):
    """The closed form, at today's spots or at each row of `spots`."""
    weights = np.broadcast_to(weights, model.spots.shape)
    variance = weights @ model.covariance @ weights * maturity
    drift = (model.rate - model.dividends - model.vols**2 / 2) * maturity
    forward = np.exp((np.log(model.spots if spots is None else spots) + drift) @ weights + variance / 2)
    return np.exp(-model.rate * maturity) * black(forward, strike, np.sqrt(variance), kind)


@numba.njit
def _beyond(amplitudes, rates, strike, x, digital):
    """The integral over (x, ∞) of the basket less the strike, or of 1, against the normal density."""
    tail = 0.5 * math.erfc(x / math.sqrt(2.0))
    if digital:
        return tail
    total = -strike * tail
    for k in range(len(rates)):
        total += amplitudes[k] * 0.5 * math.erfc((x - rates[k]) / math.sqrt(2.0))
    return total


@numba.njit
def conditional_prices(forwards, rates, strike, side, digital, cells=48):
    """Exact prices of Σ forwards[n, k] exp(rates[k] x − rates[k]² / 2) over one standard normal x, for each n."""
    grid = np.linspace(-12.0, 12.0, cells + 1)
    table = np.exp(np.outer(grid, rates) - rates**2 / 2)
    prices = np.zeros(len(forwards))
    for n, a in enumerate(forwards):
        before = 0.0
        for c in range(cells + 1):
            gap = -strike
            for k in range(len(a)):
                gap += a[k] * table[c, k]
            if c == 0 and side * gap > 0:
                prices[n] = _beyond(a, rates, strike, -np.inf, digital)
            elif c > 0 and (gap > 0) != (before > 0):
                x = grid[c - 1] + (grid[c] - grid[c - 1]) * before / (before - gap)
                for _ in range(8):
                    value, slope = -strike, 1e-300
                    for k in range(len(a)):
                        term = a[k] * math.exp(rates[k] * (x - rates[k] / 2))
                        value, slope = value + term, slope + term * rates[k]
                    x = min(max(x - value / slope, grid[c - 1]), grid[c])
                    if abs(value) < 1e-7 * abs(slope):
                        break
                prices[n] += (1.0 if side * gap > 0 else -1.0) * _beyond(a, rates, strike, x, digital)
            before = gap
    return prices if digital else side * prices


class Basket:
    """The first factor is integrated exactly, after Choi (2018); the others by a tensor rule or by Sobol points."""

    def __init__(self, model, weights, strike, kind, maturity, spots=None, lean=0.0):
        """`lean` tilts the first factor toward one along which every asset moves the basket upward."""
        spots = model.spots if spots is None else np.asarray(spots)
        self.forwards = np.asarray(weights) * spots * np.exp((model.rate - model.dividends) * maturity)
        self.discount = np.exp(-model.rate * maturity)
        self.terms = (float(strike), 1.0 if kind.endswith("call") else -1.0, kind.startswith("digital"))
        values, vectors = np.linalg.eigh(model.covariance * maturity)
        root = (vectors * np.sqrt(np.maximum(values, 0)))[:, values > 1e-13 * values[-1]]
        first = self.forwards @ root + 1e-9 * np.abs(self.forwards) @ np.abs(root)
        first /= np.linalg.norm(first)
        if lean:
            upward = np.linalg.pinv(root) @ (np.sign(self.forwards) * model.vols)
            first += lean * upward / np.linalg.norm(upward)
            first /= np.linalg.norm(first)
        rest = root @ np.linalg.svd(first[None])[2][1:].T
        _, self.sizes, turn = np.linalg.svd(np.sqrt(np.abs(self.forwards))[:, None] * rest, full_matrices=False)
        self.rates, self.rest = root @ first, rest @ turn.T

    def _values(self, forwards, weights):
        """The forwards are matched exactly, which takes out most of the rule's error."""
        forwards = forwards * (self.forwards / np.where(self.forwards == 0, 1, weights @ forwards))
        return self.discount * weights @ conditional_prices(forwards, self.rates, *self.terms)

    def tensor(self, points):
        """Gauss-Hermite with about this many points, more on the larger factors."""
        counts, shares = np.full(len(self.sizes), 2), self.sizes**0.6
        while len(counts) and counts.prod() < points and counts.min() < MOST_NODES:
            counts[np.argmax(np.where(counts < MOST_NODES, shares / counts, 0))] += 1
        forwards, weights = self.forwards[None], np.ones(1)
        for column, count in zip(self.rest.T, counts, strict=True):
            nodes, rule = _hermite_rule(int(count))
            forwards = (forwards[:, None] * np.exp(np.outer(nodes, column) - column**2 / 2)).reshape(-1, len(column))
            weights = np.outer(weights, rule / rule.sum()).ravel()
        return self._values(forwards, weights)

    def _sobol_forwards(self, power, seed):
        points = ndtri(qmc.Sobol(len(self.sizes), seed=seed, bits=40).random_base2(power) + 2.0**-42)
        return self.forwards * np.exp(points @ self.rest.T - (self.rest**2).sum(axis=1) / 2)

    def sobol(self, power, seed=0):
        """One scrambled net of 2^power points."""
        return self._values(self._sobol_forwards(power, seed), np.full(2**power, 0.5**power))

    def curvature(self, power):
        """SᵢSⱼΓᵢⱼ of a call or put whose basket rises along the first factor."""
        forwards, x = self._sobol_forwards(power, 0), np.zeros((2**power, 1))
        for _ in range(12):
            terms = forwards * np.exp(self.rates * (x - self.rates / 2))
            x -= ((terms.sum(axis=1) - self.terms[0]) / (terms @ self.rates))[:, None]
        density = np.exp(-(x[:, 0] ** 2) / 2) / np.sqrt(2 * np.pi) / (terms @ self.rates)
        return self.discount * (terms.T * density) @ terms / 2**power


def basket(model, weights, strike, kind, maturity, rtol=1e-7, most_points=2**21, spots=None):
    """A price and its uncertainty, from the rule that settles best."""
    leans = (0.0, 1.0) if np.linalg.matrix_rank(model.covariance) == len(model.spots) else (0.0,)
    rules = [Basket(model, weights, strike, kind, maturity, spots, lean) for lean in leans]
    found, best, points = [[] for _ in rules], (np.nan, np.inf), 8
    while points < most_points and not best[1] <= rtol * abs(best[0]):
        points *= 4
        for rule, values in zip(rules, found, strict=True):
            if points > 4 * MOST_NODES ** len(rule.sizes) and len(values) >= 4:
                continue
            values.append(rule.tensor(points))
            if len(values) >= 4:
                spread = max(abs(values[-1] - values[-2]), abs(values[-1] - values[-3]) / 4)
                best = min(best, (values[-1], spread), key=lambda pair: pair[1])
    if not best[1] <= rtol * abs(best[0]) and len(rules[0].sizes):
        power = int(np.log2(most_points)) - 3
        nets = min(([rule.sobol(power, seed) for seed in range(8)] for rule in rules), key=np.std)
        best = min(best, (np.mean(nets), 3 * np.std(nets, ddof=1) / np.sqrt(8)), key=lambda pair: pair[1])
    return best


def bermudan_pair(model, payoff, dates, points=701):
    """Two assets and equally spaced dates, by Gaussian convolution on a grid. `payoff` takes spots (…, 2)."""
    angle = np.array([[np.cos(0.5), np.sin(0.5)], [-np.sin(0.5), np.cos(0.5)]])  # keeps kinks oblique to the grid
    root, step = np.linalg.cholesky(model.covariance) @ angle, dates[0]
    x = np.linspace(-7.5, 7.5, points) * np.sqrt(dates[-1])
    kernel = np.exp(-((x[:, None] - x) ** 2) / (2 * step)) * (x[1] - x[0]) / np.sqrt(2 * np.pi * step)
    kernel[kernel < 1e-30] = 0.0  # subnormal numbers are slow
    growth, value = np.exp(np.stack(np.meshgrid(x, x, indexing="ij"), axis=-1) @ root.T), np.zeros((points, points))
    for date in dates[::-1]:
        spots = model.spots * np.exp((model.rate - model.dividends - model.vols**2 / 2) * date) * growth
        value = np.exp(-model.rate * step) * kernel @ np.maximum(value, payoff(spots)) @ kernel.T
    return value[points // 2, points // 2]
