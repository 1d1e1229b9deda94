"""Europeans on up to three assets under the copula, by quadrature.

The worst is above K if all assets are, which is the chance of an orthant of their normals. A call is the integral of
that chance from its strike up, and so on. A basket is integrated over the normals, the last from where it pays.
"""

from functools import cache, partial
from itertools import combinations, product

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import ndtr, ndtri, roots_legendre

from .bumps import bumped, defined
from .figures import compared
from .market import read_market
from .payoffs import Payoff

REACH = 60.0  # standard deviations at the money; a smile's tails are exponential
FARTHEST = 8.0  # of a normal
POINTS = 40  # of Gauss, on the coarsest rule


@cache
def _gauss(count):
    """On (0, 1)."""
    points, weights = roots_legendre(count)
    return (points + 1) / 2, weights / 2


def _scores(asset, maturity, prices):
    """The normal at which the asset ends at each price: its chance below is the slope of the put in the strike."""
    forward = asset.risky_mean(maturity)
    k = np.log(prices / forward)
    variance, slope, _ = asset.smile.variance(k, asset.variance.total(maturity))
    deviation = np.sqrt(variance)
    d = k / deviation + deviation / 2
    skew = np.exp(-(d**2) / 2) / np.sqrt(2 * np.pi) * slope / (2 * deviation)
    tail = np.where(d < 0, ndtr(d) + skew, ndtr(-d) - skew)
    return np.sign(d) * -ndtri(np.maximum(tail, 1e-300))


def _all_below(scores, correlation, count):
    """The chance of an orthant, from independence along a straight path of correlations (Plackett 1954)."""
    shares, weights = _gauss(count)
    chance = ndtr(scores).prod(axis=0)
    for i, j in combinations(range(len(scores)), 2):
        x, y = scores[i][:, None], scores[j][:, None]
        rho = shares * correlation[i, j]
        rest = 1 - rho**2
        density = np.exp(-(x**2 - 2 * rho * x * y + y**2) / (2 * rest)) / (2 * np.pi * np.sqrt(rest))
        for third in set(range(len(scores))) - {i, j}:
            with_x, with_y = shares * correlation[third, i], shares * correlation[third, j]
            on_x, on_y = (with_x - rho * with_y) / rest, (with_y - rho * with_x) / rest
            deviation = np.sqrt(1 - on_x * with_x - on_y * with_y)
            density *= ndtr((scores[third][:, None] - on_x * x - on_y * y) / deviation)
        chance += correlation[i, j] * density @ weights
    return chance


def _extreme(market, payoff, maturity, fineness):
    """The mean payment of a best-of or worst-of."""
    is_call = payoff.kind.endswith("call")
    levels = np.array([payoff.strike], float)
    weights = np.ones(1)
    if not payoff.is_digital:
        deviation = np.sqrt(max(asset.variance.total(maturity) for asset in market.assets))
        shares, weights = _gauss(fineness * POINTS)
        places = shares * np.arcsinh(REACH)
        levels = payoff.strike * np.exp(deviation * np.sinh(places if is_call else -places))
        weights = weights * np.arcsinh(REACH) * deviation * np.cosh(places) * levels
    each = zip(market.assets, payoff.initial, strict=True)
    scores = np.array([_scores(asset, maturity, levels * initial) for asset, initial in each])
    is_best = payoff.rule == "best-of"
    # Whether the best is below a level, or the worst above it, is an orthant. The other side is the sum of
    # the orthants that leave the first asset out, which keeps small chances exact.
    scores = scores if is_best else -scores
    count = fineness * POINTS // 4
    if is_best != is_call:
        chances = _all_below(scores, market.correlation, count)
    else:
        chances = sum(_first_above(scores, market.correlation, last, count) for last in range(len(scores)))
    return chances @ weights


def _first_above(scores, correlation, last, count):
    """The chance that the normal numbered `last` is the first to be above its score."""
    signs = np.append(np.ones(last), -1.0)
    return _all_below(
        signs[:, None] * scores[: last + 1], np.outer(signs, signs) * correlation[: last + 1, : last + 1], count
    )


def _log_prices(asset, maturity):
    """As a function of the asset's normal."""
    deviation = np.sqrt(asset.variance.total(maturity))
    logarithms = np.log(asset.risky_mean(maturity)) + deviation * np.sinh(np.linspace(-5.5, 5.5, 801))
    scores = _scores(asset, maturity, np.exp(logarithms))
    is_kept = np.abs(scores) < 3 * FARTHEST
    spline = CubicSpline(scores[is_kept], logarithms[is_kept])
    return lambda normals: spline(np.clip(normals, spline.x[0], spline.x[-1]))


def _basket(market, payoff, maturity, fineness):
    """The mean payment of a basket or a geometric payoff, whose last weight is positive."""
    *others, last = market.assets
    factors = np.linalg.cholesky(market.correlation)
    nodes, spacing = np.linspace(-FARTHEST, FARTHEST, fineness * POINTS * (4 if len(others) < 2 else 1), retstep=True)
    normals = np.array(list(product(nodes, repeat=len(others))))
    normals = normals[(normals**2).sum(axis=1) < FARTHEST**2]
    masses = (spacing * _density(normals)).prod(axis=1)
    scores = normals @ factors[:, :-1].T
    prices = [np.exp(_log_prices(asset, maturity)(scores[:, [number]])) for number, asset in enumerate(others)]
    at_initial = payoff.aggregate([*prices, np.full((len(normals), 1), payoff.initial[-1])])
    if payoff.rule == "geometric":
        performance = (payoff.strike / at_initial) ** (1 / payoff.weights[-1])
    else:
        performance = np.maximum(1 + (payoff.strike - at_initial) / payoff.weights[-1], 1e-100)
    root = (_scores(last, maturity, performance * payoff.initial[-1]) - scores[:, -1:]) / factors[-1, -1]
    side = 1 if payoff.kind.endswith("call") else -1
    if payoff.is_digital:
        return masses @ ndtr(-side * root[:, 0])
    root = np.clip(root, -FARTHEST, FARTHEST)
    shares, weights = _gauss(fineness * POINTS * 3 // 4)
    lengths = FARTHEST - side * root
    points = root + side * lengths * shares
    prices.append(np.exp(_log_prices(last, maturity)(scores[:, -1:] + factors[-1, -1] * points)))
    return masses @ (payoff.paid(prices) * _density(points) * lengths) @ weights


def _density(normals):
    return np.exp(-(normals**2) / 2) / np.sqrt(2 * np.pi)


def _price(job, fineness):
    market, maturity = read_market(job), job["contract"]["maturity"]
    payoff = Payoff(job["payoff"], len(market.assets))
    mean = _extreme if payoff.rule in ("best-of", "worst-of") else _basket
    return np.exp(-market.rate.total(maturity)) * mean(market, payoff, maturity, fineness)


def figures(job, fineness):
    coarse, fine = (partial(_price, fineness=factor * fineness) for factor in (1, 2))
    return {name: compared(bumped(name, coarse, job), bumped(name, fine, job)) for name in defined(job)}
