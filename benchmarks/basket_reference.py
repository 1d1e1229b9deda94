"""Reference prices of basket calls and puts for sweeps: the rules of the tests, made cheap, and ever finer on demand.

Given the other factors, the basket is Σ cₙ Heₙ(x) / n! in the first factor x, where cₙ = Σ forward · rateⁿ. So all but
a few operations of a point are matrix products, and products of the cₙ are control variates with known means. Nothing
here shares code with sgwave.
"""

from functools import cache, lru_cache
from itertools import combinations_with_replacement, count

import numpy as np
from numpy.polynomial.hermite_e import herme2poly
from scipy.special import factorial, ndtr, ndtri
from scipy.stats import qmc

from tests.references import lognormal as references

_NETS, _MOST_FACTORS = 8, 29
_CHUNK = 2048  # points at once, and those of a rule's first estimate
_MOST_FOR_TENSORS = 8  # assets; above this, a tensor rule has too few nodes on each factor to show its own error
_GRID = np.linspace(-7.0, 7.0, 57)  # where the basket's crossings of the strike are looked for
_CONTROLS = [(0,), (1,), (2,), *combinations_with_replacement(range(3), 2), (0, 0, 0), (0, 0, 1)]


@lru_cache(maxsize=256)
def _normals(chunk):
    """The next points of each scrambled Sobol net in turn, (factors, points). All markets share them."""
    size, points = _CHUNK // _NETS, []
    for net in _nets():
        if net.num_generated > chunk * size:
            net.reset()
        if skipped := chunk * size - net.num_generated:
            net.fast_forward(skipped)
        points.append(net.random(size))
    return np.ascontiguousarray(ndtri(np.vstack(points) + 2.0**-31).T)


@cache
def _nets():
    return [qmc.Sobol(_MOST_FACTORS, seed=seed) for seed in range(_NETS)]


@cache
def _hermite_powers(size):
    """Column n holds Heₙ(x) / n! by powers of x."""
    powers = np.zeros((size, size))
    for n, unit in enumerate(np.eye(size)):
        powers[: n + 1, n] = herme2poly(unit) / factorial(n)
    return powers


def _horner(series, x):
    value = series[-1].copy()
    for row in series[-2::-1]:
        value *= x
        value += row
    return value


def _roots(series, a, b, at_a, at_b):
    """By the Anderson-Björck rule, in brackets. The price is stationary in a root, so few digits are enough."""
    for _ in range(30):
        step = at_b * (b - a) / (at_b - at_a)
        if np.abs(step).max(initial=0.0) < 1e-5:
            break
        at_c = _horner(series, b - step)
        is_crossed, shrink = (at_c > 0) != (at_b > 0), 1 - at_c / np.where(at_b == 0, 1.0, at_b)
        a, at_a = np.where(is_crossed, b, a), np.where(is_crossed, at_b, at_a * np.where(shrink > 0, shrink, 0.5))
        b, at_b = b - step, at_c
    return b - step


class Basket(references.Basket):
    """`by_tensors` and `by_nets` yield prices with their uncertainties, each from four times the points of the last."""

    def __init__(self, *case, lean):
        super().__init__(*case, lean=lean)
        degrees = np.arange(60)
        size = max(4, np.count_nonzero(np.abs(self.rates).max() ** degrees / np.sqrt(factorial(degrees)) > 1e-10))
        self._powers = self.rates ** degrees[:size, None]
        self._to_basket = _hermite_powers(size) @ self._powers
        self._to_tail = _hermite_powers(size - 1) @ (self._powers[1:] / degrees[1:size, None])
        self._on_grid = np.exp(np.outer(_GRID, self.rates) - self.rates**2 / 2)

    def conditional_prices(self, forwards):
        """Over the first factor, for forwards of shape (assets, points)."""
        strike, side, _ = self.terms
        values, excess = self._on_grid @ forwards, forwards.sum(axis=0) - strike
        is_paid = (values > strike) == (side > 0)
        cells, points = np.divmod(np.flatnonzero(is_paid[1:] != is_paid[:-1]), len(excess))
        crossed = forwards[:, points]
        series = self._to_basket @ crossed
        series[0] -= strike
        x = _roots(series, _GRID[cells], _GRID[cells + 1], *(values[cells + k, points] - strike for k in (0, 1)))
        density = np.exp(-x * x / 2) / np.sqrt(2 * np.pi)
        beyond = excess[points] * ndtr(-x) + density * _horner(self._to_tail @ crossed, x)
        changes = np.bincount(points, np.where(is_paid[cells + 1, points], beyond, -beyond), len(excess))
        return self.discount * side * (is_paid[0] * excess + changes)

    def _values(self, forwards, weights):
        matched = (self.forwards / (weights @ forwards))[:, None]
        chunks = (slice(first, first + _CHUNK) for first in range(0, len(weights), _CHUNK))
        return sum(self.conditional_prices(matched * forwards[chunk].T) @ weights[chunk] for chunk in chunks)

    def by_tensors(self):
        most = 4 * references.MOST_NODES ** len(self.sizes)
        prices = [self.tensor(_CHUNK // 16), self.tensor(_CHUNK // 4)]
        for power in count():
            prices.append(self.tensor(min(_CHUNK * 4**power, most)))
            is_exhausted = _CHUNK * 4**power > most
            spread = max(abs(prices[-1] - prices[-2]), abs(prices[-1] - prices[-3]) / 4)
            yield prices[-1], np.inf if is_exhausted else spread

    def _control_means(self):
        terms, growth = self._powers[:3] * self.forwards, np.exp(self.rest @ self.rest.T)
        triples = growth[:, :, None] * growth[:, None] * growth
        moments = (
            terms.sum(axis=1),
            terms @ growth @ terms.T,
            np.einsum("ai,bj,ck,ijk", *[terms] * 3, triples, optimize="greedy"),
        )
        return [moments[len(control) - 1][control] for control in _CONTROLS]

    def _samples(self, chunk):
        """The controls and last the price, (·, points)."""
        medians = self.forwards * np.exp(-(self.rest**2).sum(axis=1) / 2)
        forwards = medians[:, None] * np.exp(self.rest @ _normals(chunk)[: len(self.sizes)])
        leading = self._powers[:3] @ forwards
        controls = [leading[list(control)].prod(axis=0) for control in _CONTROLS]
        return np.array([*controls, self.conditional_prices(forwards)])

    def by_nets(self):
        """The uncertainty is three standard errors.

        The nets all miss the mean of a control with too heavy a tail, and so agree on a wrong price. One of degree p
        has a relative variance of up to exp(p² σ²), and counts once that is below the root of the number of points.
        """
        means = np.array([*self._control_means(), 0.0])[:, None]
        log_variances = np.array([len(control) ** 2 for control in _CONTROLS]) * (self.rest**2).sum(axis=1).max()
        sums, products, done = 0.0, 0.0, 0
        for power in count():
            for chunk in range(done, done := 4**power):
                samples = self._samples(chunk) - means
                sums += samples.reshape(len(means), _NETS, -1).mean(axis=2)
                products += samples @ samples.T / _CHUNK
            nets = sums / done
            covariance = products / done - np.outer(nets.mean(axis=1), nets.mean(axis=1))
            scales = (log_variances <= np.log(done * _CHUNK) / 2) / (np.sqrt(products.diagonal()[:-1]) + 1e-150)
            scaled = covariance[:-1, :-1] * np.outer(scales, scales)
            slopes = scales * np.linalg.lstsq(scaled, covariance[:-1, -1] * scales, 1e-10)[0]
            prices = min(nets[-1], nets[-1] - slopes @ nets[:-1], key=np.std)
            yield prices.mean(), 3 * prices.std(ddof=1) / np.sqrt(_NETS)


def estimates(case):
    """Prices with their uncertainties, from about 2¹¹, 2¹³, … points. The rules that do worse drop out."""
    baskets = [Basket(*case, lean=lean) for lean in (0.0, 1.0)]
    rules = [basket.by_tensors() for basket in baskets if len(basket.rates) <= _MOST_FOR_TENSORS]
    rules += [basket.by_nets() for basket in baskets]
    for power in count():
        found = {rule: next(rule) for rule in rules}
        rules.sort(key=lambda rule: found[rule][1])
        yield found[rules[0]]
        if power:
            rules = rules[: max(1, len(rules) // 2)]
